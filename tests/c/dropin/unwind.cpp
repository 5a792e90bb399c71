/* Cancellation runs C++ destructors, with the mutex held again. */
#include <atomic>
#include <mutex>

#include "check.h"

static std::mutex mutex;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
static std::atomic<pid_t> waiter;
static int destructors;

struct Witness {
    ~Witness()
    {
        CHECK_EQ(mutex.native_handle()->__data.__owner, gettid());
        destructors++;
    }
};

static void *wait_for_ever(void *deadline)
{
    std::lock_guard<std::mutex> guard(mutex);
    Witness witness;
    waiter = gettid();
    if (deadline)
        pthread_cond_timedwait(&condition, mutex.native_handle(), static_cast<timespec *>(deadline));
    else
        pthread_cond_wait(&condition, mutex.native_handle());
    return nullptr;
}

CASE(destructors_run_under_the_mutex, glibc preload loans=0)
{
    timespec later = in_ms(CLOCK_REALTIME, 3600000);
    for (int round = 0; round < 100; round++) {
        waiter = 0;
        pthread_t thread = spawn(wait_for_ever, round % 2 ? &later : nullptr);
        if (round % 4 < 2)
            WAIT_UNTIL(waiter && is_asleep(waiter));
        OK(pthread_cancel(thread));
        CHECK(join(thread) == PTHREAD_CANCELED);
        CHECK(mutex.try_lock());
        CHECK_EQ(destructors, round + 1);
        mutex.unlock();
    }
}
