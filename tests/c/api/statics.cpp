// Mutexes and conditions with static storage. This file is also compiled as each standard.
#include <inherit.hpp>

#include <thread>

#include "check.h"

#ifdef __cpp_constinit
#define CONSTINIT constinit
#else
#define CONSTINIT
#endif

template <class T> constexpr bool is_like_std()
{
    return (T(), std::is_trivially_destructible<T>::value && std::is_nothrow_default_constructible<T>::value &&
                     sizeof(T) == 64 && !std::is_copy_constructible<T>::value);
}

static_assert(is_like_std<inherit::mutex>() && is_like_std<inherit::timed_mutex>(), "");
static_assert(is_like_std<inherit::recursive_mutex>() && is_like_std<inherit::recursive_timed_mutex>(), "");
static_assert(is_like_std<inherit::shared_mutex>() && is_like_std<inherit::shared_timed_mutex>(), "");
static_assert(is_like_std<inherit::condition_variable>(), "");

namespace {

extern inherit::mutex plain, fifo, priority;
extern inherit::recursive_mutex recursive;
extern inherit::shared_mutex table;
extern inherit::condition_variable changed;

template <class Mutex> bool is_held(Mutex &mutex)
{
    bool held = false;
    std::thread([&] { held = !std::unique_lock<Mutex>(mutex, std::try_to_lock).owns_lock(); }).join();
    return held;
}

void use_local_static()
{
    static inherit::mutex local;
    std::unique_lock<inherit::mutex> lock(local);
    CHECK(is_held(local));
    CHECK(changed.wait_for(lock, std::chrono::milliseconds(1)) == std::cv_status::timeout);
}

// It is made before the mutexes are defined, and destroyed after them. A constructor of theirs that
// ran in between would wipe out its holds.
struct holder {
    holder()
    {
        std::lock(plain, fifo, priority, recursive, table);
        recursive.lock();
    }

    ~holder()
    {
        use_local_static();
        plain.unlock();
        fifo.unlock();
        priority.unlock();
        recursive.unlock();
        recursive.unlock();
        table.unlock();
        CHECK(!is_held(plain) && !is_held(fifo) && !is_held(priority) && !is_held(recursive) && !is_held(table));
    }
} earliest;

CONSTINIT inherit::mutex plain, fifo(INHERIT_FIFO), priority(INHERIT_PRIORITY);
CONSTINIT inherit::recursive_mutex recursive;
CONSTINIT inherit::shared_mutex table;
CONSTINIT inherit::condition_variable changed;

} // namespace

CASE(they_work_before_main_and_at_exit, shared static mixed)
{
    use_local_static();
    CHECK(is_held(plain) && is_held(fifo) && is_held(priority) && is_held(recursive) && is_held(table));
}

CASE(a_const_or_numa_mutex_works, shared)
{
    static const inherit::mutex constant;
    OK(inherit_acquire(constant.native_handle()));
    static inherit::recursive_mutex hot(INHERIT_NUMA);
    std::lock_guard<inherit::recursive_mutex> once(hot), twice(hot);
    CHECK(is_held(hot));
}
