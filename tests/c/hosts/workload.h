/* Ordinary uses of locks, for the cases that put them in unusual surroundings. */
#ifndef WORKLOAD_H
#define WORKLOAD_H

#include "locks.h"

enum { WORKERS = 4, TURNS = 200 };

typedef struct {
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    int seated, turn;
    void (*each_turn)(void);
} table;

static inline void *take_turns(void *argument)
{
    table *shared = argument;
    OK(pthread_mutex_lock(&shared->mutex));
    int seat = shared->seated++;
    OK(pthread_mutex_unlock(&shared->mutex));
    for (int round = 0; round < TURNS; round++) {
        OK(pthread_mutex_lock(&shared->mutex));
        while (shared->turn % WORKERS != seat)
            OK(pthread_cond_wait(&shared->changed, &shared->mutex));
        CHECK_EQ(shared->turn++, round * WORKERS + seat);
        OK(pthread_cond_broadcast(&shared->changed));
        OK(pthread_mutex_unlock(&shared->mutex));
        if (shared->each_turn)
            shared->each_turn();
    }
    return NULL;
}

/* New threads take turns through a mutex and a condition. `each_turn` may be null. */
static inline void work_in_turns(void (*each_turn)(void))
{
    table shared = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, 0, 0, each_turn};
    pthread_t threads[WORKERS];
    for (int i = 0; i < WORKERS; i++)
        threads[i] = spawn(take_turns, &shared);
    for (int i = 0; i < WORKERS; i++)
        join(threads[i]);
    CHECK_EQ(shared.turn, WORKERS * TURNS);
}

/* Holds enough mutexes at once to outgrow a thread's first stack, and releases the oldest first. */
static inline void hold_many(void)
{
    pthread_mutex_t mutexes[300];
    for (int i = 0; i < COUNT(mutexes); i++) {
        OK(pthread_mutex_init(&mutexes[i], NULL));
        OK(pthread_mutex_lock(&mutexes[i]));
    }
    for (int i = 0; i < COUNT(mutexes); i++) {
        CHECK_EQ(pthread_mutex_trylock(&mutexes[i]), EBUSY);
        OK(pthread_mutex_unlock(&mutexes[i]));
        OK(pthread_mutex_destroy(&mutexes[i]));
    }
}

/* Hangs on glibc, and takes one loan under the library. */
static inline void deadlock_once(void)
{
    cycle c = open_cycle(new_lock(), new_lock());
    DOES(c.borrower, take, c.lent);
    unwind(c);
}

#endif
