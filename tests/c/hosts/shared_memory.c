/* Processes poll a lock in shared memory, without the process-shared attribute.
 * POSIX leaves that undefined, but glibc's try and timed calls are always atomic. */
#include <sched.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/single_threaded.h>
#include <sys/wait.h>

#include "check.h"

enum { PROCESSES = 2, ROUNDS = 3000000 };

static struct {
    pthread_mutex_t mutex;
    pthread_rwlock_t rwlock;
    atomic_int ready;
    volatile long count;
} *shared;

static const struct timespec long_ago;
static bool has_had_thread;

/* On one core the processes would hardly ever meet. */
static void move_to_core(int index)
{
    cpu_set_t allowed, one;
    OK(sched_getaffinity(0, sizeof allowed, &allowed));
    index %= CPU_COUNT(&allowed);
    CPU_ZERO(&one);
    for (int core = 0; core < CPU_SETSIZE; core++)
        if (CPU_ISSET(core, &allowed) && index-- == 0)
            CPU_SET(core, &one);
    OK(sched_setaffinity(0, sizeof one, &one));
}

/* `attempt` says whether it has added one to the count. */
static void compete(int type, bool (*attempt)(void))
{
    shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(shared != MAP_FAILED);
    pthread_mutexattr_t attributes;
    OK(pthread_mutexattr_init(&attributes));
    OK(pthread_mutexattr_settype(&attributes, type));
    OK(pthread_mutex_init(&shared->mutex, &attributes));
    for (int i = 0; i < PROCESSES; i++) {
        if (fork() != 0)
            continue;
        alarm(60);
        CHECK(has_had_thread || __libc_single_threaded);
        move_to_core(i);
        shared->ready++;
        WAIT_UNTIL(shared->ready == PROCESSES);
        for (int done = 0; done < ROUNDS;)
            done += attempt();
        _exit(0);
    }
    for (int i = 0; i < PROCESSES; i++) {
        int status;
        CHECK(wait(&status) > 0);
        CHECK_EQ(status, 0);
    }
    CHECK_EQ(shared->count, PROCESSES * ROUNDS);
}

static bool count_under_mutex(int status, int refusal)
{
    if (status == refusal)
        return false;
    OK(status);
    shared->count++;
    OK(pthread_mutex_unlock(&shared->mutex));
    return true;
}

static bool try_mutex(void)
{
    return count_under_mutex(pthread_mutex_trylock(&shared->mutex), EBUSY);
}

static bool time_mutex(void)
{
    return count_under_mutex(pthread_mutex_timedlock(&shared->mutex, &long_ago), ETIMEDOUT);
}

static bool try_rwlock(void)
{
    if (pthread_rwlock_tryrdlock(&shared->rwlock) == 0) {
        long before = shared->count;
        CHECK_EQ(shared->count, before);
        OK(pthread_rwlock_unlock(&shared->rwlock));
    }
    if (pthread_rwlock_trywrlock(&shared->rwlock) != 0)
        return false;
    shared->count++;
    OK(pthread_rwlock_unlock(&shared->rwlock));
    return true;
}

static void *do_nothing(void *unused)
{
    return unused;
}

static void run_a_thread(void)
{
    pthread_t thread;
    OK(pthread_create(&thread, NULL, do_nothing, NULL));
    OK(pthread_join(thread, NULL));
    has_had_thread = true;
}

CASE(trylock, glibc preload)
{
    compete(PTHREAD_MUTEX_NORMAL, try_mutex);
}

CASE(trylock_recursive, glibc preload)
{
    compete(PTHREAD_MUTEX_RECURSIVE, try_mutex);
}

CASE(trylock_error_checking, glibc preload)
{
    compete(PTHREAD_MUTEX_ERRORCHECK, try_mutex);
}

CASE(timedlock, glibc preload)
{
    compete(PTHREAD_MUTEX_NORMAL, time_mutex);
}

CASE(trylock_recursive_after_a_thread, glibc preload)
{
    run_a_thread();
    compete(PTHREAD_MUTEX_RECURSIVE, try_mutex);
}

CASE(timedlock_error_checking_after_a_thread, glibc preload)
{
    run_a_thread();
    compete(PTHREAD_MUTEX_ERRORCHECK, time_mutex);
}

CASE(rwlock, glibc preload)
{
    compete(PTHREAD_MUTEX_NORMAL, try_rwlock);
}
