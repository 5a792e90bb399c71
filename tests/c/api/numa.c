/* Locks with INHERIT_NUMA keep every rule of the others. */
#include "../rules/stress.h"
#include "refused.h"

static void *new_numa_lock(unsigned flags)
{
    void *lock = inherit_create(INHERIT_NUMA | flags);
    CHECK(lock);
    return lock;
}

CASE(conflicts_with_fifo_and_priority, shared)
{
    const unsigned others[] = {INHERIT_FIFO, INHERIT_PRIORITY, INHERIT_FIFO | INHERIT_RECURSIVE, 0x10};
    for (int i = 0; i < COUNT(others); i++) {
        errno = 0;
        CHECK(!inherit_create(INHERIT_NUMA | others[i]));
        CHECK_EQ(errno, EINVAL);
    }
}

CASE(contenders_time_out_and_exit, shared static)
{
    void *lock = new_numa_lock(0);
    OK(take(lock));
    REFUSED(take(lock), EDEADLK);
    for (int i = 0; i < 3; i++) {
        actor *contender = new_actor();
        FAILS(contender, take_briefly, lock, ETIMEDOUT);
        FAILS(contender, try_take, lock, EBUSY);
        retire(contender);
    }
    OK(give(lock));
    OK(destroy(lock));
}

CASE(waiters_sleep_until_the_last_release, shared mixed)
{
    void *lock = new_numa_lock(INHERIT_RECURSIVE);
    actor *first = new_actor(), *second = new_actor();
    OK(take(lock));
    OK(take(lock));
    BLOCKS(first, pass_through, lock);
    BLOCKS(second, pass_through, lock);
    OK(give(lock));
    STAYS_BLOCKED(first);
    REFUSED(destroy(lock), EBUSY);
    OK(give(lock));
    RESUMES(first);
    RESUMES(second);
    OK(destroy(lock));
}

CASE(cycles_of_any_mix_are_lent, shared static mixed loans=3)
{
    unwind(lend(new_numa_lock(0), new_numa_lock(0)));
    unwind(lend(new_numa_lock(0), new_lock()));
    unwind(lend(new_lock(), new_numa_lock(0)));
}

CASE(a_wait_releases_the_lock, shared mixed)
{
    monitor shared = new_monitor(new_numa_lock(0));
    actor *sleeper = new_actor();
    DOES(sleeper, take, shared.lock);
    BLOCKS(sleeper, await, &shared);
    OK(take(shared.lock));
    OK(notify(&shared));
    OK(give(shared.lock));
    RESUMES(sleeper);
    CHECK(is_held(shared.lock));
}

static pthread_key_t key;

static void contend(void *lock)
{
    /* A thread whose spin was in vain skips the queue in some of its next waits. */
    for (int i = 0; i < 3; i++)
        CHECK_EQ(take_briefly(lock), ETIMEDOUT);
}

static void *contend_now_and_at_exit(void *lock)
{
    OK(pthread_setspecific(key, lock));
    contend(lock);
    return NULL;
}

CASE(a_key_destructor_may_contend, shared static)
{
    void *lock = new_numa_lock(0);
    OK(pthread_key_create(&key, contend));
    OK(take(lock));
    join(spawn(contend_now_and_at_exit, lock));
    OK(give(lock));
    OK(destroy(lock));
}

/* Stands in for a try: it lends nothing either, but does enter the queue. */
static int take_hastily(void *lock)
{
    int status = take_within(lock, 0);
    return status == ETIMEDOUT ? EBUSY : status;
}

static void *live_briefly(void *seed)
{
    worker self = new_worker((intptr_t)seed);
    for (int step = 0; step < 5000; step++) {
        if (one_in(&self, 200))
            usleep(1);
        acquire_or_release(&self, rand_r(&self.seed) % LOCKS);
    }
    release_all(&self);
    return NULL;
}

CASE(stress_with_threads_that_come_and_go, shared mixed loans>=20000)
{
    static const lock_calls calls = {take, take_hastily, give, destroy};
    for (int slot = 0; slot < LOCKS; slot++) {
        slots[slot].lock = new_numa_lock(is_recursive(slot) ? INHERIT_RECURSIVE : 0);
        slots[slot].calls = &calls;
    }
    pthread_t alive[THREADS];
    intptr_t born = 0;
    for (; born < THREADS || shared_acquires < 20000; born++) {
        if (born >= THREADS)
            join(alive[born % THREADS]);
        alive[born % THREADS] = spawn(live_briefly, (void *)born);
    }
    for (int i = 0; i < THREADS; i++)
        join(alive[i]);
    destroy_slots();
}
