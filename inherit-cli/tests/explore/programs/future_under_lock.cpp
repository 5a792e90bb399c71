// A std::future is awaited under a lock that its task needs, if the task has begun but not ended.
#include <future>
#include <mutex>

int main(int count, char **)
{
    const bool repaired = count > 1;
    std::mutex mutex;
    bool busy = false;
    auto set_busy = [&](bool value) {
        std::lock_guard<std::mutex> guard(mutex);
        busy = value;
    };
    std::promise<void> promise;
    std::future<void> done = promise.get_future();
    auto task = std::async(std::launch::async, [&] {
        set_busy(true);
        set_busy(false);
        promise.set_value();
    });
    std::unique_lock<std::mutex> guard(mutex);
    if (busy) {
        if (repaired)
            guard.unlock();
        done.get();
    }
}
