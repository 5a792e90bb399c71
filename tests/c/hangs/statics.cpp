/* Cycles through C++'s function-local statics, std::call_once and std::thread. */
#include <cxxabi.h>
#include <dlfcn.h>
#include <semaphore.h>

#include <atomic>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>

#include "reports.h"

using action = std::function<void()>;
using way = void (*)(const action &);

static void by_static(const action &routine)
{
    static bool done = (routine(), true);
    CHECK(done);
}

static void by_call_once(const action &routine)
{
    static std::once_flag flag;
    std::call_once(flag, routine);
}

/* A thread that is asleep by the time that it is made. */
struct sleeper {
    std::atomic<pid_t> tid{0};
    std::thread thread;

    explicit sleeper(action body) : thread([this, body] { tid = gettid(), body(); })
    {
        WAIT_UNTIL(tid && is_asleep(tid));
    }
};

struct gate {
    sem_t semaphore;

    gate() { OK(sem_init(&semaphore, 0, 0)); }
    void open() { OK(sem_post(&semaphore)); }
    void pass() { OK(sem_wait(&semaphore)); }
};

static std::mutex mutex;
static int visits;

static void visit()
{
    std::lock_guard<std::mutex> guard(mutex);
    visits++;
}

static void never()
{
    CHECK(!"a second initialiser");
}

static void wait_comes_first(way initialise)
{
    gate go_on;
    sleeper initialiser([&] { initialise([&] { go_on.pass(), visit(); }); });
    sleeper holder([&] {
        std::lock_guard<std::mutex> guard(mutex);
        initialise(never);
        CHECK_EQ(visits, 1);
    });
    sleeper bystander(visit);
    go_on.open();
    for (sleeper *each : {&initialiser, &holder, &bystander})
        each->thread.join();
    CHECK_EQ(visits, 2);
}

static void wait_comes_last(way initialise)
{
    mutex.lock();
    sleeper bystander(visit), initialiser([&] { initialise(visit); });
    initialise(never);
    initialiser.thread.join();
    CHECK_EQ(visits, 1);
    mutex.unlock();
    bystander.thread.join();
}

CASE(static_comes_first, glibc_hangs preload loans=1)
{
    wait_comes_first(by_static);
}

CASE(static_comes_last, glibc_hangs preload loans=1)
{
    wait_comes_last(by_static);
}

CASE(call_once_comes_first, glibc_hangs preload loans=1)
{
    wait_comes_first(by_call_once);
}

CASE(call_once_comes_last, glibc_hangs preload loans=1)
{
    wait_comes_last(by_call_once);
}

CASE(thread_is_joined_under_its_mutex, glibc_hangs preload loans=1)
{
    std::lock_guard<std::mutex> guard(mutex);
    std::thread(visit).join();
    CHECK_EQ(visits, 1);
}

CASE(holder_that_runs_does_not_lend, glibc preload loans=0)
{
    mutex.lock();
    sleeper initialiser([] { by_static(visit); }), waiter([] { by_static(never); });
    linger();
    OK(visits);
    mutex.unlock();
    initialiser.thread.join();
    waiter.thread.join();
    CHECK_EQ(visits, 1);
}

/* A waiter takes over from a routine that throws. The thrower is then no initialiser, so it cannot
 * borrow from a thread that waits for the new one. */
static void throw_from_routine(way initialise)
{
    gate fail, caught, finish;
    std::atomic<bool> retried{false}, visiting{false};
    sleeper thrower([&] {
        try {
            initialise([&] { fail.pass(), throw 7; });
        } catch (int thrown) {
            CHECK_EQ(thrown, 7);
            caught.pass();
            visiting = true;
            visit();
        }
        /* This would run a clean-up handler that the exception had left behind. */
        pthread_exit(nullptr);
    });
    sleeper successor([&] { initialise([&] { retried = true, finish.pass(); }); });
    fail.open();
    WAIT_UNTIL(retried);
    sleeper holder([&] {
        std::lock_guard<std::mutex> guard(mutex);
        initialise(never);
        OK(visits);
    });
    caught.open();
    WAIT_UNTIL(visiting && is_asleep(thrower.tid));
    finish.open();
    for (sleeper *each : {&thrower, &successor, &holder})
        each->thread.join();
    initialise(never);
    CHECK_EQ(visits, 1);
}

CASE(static_throws, glibc preload loans=0)
{
    throw_from_routine(by_static);
}

CASE(call_once_throws, glibc preload loans=0)
{
    throw_from_routine(by_call_once);
}

CASE(exception_leaves_nested_routines, glibc preload loans=0)
{
    std::once_flag outer, inner;
    try {
        std::call_once(outer, [&] { by_static([&] { std::call_once(inner, [] { throw 7; }); }); });
    } catch (int) {
        std::call_once(inner, visit);
        std::call_once(outer, visit);
        by_static(visit);
    }
    CHECK_EQ(visits, 3);
}

CASE(initialiser_is_cancelled, glibc preload loans=0)
{
    for (way initialise : {by_static, by_call_once}) {
        gate closed;
        sleeper initialiser([&] { initialise([&] { closed.pass(); }); }), waiter([&] { initialise(visit); });
        OK(pthread_cancel(initialiser.thread.native_handle()));
        initialiser.thread.join();
        waiter.thread.join();
    }
    CHECK_EQ(visits, 2);
}

CASE(only_thread_meets_its_own_guard, glibc preload)
{
    std::set_terminate([] {
        std::type_info *thrown = abi::__cxa_current_exception_type();
        CHECK(thrown && strstr(thrown->name(), "recursive_init_error"));
        exit(0);
    });
    by_static([] { by_static(never); });
    CHECK(!"the recursion was let through");
}

CASE(static_inside_itself_is_reported, preload loans=0)
{
    sleeper initialiser([] { by_static([] { by_static(never); }); });
    WAIT_UNTIL(has_reported());
    wait_until_asleep(initialiser.tid);
    initialiser.thread.detach();
}

/* The functions of one C++ runtime. */
struct runtime {
    int (*acquire)(int64_t *);
    void (*release)(int64_t *), (*abort)(int64_t *);

    explicit runtime(void *scope)
        : acquire((decltype(acquire))dlsym(scope, "__cxa_guard_acquire")),
          release((decltype(release))dlsym(scope, "__cxa_guard_release")),
          abort((decltype(abort))dlsym(scope, "__cxa_guard_abort"))
    {
    }
};

CASE(guard_is_shared_with_libstdcxx, glibc preload loans=0)
{
    runtime both[] = {runtime(RTLD_DEFAULT), runtime(dlopen("libstdc++.so.6", RTLD_NOW))};
    for (int turn = 0; turn < 2; turn++) {
        runtime &first = both[turn], &second = both[!turn];
        int64_t guard = 0;
        gate finish;
        std::atomic<bool> retried{false};
        CHECK_EQ(first.acquire(&guard), 1);
        sleeper successor([&] {
            CHECK_EQ(second.acquire(&guard), 1);
            retried = true;
            finish.pass();
            second.release(&guard);
        });
        first.abort(&guard);
        WAIT_UNTIL(retried);
        sleeper waiter([&] { OK(first.acquire(&guard)); });
        finish.open();
        successor.thread.join();
        waiter.thread.join();
        CHECK_EQ(guard, 1);
    }
}
