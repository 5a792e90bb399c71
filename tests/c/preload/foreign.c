/* Mutexes that stay glibc's, and conditions of both sorts with every sort of mutex. */
#include <sys/mman.h>
#include <sys/wait.h>

#include "locks.h"

enum { SHARED = 1, ROBUST = 2, PRIORITY = 4, ALL_MIXES = 8, ROUNDS = 200 };

typedef struct {
    pthread_mutex_t mutex;
    pthread_cond_t cond;
    int count;
} table;

static table *new_table(int features, int cond_sharing)
{
    table *self = mmap(NULL, sizeof *self, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(self != MAP_FAILED);
    pthread_mutexattr_t mutex;
    pthread_condattr_t cond;
    OK(pthread_mutexattr_init(&mutex));
    if (features & SHARED)
        OK(pthread_mutexattr_setpshared(&mutex, PTHREAD_PROCESS_SHARED));
    if (features & ROBUST)
        OK(pthread_mutexattr_setrobust(&mutex, PTHREAD_MUTEX_ROBUST));
    if (features & PRIORITY)
        OK(pthread_mutexattr_setprotocol(&mutex, PTHREAD_PRIO_INHERIT));
    OK(pthread_mutex_init(&self->mutex, &mutex));
    OK(pthread_condattr_init(&cond));
    OK(pthread_condattr_setpshared(&cond, cond_sharing));
    OK(pthread_cond_init(&self->cond, &cond));
    return self;
}

/* Two of these count in strict turns, so one lost signal hangs both. */
static void *play(void *argument)
{
    table *self = argument;
    monitor m = {&self->cond, &self->mutex};
    OK(take(m.lock));
    for (int round = 0; round < ROUNDS; round++) {
        int mine = ++self->count;
        OK(notify(&m));
        while (self->count == mine && mine < 2 * ROUNDS)
            OK(await(&m));
    }
    OK(give(m.lock));
    return NULL;
}

static void play_every_mutex(int cond_sharing)
{
    for (int features = 0; features < ALL_MIXES; features++) {
        table *self = new_table(features, cond_sharing);
        pthread_t other = spawn(play, self);
        play(self);
        join(other);
        CHECK_EQ(self->count, 2 * ROUNDS);
        OK(take(&self->mutex));
        CHECK_EQ(await_within(&(monitor){&self->cond, &self->mutex}, 1), ETIMEDOUT);
        FAILS(new_actor(), try_take, &self->mutex, EBUSY);
        OK(give(&self->mutex));
        OK(pthread_cond_destroy(&self->cond));
        OK(destroy(&self->mutex));
    }
}

CASE(private_condition_with_every_mutex, glibc preload loans=0)
{
    play_every_mutex(PTHREAD_PROCESS_PRIVATE);
}

CASE(shared_condition_with_every_mutex, glibc preload loans=0)
{
    play_every_mutex(PTHREAD_PROCESS_SHARED);
}

CASE(across_processes, glibc preload acquires=0)
{
    table *self = new_table(SHARED, PTHREAD_PROCESS_SHARED);
    pid_t child = fork();
    CHECK(child >= 0);
    play(self);
    if (child == 0)
        _exit(0);
    int status;
    CHECK_EQ(waitpid(child, &status, 0), child);
    OK(status);
    CHECK_EQ(self->count, 2 * ROUNDS);
}

CASE(owner_dies_during_a_condition_wait, glibc preload)
{
    for (int sharing = PTHREAD_PROCESS_PRIVATE; sharing <= PTHREAD_PROCESS_SHARED; sharing++) {
        table *self = new_table(ROBUST, sharing);
        monitor m = {&self->cond, &self->mutex};
        actor *waiter = new_actor(), *owner = new_actor();
        DOES(waiter, take, m.lock);
        BLOCKS(waiter, await, &m);
        DOES(owner, take, m.lock);
        retire(owner);
        OK(notify(&m));
        CHECK_EQ(result_of(waiter), EOWNERDEAD);
        DOES(waiter, give, m.lock);
        CHECK_EQ(take(m.lock), ENOTRECOVERABLE);
    }
}
