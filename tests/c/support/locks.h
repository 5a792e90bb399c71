/* One face for the C API (with USE_C_API) and for pthreads. Calls give 0 or an errno value. */
#ifndef LOCKS_H
#define LOCKS_H

#include "actor.h"

#define BRIEF_MS 20

static inline pthread_mutex_t *new_mutex(int type)
{
    pthread_mutex_t *mutex = malloc(sizeof *mutex);
    pthread_mutexattr_t attributes;
    OK(pthread_mutexattr_init(&attributes));
    OK(pthread_mutexattr_settype(&attributes, type));
    OK(pthread_mutex_init(mutex, &attributes));
    return mutex;
}

#ifdef USE_C_API
#include <inherit.h>
#define EITHER(c_api, pthreads) (c_api)
#else
#define EITHER(c_api, pthreads) (pthreads)
#endif

/* A condition and the lock to wait with. */
typedef struct {
    void *cond, *lock;
} monitor;

static inline void *new_lock(void)
{
    return EITHER(inherit_create(0), new_mutex(PTHREAD_MUTEX_NORMAL));
}

static inline void *new_recursive_lock(void)
{
    return EITHER(inherit_create(INHERIT_RECURSIVE), new_mutex(PTHREAD_MUTEX_RECURSIVE));
}

static inline int take(void *lock)
{
    return EITHER(inherit_acquire, pthread_mutex_lock)(lock);
}

static inline int try_take(void *lock)
{
    return EITHER(inherit_try_acquire, pthread_mutex_trylock)(lock);
}

static inline int take_within(void *lock, long ms)
{
    struct timespec deadline = in_ms(CLOCK_MONOTONIC, ms);
    return EITHER(inherit_timed_acquire, pthread_mutex_clocklock)(lock, CLOCK_MONOTONIC, &deadline);
}

static inline int take_briefly(void *lock)
{
    return take_within(lock, BRIEF_MS);
}

static inline int give(void *lock)
{
    return EITHER(inherit_release, pthread_mutex_unlock)(lock);
}

static inline int destroy(void *lock)
{
    return EITHER(inherit_destroy, pthread_mutex_destroy)(lock);
}

static inline monitor new_monitor(void *lock)
{
    monitor self = {EITHER(inherit_cond_create(), malloc(sizeof(pthread_cond_t))), lock};
    OK(EITHER(self.cond == NULL, pthread_cond_init(self.cond, NULL)));
    return self;
}

static inline int await(void *argument)
{
    monitor *self = argument;
    return EITHER(inherit_cond_wait, pthread_cond_wait)(self->cond, self->lock);
}

static inline int await_within(monitor *self, long ms)
{
    struct timespec deadline = in_ms(CLOCK_MONOTONIC, ms);
    return EITHER(inherit_cond_timed_wait, pthread_cond_clockwait)(self->cond, self->lock, CLOCK_MONOTONIC, &deadline);
}

static inline int notify(monitor *self)
{
    return EITHER(inherit_cond_signal, pthread_cond_signal)(self->cond);
}

/* Whether a thread other than the caller holds the lock. */
static inline bool is_held(void *lock)
{
    int status = try_take(lock);
    if (status == 0)
        OK(give(lock));
    else
        CHECK_EQ(status, EBUSY);
    return status != 0;
}

/* The smallest cycle: `lender` owns `lent`, and waits for `conveyor`, which `borrower` owns. */
typedef struct {
    actor *lender, *borrower;
    void *lent, *conveyor;
} cycle;

/* Stops one acquire short of the loan. */
static inline cycle open_cycle(void *lent, void *conveyor)
{
    cycle c = {new_actor(), new_actor(), lent, conveyor};
    DOES(c.lender, take, lent);
    DOES(c.borrower, take, conveyor);
    BLOCKS(c.lender, take, conveyor);
    return c;
}

static inline cycle lend(void *lent, void *conveyor)
{
    cycle c = open_cycle(lent, conveyor);
    DOES(c.borrower, take, lent);
    STAYS_BLOCKED(c.lender);
    return c;
}

/* For when the borrower has let go of both: the lender gets them, and leaves them free. */
static inline void finish_lender(cycle c)
{
    RESUMES(c.lender);
    CHECK(is_held(c.lent) && is_held(c.conveyor));
    DOES(c.lender, give, c.conveyor);
    DOES(c.lender, give, c.lent);
    CHECK(!is_held(c.lent) && !is_held(c.conveyor));
}

/* For when the borrower holds both. */
static inline void unwind(cycle c)
{
    DOES(c.borrower, give, c.lent);
    STAYS_BLOCKED(c.lender);
    DOES(c.borrower, give, c.conveyor);
    finish_lender(c);
}

static inline int pass_through(void *lock)
{
    OK(take(lock));
    return give(lock);
}

/* Has `releaser` release the conveyor of `borrower` during a loan. A bystander is first in line for
 * it, since a release that came too early would not show on the lender, which the loan holds still. */
static inline void release_conveyor_early(actor *borrower, actor *releaser)
{
    cycle c = {new_actor(), borrower, new_lock(), new_lock()};
    actor *bystander = new_actor();
    DOES(borrower, take, c.conveyor);
    BLOCKS(bystander, pass_through, c.conveyor);
    DOES(c.lender, take, c.lent);
    BLOCKS(c.lender, take, c.conveyor);
    DOES(borrower, take, c.lent);
    DOES(releaser, give, c.conveyor);
    STAYS_BLOCKED(bystander);
    STAYS_BLOCKED(c.lender);
    DOES(borrower, give, c.lent);
    RESUMES(c.lender);
    DOES(c.lender, give, c.conveyor);
    RESUMES(bystander);
}

#endif
