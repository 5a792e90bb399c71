/* Random acquires and releases in any order. */
#include "stress.h"

enum { LOANS = 100000 };

static pthread_barrier_t start;

static void *work(void *argument)
{
    worker *self = argument;
    pthread_barrier_wait(&start);
    while (shared_acquires < LOANS)
        acquire_or_release(self, rand_r(&self->seed) % LOCKS);
    release_all(self);
    return NULL;
}

CASE(any_order, shared preload glibc_hangs loans>=100000)
{
    static worker workers[THREADS];
    pthread_t threads[THREADS];
    OK(pthread_barrier_init(&start, NULL, THREADS));
    for (int slot = 0; slot < LOCKS; slot++) {
        slots[slot].lock = is_recursive(slot) ? new_recursive_lock() : new_lock();
        slots[slot].calls = &usual_calls;
    }
    for (int i = 0; i < THREADS; i++) {
        workers[i] = new_worker(i);
        threads[i] = spawn(work, &workers[i]);
    }
    for (int i = 0; i < THREADS; i++)
        join(threads[i]);
    destroy_slots();
}
