/* Random acquires and releases in any order. STRESS_SEED picks other sequences. */
#include "locks.h"

enum { THREADS = 8, LOCKS = 6, LOANS = 100000 };

static struct {
    void *lock;
    atomic_int holders, running_holders;
    long updates; /* Only the lock guards this. */
} slots[LOCKS];

static atomic_long loans, updates;
static pthread_barrier_t start;

typedef struct {
    unsigned seed;
    int depth[LOCKS];
} worker;

static bool is_recursive(int slot)
{
    return slot % 3 == 0;
}

static void set_running(worker *self, bool running)
{
    for (int slot = 0; slot < LOCKS; slot++)
        if (self->depth[slot])
            CHECK_EQ(atomic_exchange(&slots[slot].running_holders, running), !running);
}

static void acquire_slot(worker *self, int slot)
{
    if (rand_r(&self->seed) % 8 == 0) {
        /* A try lends nothing, so the caller's locks stay marked. */
        int status = try_take(slots[slot].lock);
        if (status == EBUSY)
            return;
        OK(status);
    } else {
        set_running(self, false);
        OK(take(slots[slot].lock));
        set_running(self, true);
    }
    if (self->depth[slot]++ == 0) {
        OK(atomic_exchange(&slots[slot].running_holders, 1));
        if (slots[slot].holders++ > 0)
            loans++;
    }
    slots[slot].updates++;
    updates++;
}

static void release_slot(worker *self, int slot)
{
    if (--self->depth[slot] == 0) {
        slots[slot].holders--;
        CHECK_EQ(atomic_exchange(&slots[slot].running_holders, 0), 1);
    }
    OK(give(slots[slot].lock));
}

static void *work(void *argument)
{
    worker *self = argument;
    pthread_barrier_wait(&start);
    while (loans < LOANS) {
        int slot = rand_r(&self->seed) % LOCKS;
        if (!self->depth[slot] || (is_recursive(slot) && rand_r(&self->seed) % 4 == 0))
            acquire_slot(self, slot);
        else
            release_slot(self, slot);
    }
    for (int slot = 0; slot < LOCKS; slot++)
        while (self->depth[slot])
            release_slot(self, slot);
    return NULL;
}

CASE(any_order, shared preload glibc_hangs loans>=100000)
{
    static worker workers[THREADS];
    pthread_t threads[THREADS];
    const char *seed = getenv("STRESS_SEED");
    OK(pthread_barrier_init(&start, NULL, THREADS));
    for (int slot = 0; slot < LOCKS; slot++)
        slots[slot].lock = is_recursive(slot) ? new_recursive_lock() : new_lock();
    for (int i = 0; i < THREADS; i++) {
        workers[i].seed = (seed ? atoi(seed) : 1) * THREADS + i;
        threads[i] = spawn(work, &workers[i]);
    }
    for (int i = 0; i < THREADS; i++)
        join(threads[i]);
    long counted = 0;
    for (int slot = 0; slot < LOCKS; slot++) {
        counted += slots[slot].updates;
        OK(destroy(slots[slot].lock));
    }
    CHECK_EQ(counted, updates);
}
