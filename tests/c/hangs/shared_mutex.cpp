// Cycles through std::shared_mutex.
#include <atomic>
#include <mutex>
#include <shared_mutex>
#include <thread>

#include "check.h"

// Starts `body`, and returns once it has called its argument and then gone to sleep.
template <typename Body> static std::thread until_blocked(Body body)
{
    std::atomic<pid_t> tid{0};
    std::thread thread([&tid, body] { body([&tid] { tid = gettid(); }); });
    WAIT_UNTIL(tid != 0);
    wait_until_asleep(tid);
    return thread;
}

CASE(inversion_with_a_mutex, preload glibc_hangs loans=1)
{
    std::shared_mutex table;
    std::mutex log;
    int rows = 0;
    std::unique_lock logging(log);
    std::thread reader = until_blocked([&](auto about_to_block) {
        std::shared_lock reading(table);
        about_to_block();
        std::lock_guard also_logging(log);
        CHECK_EQ(rows, 2);
    });
    {
        std::unique_lock writing(table);
        rows++;
        logging.unlock();
        // A join here would return the loan.
        std::atomic<bool> refused{false};
        std::thread([&] { refused = !table.try_lock_shared(); }).detach();
        WAIT_UNTIL(refused);
        rows++;
    }
    reader.join();
}

CASE(upgrade, preload glibc_hangs loans=1)
{
    std::shared_timed_mutex cache;
    std::shared_lock reading(cache);
    CHECK(!cache.try_lock_for(std::chrono::milliseconds(1)));
    std::unique_lock writing(cache);
    std::thread([&] { CHECK(!cache.try_lock_shared()); }).join();
    writing.unlock();
    std::thread([&] { CHECK(!cache.try_lock() && std::shared_lock(cache, std::try_to_lock)); }).join();
}

CASE(writer_waits_for_a_running_reader, glibc preload loans=0)
{
    std::shared_mutex table;
    int rows = 0;
    std::shared_lock reading(table);
    std::thread writer = until_blocked([&](auto about_to_block) {
        about_to_block();
        std::unique_lock writing(table);
        rows++;
    });
    CHECK_EQ(rows, 0);
    reading.unlock();
    writer.join();
    CHECK_EQ(rows, 1);
}
