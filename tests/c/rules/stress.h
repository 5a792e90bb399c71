/* Workers that acquire and release in any order, and check that no lock has two running holders. */
#ifndef STRESS_H
#define STRESS_H

#include "locks.h"

enum { THREADS = 8, LOCKS = 6 };

typedef struct {
    int (*take)(void *), (*try_take)(void *), (*give)(void *), (*destroy)(void *);
} lock_calls;

static const lock_calls usual_calls = {take, try_take, give, destroy};

static struct {
    void *lock;
    const lock_calls *calls;
    atomic_int holders, running_holders;
    long updates; /* Only the lock guards this. */
} slots[LOCKS];

/* An acquire is shared if the lock has another holder, which is blocked. */
static atomic_long shared_acquires, updates;

typedef struct {
    unsigned seed;
    int depth[LOCKS];
} worker;

/* STRESS_SEED picks other sequences. */
static inline worker new_worker(int index)
{
    const char *seed = getenv("STRESS_SEED");
    return (worker){.seed = (seed ? atoi(seed) : 1) * THREADS + index};
}

static inline bool one_in(worker *self, int odds)
{
    return rand_r(&self->seed) % odds == 0;
}

static inline bool is_recursive(int slot)
{
    return slot % 3 == 0;
}

static inline void set_running(worker *self, bool running)
{
    for (int slot = 0; slot < LOCKS; slot++)
        if (self->depth[slot])
            CHECK_EQ(atomic_exchange(&slots[slot].running_holders, running), !running);
}

static inline void note_acquire(worker *self, int slot)
{
    if (self->depth[slot]++ == 0) {
        OK(atomic_exchange(&slots[slot].running_holders, 1));
        if (slots[slot].holders++ > 0)
            shared_acquires++;
    }
    slots[slot].updates++;
    updates++;
}

static inline void acquire_slot(worker *self, int slot)
{
    if (one_in(self, 8)) {
        /* A try lends nothing, so the caller's locks stay marked. */
        int status = slots[slot].calls->try_take(slots[slot].lock);
        if (status == EBUSY)
            return;
        OK(status);
    } else {
        set_running(self, false);
        OK(slots[slot].calls->take(slots[slot].lock));
        set_running(self, true);
    }
    note_acquire(self, slot);
}

static inline void release_slot(worker *self, int slot)
{
    if (--self->depth[slot] == 0) {
        slots[slot].holders--;
        CHECK_EQ(atomic_exchange(&slots[slot].running_holders, 0), 1);
    }
    OK(slots[slot].calls->give(slots[slot].lock));
}

static inline void acquire_or_release(worker *self, int slot)
{
    if (!self->depth[slot] || (is_recursive(slot) && one_in(self, 4)))
        acquire_slot(self, slot);
    else
        release_slot(self, slot);
}

static inline void release_all(worker *self)
{
    for (int slot = 0; slot < LOCKS; slot++)
        while (self->depth[slot])
            release_slot(self, slot);
}

/* For when the workers have ended: every lock is free, and no update was lost. */
static inline void destroy_slots(void)
{
    long counted = 0;
    for (int slot = 0; slot < LOCKS; slot++) {
        counted += slots[slot].updates;
        OK(slots[slot].calls->destroy(slots[slot].lock));
    }
    CHECK_EQ(counted, updates);
}

#endif
