// Cases that exit with zero under every schedule, by way of the C++ library.
#include <atomic>
#include <condition_variable>
#include <future>
#include <latch>
#include <mutex>
#include <thread>

#include "cases.h"

using namespace std::chrono_literals;

static int attempts;

static int fail_at_first() {
    std::this_thread::yield();
    if (++attempts == 1) throw 0;
    return attempts;
}

THREAD(initialise_once) try {
    static std::once_flag once;
    std::call_once(once, fail_at_first);
    return nullptr;
} catch (int) {
    return initialise_once(nullptr);
}

THREAD(initialise_static) try {
    static int value = fail_at_first();
    assert(value == 2);
    return nullptr;
} catch (int) {
    return initialise_static(nullptr);
}

int main(int argc, char **argv) {
    CASE("once") run_both(initialise_once, initialise_once);
    CASE("static") run_both(initialise_static, initialise_static);
    CASE("future") {
        auto result = std::async(std::launch::async, [] { return std::this_thread::sleep_for(2h), 2; });
        assert(result.wait_for(1h) == std::future_status::timeout);
        attempts = result.get();
    }
    CASE("latch") {
        std::latch latch(1);
        std::jthread thread([&] { std::this_thread::sleep_for(1h), attempts = 2, latch.count_down(); });
        latch.wait();
        assert(attempts == 2);
    }
    CASE("timeout") {
        std::mutex mutex;
        std::unique_lock lock(mutex);
        return std::condition_variable().wait_for(lock, 1h) != std::cv_status::timeout;
    }
    return attempts != 2;
}
