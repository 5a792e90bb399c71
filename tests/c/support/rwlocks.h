/* pthread read-write locks, and mutexes that stay glibc's, in the shape that actors call. */
#ifndef RWLOCKS_H
#define RWLOCKS_H

#include "locks.h"

enum {
    READERS = PTHREAD_RWLOCK_PREFER_READER_NP,
    WRITERS_NEXT = PTHREAD_RWLOCK_PREFER_WRITER_NP,
    WRITERS = PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP,
};

#define FOR_EACH_PREFERENCE(name) for (int name = READERS; name <= WRITERS; name++)

static inline void *init_rwlock(void *lock, int preference, int sharing)
{
    pthread_rwlockattr_t attributes;
    OK(pthread_rwlockattr_init(&attributes));
    OK(pthread_rwlockattr_setkind_np(&attributes, preference));
    OK(pthread_rwlockattr_setpshared(&attributes, sharing));
    OK(pthread_rwlock_init(lock, &attributes));
    return lock;
}

static inline void *new_rwlock(int preference)
{
    return init_rwlock(malloc(sizeof(pthread_rwlock_t)), preference, PTHREAD_PROCESS_PRIVATE);
}

static inline int reads(void *lock)
{
    return pthread_rwlock_rdlock(lock);
}

static inline int writes(void *lock)
{
    return pthread_rwlock_wrlock(lock);
}

static inline int tries_read(void *lock)
{
    return pthread_rwlock_tryrdlock(lock);
}

static inline int tries_write(void *lock)
{
    return pthread_rwlock_trywrlock(lock);
}

static inline int reads_briefly(void *lock)
{
    struct timespec deadline = in_ms(CLOCK_REALTIME, BRIEF_MS);
    return pthread_rwlock_timedrdlock(lock, &deadline);
}

static inline int writes_briefly(void *lock)
{
    struct timespec deadline = in_ms(CLOCK_MONOTONIC, BRIEF_MS);
    return pthread_rwlock_clockwrlock(lock, CLOCK_MONOTONIC, &deadline);
}

static inline int leaves(void *lock)
{
    return pthread_rwlock_unlock(lock);
}

static inline void check_free(void *lock)
{
    OK(tries_write(lock));
    OK(leaves(lock));
}

/* The features of a mutex that stays glibc's. */
enum { ROBUST = 1, INHERITS = 2, SHARED = 4 };

#define FOR_EACH_PRIVATE_MIX(name) for (int name = ROBUST; name <= (ROBUST | INHERITS); name++)

static inline void *new_foreign(int features, int type)
{
    pthread_mutex_t *mutex = malloc(sizeof *mutex);
    pthread_mutexattr_t attributes;
    OK(pthread_mutexattr_init(&attributes));
    OK(pthread_mutexattr_settype(&attributes, type));
    if (features & ROBUST)
        OK(pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST));
    if (features & INHERITS)
        OK(pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_INHERIT));
    if (features & SHARED)
        OK(pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED));
    OK(pthread_mutex_init(mutex, &attributes));
    return mutex;
}

/* Joins the thread of an actor that has been told to end. */
static inline int joins(void *other)
{
    return pthread_join(((actor *)other)->thread, NULL);
}

/* How often a thread has gone to sleep. */
static inline long sleeps_of(pid_t tid)
{
    static const char label[] = "\nvoluntary_ctxt_switches:";
    char status[8192] = "";
    read_task_file(tid, "status", status, sizeof status);
    char *line = strstr(status, label);
    CHECK(line);
    return atol(line + strlen(label));
}

/* For a waiter that looks again on a timer: it stays blocked through two more looks, if it makes any. */
static inline void keeps_waiting(actor *self)
{
    STAYS_BLOCKED(self);
    long before = sleeps_of(self->tid);
    for (int ms = 0; ms < 120 && sleeps_of(self->tid) < before + 2; ms++)
        usleep(1000);
    STAYS_BLOCKED(self);
}

#endif
