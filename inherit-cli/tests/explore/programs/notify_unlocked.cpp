// The flag of a std::condition_variable is atomic, but is set without the mutex.
#include <atomic>
#include <condition_variable>
#include <mutex>
#include <thread>

int main(int count, char **)
{
    const bool repaired = count > 1;
    std::mutex mutex;
    std::condition_variable changed;
    std::atomic<bool> stop{false};
    std::thread worker([&] {
        std::unique_lock<std::mutex> guard(mutex);
        changed.wait(guard, [&] { return stop.load(); }); /* wait */
    });
    std::thread stopper([&] {
        std::unique_lock<std::mutex> guard(mutex, std::defer_lock);
        if (repaired)
            guard.lock();
        stop = true;
        changed.notify_one();
    });
    stopper.join();
    worker.join();
}
