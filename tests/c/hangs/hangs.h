/* What the cases about joins, onces and suspected hangs share. */
#ifndef HANGS_H
#define HANGS_H

#include "../dropin/states.h"
#include "reports.h"

/* A mutex and the data that it guards. */
typedef struct {
    void *lock;
    long visits;
    atomic_int running;
} account;

static inline account *new_account(void)
{
    account *self = calloc(1, sizeof *self);
    CHECK(self);
    self->lock = new_lock();
    return self;
}

/* For a holder of the lock: checks that no other holder is running. */
static inline void touch(account *self)
{
    OK(self->running++);
    long before = self->visits;
    sched_yield();
    self->visits = before + 1;
    CHECK_EQ(self->running--, 1);
}

static inline int visit(void *argument)
{
    account *self = argument;
    OK(take(self->lock));
    touch(self);
    return give(self->lock);
}

/* Has an actor's thread return once its call has. */
static inline void retire_afterwards(actor *self)
{
    CHECK(self->started);
    self->call = NULL;
    OK(sem_post(&self->request));
}

static inline int join_actor(void *other)
{
    return pthread_join(((actor *)other)->thread, NULL);
}

static inline void check_cancelled(actor *self)
{
    CHECK(join(self->thread) == PTHREAD_CANCELED);
}

#endif
