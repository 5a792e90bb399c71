// inherit.hpp: the locks of inherit.h as C++ types, for C++11 and later. Link with -linherit_lock.
//
// A lock that you hold may be used by another thread while you are blocked acquiring a second one.
// Take the locks first, then touch the data; or ask was_lent().
//
// An error of inherit.h becomes a std::system_error. In unlock(), and everywhere without exceptions,
// it is printed and the process aborts. An object that is destroyed while in use stays allocated.
#ifndef INHERIT_HPP
#define INHERIT_HPP

#include <cerrno>
#include <chrono>
#include <condition_variable>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <mutex>
#include <system_error>
#include <time.h>
#include <type_traits>

#include "inherit.h"

namespace inherit {
namespace detail {

inline void check_or_abort(int error, const char *call) noexcept
{
    if (error != 0) {
        std::fprintf(stderr, "%s: %s\n", call, std::strerror(error));
        std::abort();
    }
}

inline void check(int error, const char *call)
{
#ifdef __cpp_exceptions
    if (error != 0)
        throw std::system_error(error, std::generic_category(), call);
#else
    check_or_abort(error, call);
#endif
}

// The standard's try_lock() reports every refusal as false.
inline bool tried(int error, const char *call)
{
    if (error == EBUSY || error == EDEADLK || error == EAGAIN)
        return false;
    check(error, call);
    return true;
}

inline bool in_time(int error, const char *call)
{
    if (error == ETIMEDOUT)
        return false;
    check(error, call);
    return true;
}

template <class T> T *created(T *object, const char *call)
{
    check(object ? 0 : errno, call);
    return object;
}

// Owns an object of inherit.h, which keeps its address and its owner for life.
template <class T, int (*Destroy)(T *)> class object {
public:
    using native_handle_type = T *;

    object(const object &) = delete;
    object &operator=(const object &) = delete;

    native_handle_type native_handle() const noexcept { return handle_; }

protected:
    object(T *handle, const char *call) : handle_(created(handle, call)) {}
    ~object() { Destroy(handle_); }

private:
    T *const handle_;
};

// Every duration converts to this without overflow. On x86-64 it holds any 64-bit count exactly.
using span = std::chrono::duration<long double, std::nano>;

template <class Clock> span now()
{
    return Clock::now().time_since_epoch();
}

// A time on any clock.
template <class Clock> class deadline {
public:
    // The kernel follows changes to the system clock. For other clocks it times the remainder.
    static constexpr int clock_id =
        std::is_same<Clock, std::chrono::system_clock>::value ? CLOCK_REALTIME : CLOCK_MONOTONIC;

    explicit deadline(span since_epoch) : since_epoch_(since_epoch) {}

    bool has_passed() const { return remainder() == 0; }

    // When to look at `Clock` again, on `clock_id`.
    timespec next_look() const
    {
        const long long second = 1000000000, left = remainder();
        timespec time;
        clock_gettime(clock_id, &time);
        const long long nanoseconds = time.tv_nsec + left;
        time.tv_sec += static_cast<time_t>(nanoseconds / second);
        time.tv_nsec = static_cast<long>(nanoseconds % second);
        return time;
    }

private:
    // In nanoseconds, rounded up, and at most a year. Zero if the deadline is not a number.
    long long remainder() const
    {
        const long double year = 365 * 86400e9L, left = (since_epoch_ - now<Clock>()).count();
        return left > 0 ? static_cast<long long>(left < year ? left : year) + 1 : 0;
    }

    span since_epoch_;
};

template <class Clock, class Duration>
deadline<Clock> at(const std::chrono::time_point<Clock, Duration> &time)
{
    return deadline<Clock>(time.time_since_epoch());
}

inline std::chrono::time_point<std::chrono::steady_clock, span> after(span timeout)
{
    using clock = std::chrono::steady_clock;
    return std::chrono::time_point<clock, span>(now<clock>() + timeout);
}

template <class T, class Clock>
bool acquire_by(int (*acquire)(T *, int, const timespec *), T *lock, deadline<Clock> limit)
{
    do {
        const timespec time = limit.next_look();
        if (in_time(acquire(lock, limit.clock_id, &time), "inherit: timed lock"))
            return true;
    } while (!limit.has_passed());
    return false;
}

template <class T> bool was_lent(int (*ask)(T *, int *), T *lock)
{
    int lent = 0;
    check(ask(lock, &lent), "inherit: was_lent");
    return lent != 0;
}

} // namespace detail

// A TimedLockable. Use it as `mutex` or `recursive_mutex`.
template <bool Recursive> class basic_mutex : public detail::object<inherit_lock, inherit_destroy> {
public:
    basic_mutex() : basic_mutex(0) {}

    // `flags` is 0, INHERIT_FIFO, INHERIT_PRIORITY or INHERIT_NUMA.
    explicit basic_mutex(unsigned flags)
        : object(inherit_create(Recursive ? flags | INHERIT_RECURSIVE : flags), "inherit_create")
    {
    }

    // Borrows the mutex if waiting would close a cycle. Meanwhile the caller's locks may be lent.
    void lock() { detail::check(inherit_acquire(native_handle()), "inherit_acquire"); }

    // None of these three lends the caller's locks.
    bool try_lock() { return detail::tried(inherit_try_acquire(native_handle()), "inherit_try_acquire"); }

    bool try_lock_for(detail::span timeout) { return try_lock_until(detail::after(timeout)); }

    template <class Clock, class Duration>
    bool try_lock_until(const std::chrono::time_point<Clock, Duration> &time)
    {
        return detail::acquire_by(inherit_timed_acquire, native_handle(), detail::at(time));
    }

    void unlock() noexcept { detail::check_or_abort(inherit_release(native_handle()), "inherit_release"); }

    // Whether another thread may have used the mutex since the caller locked it or last asked.
    bool was_lent() { return detail::was_lent(inherit_was_lent, native_handle()); }
};

using mutex = basic_mutex<false>;
using recursive_mutex = basic_mutex<true>;
using timed_mutex = mutex;
using recursive_timed_mutex = recursive_mutex;

// A SharedTimedLockable. A reader may call lock() to upgrade, and then unlocks that hold first.
class shared_mutex : public detail::object<inherit_rwlock, inherit_rwlock_destroy> {
public:
    shared_mutex() : shared_mutex(0) {}

    // `flags` is as for inherit_rwlock_create().
    explicit shared_mutex(unsigned flags) : object(inherit_rwlock_create(flags), "inherit_rwlock_create") {}

    void lock() { detail::check(inherit_rwlock_acquire_write(native_handle()), "inherit_rwlock_acquire_write"); }

    bool try_lock()
    {
        return detail::tried(inherit_rwlock_try_acquire_write(native_handle()), "inherit_rwlock_try_acquire_write");
    }

    bool try_lock_for(detail::span timeout) { return try_lock_until(detail::after(timeout)); }

    template <class Clock, class Duration>
    bool try_lock_until(const std::chrono::time_point<Clock, Duration> &time)
    {
        return detail::acquire_by(inherit_rwlock_timed_acquire_write, native_handle(), detail::at(time));
    }

    void unlock() noexcept
    {
        detail::check_or_abort(inherit_rwlock_release(native_handle()), "inherit_rwlock_release");
    }

    void lock_shared() { detail::check(inherit_rwlock_acquire_read(native_handle()), "inherit_rwlock_acquire_read"); }

    bool try_lock_shared()
    {
        return detail::tried(inherit_rwlock_try_acquire_read(native_handle()), "inherit_rwlock_try_acquire_read");
    }

    bool try_lock_shared_for(detail::span timeout) { return try_lock_shared_until(detail::after(timeout)); }

    template <class Clock, class Duration>
    bool try_lock_shared_until(const std::chrono::time_point<Clock, Duration> &time)
    {
        return detail::acquire_by(inherit_rwlock_timed_acquire_read, native_handle(), detail::at(time));
    }

    void unlock_shared() noexcept { unlock(); }

    // As for a mutex. Readers beside a reader do not count.
    bool was_lent() { return detail::was_lent(inherit_rwlock_was_lent, native_handle()); }
};

using shared_timed_mutex = shared_mutex;

// Passed first to a wait, this makes it release all of the caller's locks while it sleeps.
enum lending_t { lending };

enum class alert_status { signalled, alerted };

// Like std::condition_variable, for a std::unique_lock of a `mutex` or `recursive_mutex`. A wait
// releases a recursive mutex whole, and returns the caller's loans for the time of the sleep.
class condition_variable : public detail::object<inherit_cond, inherit_cond_destroy> {
    template <bool R> using guard = std::unique_lock<basic_mutex<R>>;

public:
    condition_variable() : object(inherit_cond_create(), "inherit_cond_create") {}

    void notify_one() noexcept { inherit_cond_signal(native_handle()); }
    void notify_all() noexcept { inherit_cond_broadcast(native_handle()); }

    template <bool R> void wait(guard<R> &lock)
    {
        detail::check(inherit_cond_wait(native_handle(), held(lock)), "inherit_cond_wait");
    }

    template <bool R> void wait(lending_t, guard<R> &lock)
    {
        detail::check(inherit_cond_lending_wait(native_handle(), held(lock)), "inherit_cond_lending_wait");
    }

    template <bool R, class Predicate> void wait(guard<R> &lock, Predicate ready)
    {
        while (!ready())
            wait(lock);
    }

    template <bool R, class Predicate> void wait(lending_t, guard<R> &lock, Predicate ready)
    {
        while (!ready())
            wait(lending, lock);
    }

    // With a predicate these give its last value, and without one a std::cv_status.
    template <bool R, class Clock, class Duration, class... Predicate>
    auto wait_until(guard<R> &lock, const std::chrono::time_point<Clock, Duration> &time, Predicate... ready)
        -> typename std::conditional<sizeof...(Predicate) == 0, std::cv_status, bool>::type
    {
        return wait_by(inherit_cond_timed_wait, held(lock), detail::at(time), ready...);
    }

    template <bool R, class Clock, class Duration, class... Predicate>
    auto wait_until(lending_t, guard<R> &lock, const std::chrono::time_point<Clock, Duration> &time,
                    Predicate... ready) -> decltype(this->wait_until(lock, time, std::move(ready)...))
    {
        return wait_by(inherit_cond_timed_lending_wait, held(lock), detail::at(time), ready...);
    }

    template <bool R, class... Predicate>
    auto wait_for(guard<R> &lock, detail::span timeout, Predicate... ready)
        -> decltype(this->wait_until(lock, detail::after(timeout), std::move(ready)...))
    {
        return wait_until(lock, detail::after(timeout), std::move(ready)...);
    }

    template <bool R, class... Predicate>
    auto wait_for(lending_t, guard<R> &lock, detail::span timeout, Predicate... ready)
        -> decltype(this->wait_for(lock, timeout, std::move(ready)...))
    {
        return wait_until(lending, lock, detail::after(timeout), std::move(ready)...);
    }

    // Like wait(), but an alert ends it too. Then the alert is cleared, and no signal is used up.
    template <bool R> alert_status alert_wait(guard<R> &lock)
    {
        int alerted = 0;
        detail::check(inherit_alert_wait(native_handle(), held(lock), &alerted), "inherit_alert_wait");
        return alerted ? alert_status::alerted : alert_status::signalled;
    }

    // Gives true once `ready()` holds, and false if it has cleared an alert.
    template <bool R, class Predicate> bool alert_wait(guard<R> &lock, Predicate ready)
    {
        while (!ready())
            if (alert_wait(lock) == alert_status::alerted)
                return false;
        return true;
    }

private:
    using timed_wait = int (*)(inherit_cond *, inherit_lock *, int, const timespec *);

    template <bool R> static inherit_lock *held(guard<R> &lock)
    {
        detail::check(lock.owns_lock() ? 0 : EPERM, "inherit: wait");
        return lock.mutex()->native_handle();
    }

    // If `Clock` lags, this is a spurious wake-up. To wait again unasked could miss a signal.
    template <class Clock> std::cv_status wait_by(timed_wait call, inherit_lock *lock, detail::deadline<Clock> limit)
    {
        const timespec time = limit.next_look();
        const bool signalled = detail::in_time(call(native_handle(), lock, limit.clock_id, &time), "inherit: timed wait");
        return signalled || !limit.has_passed() ? std::cv_status::no_timeout : std::cv_status::timeout;
    }

    template <class Clock, class Predicate>
    bool wait_by(timed_wait call, inherit_lock *lock, detail::deadline<Clock> limit, Predicate &ready)
    {
        while (!ready())
            if (wait_by(call, lock, limit) == std::cv_status::timeout)
                return static_cast<bool>(ready());
        return true;
    }
};

// Names a thread to alert. It may be copied, and used by any thread, even after its own has exited.
class thread_handle {
public:
    using native_handle_type = inherit_handle *;

    // Names no thread, as does one that was moved from. Its alert() fails with EINVAL.
    thread_handle() = default;

    static thread_handle current()
    {
        thread_handle self;
        self.handle_.reset(detail::created(inherit_handle_create(), "inherit_handle_create"), inherit_handle_destroy);
        return self;
    }

    explicit operator bool() const noexcept { return handle_ != nullptr; }

    // Makes an alert pending for the thread. Alerts do not add up.
    void alert() const { detail::check(inherit_alert(native_handle()), "inherit_alert"); }

    native_handle_type native_handle() const noexcept { return handle_.get(); }

private:
    std::shared_ptr<inherit_handle> handle_;
};

// Whether an alert was pending for the caller. It is cleared.
inline bool test_alert()
{
    int alerted = 0;
    detail::check(inherit_test_alert(&alerted), "inherit_test_alert");
    return alerted != 0;
}

} // namespace inherit

#endif // INHERIT_HPP
