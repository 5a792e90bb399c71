/* Threads that make one call at a time on request, so that a case reads as a schedule. */
#ifndef ACTOR_H
#define ACTOR_H

#include <semaphore.h>
#include <stdatomic.h>

#include "check.h"

typedef struct {
    pthread_t thread;
    pid_t tid;
    sem_t request, reply;
    int (*call)(void *);
    void *argument;
    int result;
    atomic_bool started, finished;
} actor;

static inline void *actor_main(void *argument)
{
    actor *self = argument;
    self->tid = gettid();
    for (;;) {
        OK(sem_wait(&self->request));
        if (!self->call)
            return NULL;
        self->started = true;
        self->result = self->call(self->argument);
        self->finished = true;
        OK(sem_post(&self->reply));
    }
}

static inline actor *new_actor(void)
{
    actor *self = calloc(1, sizeof *self);
    CHECK(self);
    OK(sem_init(&self->request, 0, 0));
    OK(sem_init(&self->reply, 0, 0));
    self->thread = spawn(actor_main, self);
    return self;
}

static inline actor *begin(actor *self, int (*call)(void *), void *argument)
{
    self->call = call;
    self->argument = argument;
    self->started = self->finished = false;
    OK(sem_post(&self->request));
    return self;
}

/* Waits for the call to return, and gives its result. */
static inline int result_of(actor *self)
{
    OK(sem_wait(&self->reply));
    return self->result;
}

/* Waits until the call has returned or sleeps, and says whether it sleeps. */
static inline bool is_blocked(actor *self)
{
    WAIT_UNTIL(self->finished || (self->started && is_asleep(self->tid)));
    return !self->finished;
}

/* Has the thread exit with whatever it holds. */
static inline void retire(actor *self)
{
    join(begin(self, NULL, NULL)->thread);
    free(self);
}

#define DOES(self, call, argument) OK(result_of(begin(self, call, argument)))
#define FAILS(self, call, argument, error) CHECK_EQ(result_of(begin(self, call, argument)), error)
#define BLOCKS(self, call, argument) CHECK(is_blocked(begin(self, call, argument)))
#define STAYS_BLOCKED(self) CHECK(is_blocked(self))
#define RESUMES(self) OK(result_of(self))

#endif
