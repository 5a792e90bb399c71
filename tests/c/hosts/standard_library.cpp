/* The C++ standard library's mutexes and conditions. */
#include <chrono>
#include <condition_variable>
#include <atomic>
#include <mutex>
#include <thread>
#include <vector>

#include "check.h"

using namespace std::chrono;

constexpr int THREADS = 4, ROUNDS = 500;

template <class Body> static void in_threads(int count, Body body)
{
    std::vector<std::thread> threads;
    for (int index = 0; index < count; index++)
        threads.emplace_back(body, index);
    for (auto &thread : threads)
        thread.join();
}

/* Loses counts unless `guarded` runs its argument alone. */
template <class Guarded> static void check_exclusion(Guarded guarded)
{
    int total = 0;
    in_threads(THREADS, [&](int index) {
        for (int round = 0; round < ROUNDS; round++) {
            guarded(index, [&] {
                int before = total;
                if (round % 50 == 0)
                    usleep(100);
                total = before + 1;
            });
        }
    });
    CHECK_EQ(total, THREADS * ROUNDS);
}

CASE(mutex, glibc preload acquires>=2000 loans=0)
{
    std::mutex mutex;
    check_exclusion([&](int, auto count) {
        std::lock_guard guard(mutex);
        count();
    });
}

CASE(recursive_mutex, glibc preload acquires>=2000 loans=0)
{
    std::recursive_mutex mutex;
    check_exclusion([&](int, auto count) {
        std::lock_guard guard(mutex);
        CHECK(mutex.try_lock());
        mutex.unlock();
        count();
    });
}

CASE(scoped_lock_in_opposite_orders, glibc preload acquires>=4000 loans=0)
{
    std::mutex mutexes[2];
    check_exclusion([&](int index, auto count) {
        std::scoped_lock both(mutexes[index % 2], mutexes[1 - index % 2]);
        count();
    });
}

CASE(timed_mutex, glibc preload acquires>=2000 loans=0)
{
    std::timed_mutex mutex;
    check_exclusion([&](int, auto count) {
        std::unique_lock guard(mutex, 1h);
        CHECK(guard.owns_lock());
        count();
    });
    std::lock_guard guard(mutex);
    in_threads(1, [&](int) {
        auto start = steady_clock::now();
        CHECK(!mutex.try_lock_for(5ms));
        CHECK(steady_clock::now() - start >= 5ms);
        CHECK(!mutex.try_lock_until(system_clock::now() + 5ms));
    });
}

template <class Condition, class Mutex> static void check_condition()
{
    Condition changed;
    Mutex mutex;
    int turn = 0;
    in_threads(THREADS, [&](int index) {
        for (int round = 0; round < ROUNDS; round++) {
            std::unique_lock guard(mutex);
            changed.wait(guard, [&] { return turn % THREADS == index; });
            turn++;
            changed.notify_all();
        }
    });
    CHECK_EQ(turn, THREADS * ROUNDS);

    std::unique_lock guard(mutex);
    CHECK(!changed.wait_for(guard, 5ms, [] { return false; }));
    CHECK(!changed.wait_until(guard, system_clock::now() + 5ms, [] { return false; }));
    std::thread notifier([&] {
        std::lock_guard inner(mutex);
        turn = 0;
        changed.notify_one();
    });
    CHECK(changed.wait_for(guard, 1h, [&] { return turn == 0; }));
    notifier.join();
}

CASE(condition_variable, glibc preload condition_waits>=3 loans=0)
{
    check_condition<std::condition_variable, std::mutex>();
}

CASE(condition_variable_any, glibc preload condition_waits>=3 loans=0)
{
    check_condition<std::condition_variable_any, std::recursive_mutex>();
}

CASE(lock_guards_in_opposite_orders, glibc_hangs preload loans=1)
{
    std::mutex mutexes[2];
    std::atomic<int> holders{0};
    in_threads(2, [&](int index) {
        std::lock_guard first(mutexes[index]);
        holders++;
        WAIT_UNTIL(holders == 2);
        std::lock_guard second(mutexes[1 - index]);
    });
}
