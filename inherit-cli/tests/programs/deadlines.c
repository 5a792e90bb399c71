/* For faketime, which translates the deadline of a condition wait, and leaves a lock's as it is. */
#include <dlfcn.h>
#include <errno.h>
#include <time.h>
#include <unistd.h>

#include "rendezvous.h"

enum { SECOND = 1000000000, WAIT = SECOND / 10, DAY_SECONDS = 86400 };

typedef int clock_function(clockid_t, struct timespec *);

static long long now(clock_function *read_clock)
{
    struct timespec time;
    CHECK(read_clock(CLOCK_REALTIME, &time) == 0);
    return time.tv_sec * (long long)SECOND + time.tv_nsec;
}

#define CHECK_TIMES_OUT(read_clock, wait, ...)                                                     \
    do {                                                                                           \
        long long end = now(read_clock) + WAIT;                                                    \
        CHECK(wait(__VA_ARGS__, &(struct timespec){end / SECOND, end % SECOND}) == ETIMEDOUT);     \
        CHECK(now(read_clock) >= end);                                                             \
    } while (0)

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;

static void *wait_for_locks(void *real_clock)
{
    CHECK_TIMES_OUT(real_clock, pthread_mutex_timedlock, &mutex);
    CHECK_TIMES_OUT(real_clock, pthread_rwlock_timedrdlock, &rwlock);
    return NULL;
}

int main(void)
{
    static pthread_cond_t silent = PTHREAD_COND_INITIALIZER;
    clock_function *real_clock = dlsym(dlopen("libc.so.6", RTLD_NOW), "clock_gettime");
    CHECK(llabs(now(clock_gettime) - now(real_clock)) / SECOND > DAY_SECONDS);
    alarm(30);
    CHECK(pthread_mutex_lock(&mutex) == 0 && pthread_rwlock_wrlock(&rwlock) == 0);
    CHECK_TIMES_OUT(clock_gettime, pthread_cond_timedwait, &silent, &mutex);

    pthread_t waiter;
    CHECK(pthread_create(&waiter, NULL, wait_for_locks, real_clock) == 0);
    CHECK(pthread_join(waiter, NULL) == 0);
    return 0;
}
