// inherit.hpp. This file is also compiled as each standard, with and without exceptions.
#include <inherit.hpp>

#include <atomic>
#include <functional>
#include <limits>
#include <thread>
#if __cplusplus >= 201402L
#include <shared_mutex>
#endif

#include "check.h"

using namespace std::chrono;
using guard = std::unique_lock<inherit::mutex>;

static const milliseconds brief(5);

static_assert(!std::is_copy_constructible<inherit::mutex>::value, "a mutex has one owner");
static_assert(!std::is_move_constructible<inherit::shared_mutex>::value, "a mutex stays in place");

// Runs `body` on a new thread until it sleeps.
static std::thread blocked(std::function<void()> body)
{
    std::atomic<pid_t> tid(0);
    std::thread thread([&tid, body] {
        tid = gettid();
        body();
    });
    WAIT_UNTIL(tid != 0);
    wait_until_asleep(tid);
    return thread;
}

template <class Mutex> static bool is_free(Mutex &mutex)
{
    bool taken = false;
    std::thread([&] { taken = std::unique_lock<Mutex>(mutex, std::try_to_lock).owns_lock(); }).join();
    return taken;
}

template <class Mutex> static void cross(unsigned flags)
{
    Mutex lent(flags), conveyor(flags);
    std::unique_lock<Mutex> root(conveyor);
    std::thread lender = blocked([&] {
        std::lock_guard<Mutex> first(lent), second(conveyor);
        CHECK(lent.was_lent() && !lent.was_lent() && !conveyor.was_lent());
    });
    std::unique_lock<Mutex>(lent).unlock();
    root.unlock();
    lender.join();
    CHECK(is_free(lent) && is_free(conveyor));
}

CASE(guards_in_opposite_orders, shared static mixed loans=7)
{
    for (unsigned flags : {0u, INHERIT_FIFO, INHERIT_PRIORITY}) {
        cross<inherit::mutex>(flags);
        cross<inherit::recursive_mutex>(flags);
    }
    cross<inherit::shared_mutex>(0);
}

CASE(recursion_and_native_handles, shared)
{
    inherit::recursive_mutex recursive;
    inherit::mutex plain;
    std::lock(recursive, plain);
    CHECK(recursive.try_lock() && !plain.try_lock());
    recursive.unlock();
    CHECK(!is_free(recursive));
    OK(inherit_release(recursive.native_handle()));
    OK(inherit_release(plain.native_handle()));
    CHECK(is_free(recursive) && is_free(plain));
}

#if __cplusplus >= 201703L
CASE(scoped_and_shared_locks, shared)
{
    inherit::mutex plain;
    inherit::shared_mutex table;
    {
        std::scoped_lock both(plain, table);
        CHECK(!is_free(plain));
        std::thread([&] { CHECK(!table.try_lock_shared() && !std::shared_lock(table, brief)); }).join();
    }
    std::shared_lock reader(table);
    CHECK(!is_free(table));
    std::thread([&] {
        CHECK(std::shared_lock(table, std::try_to_lock));
        CHECK(std::shared_lock(table, system_clock::now() + brief));
    }).join();
    std::unique_lock(table).unlock();
    CHECK(!is_free(table));
    reader.unlock();
    CHECK(is_free(table));
}
#endif

// Runs at half speed, from an epoch of its own.
struct slow_clock {
    using duration = microseconds;
    using rep = duration::rep;
    using period = duration::period;
    using time_point = std::chrono::time_point<slow_clock>;
    static constexpr bool is_steady = true;

    static time_point now()
    {
        return time_point(duration_cast<duration>(steady_clock::now().time_since_epoch()) / 2 - hours(1000000));
    }
};

template <class Clock, class Mutex> static void time_out(Mutex &held)
{
    auto limit = Clock::now() + brief;
    CHECK(!held.try_lock_until(limit) && Clock::now() >= limit);
    CHECK(!held.try_lock_until(Clock::time_point::min()));

    inherit::mutex mutex;
    inherit::condition_variable never;
    guard lock(mutex);
    limit = Clock::now() + brief;
    CHECK(!never.wait_until(lock, limit, [] { return false; }) && Clock::now() >= limit);
    CHECK(never.wait_until(inherit::lending, lock, limit) == std::cv_status::timeout);
    CHECK(never.wait_for(lock, brief) == std::cv_status::timeout && !is_free(mutex));
}

template <class Mutex> static void time_out_on_each_clock()
{
    Mutex mutex;
    CHECK(mutex.try_lock_for(hours::min()));
    std::thread([&] {
        time_out<steady_clock>(mutex);
        time_out<system_clock>(mutex);
        time_out<slow_clock>(mutex);
        CHECK(!mutex.try_lock_for(duration<float>(0.001f)) && !mutex.try_lock_for(hours::min()));
        CHECK(!mutex.try_lock_for(duration<double>(std::numeric_limits<double>::quiet_NaN())));
    }).join();
    mutex.unlock();
}

CASE(timeouts_on_any_clock, shared)
{
    time_out_on_each_clock<inherit::mutex>();
    time_out_on_each_clock<inherit::shared_mutex>();
}

template <class Limit> static void outwait(Limit limit)
{
    inherit::mutex mutex;
    guard lock(mutex);
    std::thread waiter = blocked([&] { CHECK(guard(mutex, limit).owns_lock()); });
    lock.unlock();
    waiter.join();
}

CASE(huge_timeouts_do_not_overflow, shared)
{
    outwait(hours::max());
    outwait(nanoseconds::max());
    outwait(duration<unsigned long long>::max());
    outwait(duration<double>(std::numeric_limits<double>::infinity()));
    outwait(steady_clock::time_point::max());
    outwait(time_point<system_clock, hours>::max());
    outwait(slow_clock::time_point::max());
}

// The waiter has borrowed a lock, and waits for its lender.
template <class Condition> static void wait_for_the_lender()
{
    inherit::mutex lent, conveyor;
    Condition changed;
    bool done = false;
    guard root(conveyor);
    std::thread lender = blocked([&] {
        guard first(lent), second(conveyor);
        done = true;
        changed.notify_all();
    });
    guard loan(lent);
    changed.wait(root, [&] { return done; });
    CHECK(lent.was_lent());
    loan.unlock();
    root.unlock();
    lender.join();
}

CASE(a_wait_returns_loans, shared)
{
    wait_for_the_lender<inherit::condition_variable>();
}

CASE(condition_variable_any_returns_loans_under_preload, mixed loans>=1)
{
    wait_for_the_lender<std::condition_variable_any>();
}

CASE(condition_variable_any_keeps_loans_without_preload, shared)
{
    inherit::mutex lent, conveyor;
    std::condition_variable_any changed;
    std::atomic<bool> done(false);
    guard root(conveyor);
    std::thread lender = blocked([&] {
        guard first(lent), second(conveyor);
        done = true;
        changed.notify_one();
    });
    guard loan(lent);
    CHECK(!changed.wait_for(root, 10 * brief, [&] { return done.load(); }));
    loan.unlock();
    changed.wait(root, [&] { return done.load(); });
    root.unlock();
    lender.join();
}

CASE(lending_waits_open_the_outer_lock, shared static)
{
    inherit::mutex outer, inner;
    inherit::condition_variable changed;
    for (bool timed : {false, true}) {
        bool done = false;
        std::thread waiter = blocked([&] {
            guard first(outer), second(inner);
            if (timed)
                CHECK(changed.wait_for(inherit::lending, second, hours::max(), [&] { return done; }));
            else
                changed.wait(inherit::lending, second, [&] { return done; });
            CHECK(done && outer.was_lent() && !is_free(outer));
        });
        {
            guard first(outer), second(inner);
            done = true;
            changed.notify_one();
        }
        waiter.join();
    }
}

CASE(alerts, shared static)
{
    inherit::mutex mutex;
    inherit::condition_variable changed;
    inherit::thread_handle handle;
    CHECK(!handle);
    std::thread waiter = blocked([&] {
        guard lock(mutex);
        handle = inherit::thread_handle::current();
        CHECK(!changed.alert_wait(lock, [] { return false; }) && !inherit::test_alert());
        handle.alert();
        CHECK(changed.alert_wait(lock, [] { return true; }) && inherit::test_alert());
    });
    mutex.lock();
    const inherit::thread_handle copy = handle;
    mutex.unlock();
    copy.alert();
    waiter.join();
    copy.alert();
    CHECK(!inherit::test_alert());

    waiter = blocked([&] {
        guard lock(mutex);
        CHECK(changed.alert_wait(lock) == inherit::alert_status::signalled);
    });
    changed.notify_one();
    waiter.join();
}

#ifdef __cpp_exceptions
static int error_of(std::function<void()> call)
{
    try {
        call();
    } catch (const std::system_error &error) {
        return error.code().value();
    }
    return 0;
}

CASE(errors_are_thrown, shared)
{
    inherit::mutex mutex;
    inherit::condition_variable never;
    guard empty;
    CHECK_EQ(error_of([] { inherit::mutex both(INHERIT_FIFO | INHERIT_PRIORITY); }), EINVAL);
    CHECK_EQ(error_of([] { inherit::thread_handle().alert(); }), EINVAL);
    CHECK_EQ(error_of([&] { mutex.was_lent(); }), EPERM);
    CHECK_EQ(error_of([&] { never.wait(empty); }), EPERM);
    guard lock(mutex);
    CHECK_EQ(error_of([&] { mutex.lock(); }), EDEADLK);
}
#endif
