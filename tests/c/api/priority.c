/* Locks with INHERIT_PRIORITY keep every rule of the others. These cases need no privilege. */
#include <sys/wait.h>

#include "../rules/stress.h"
#include "refused.h"

static void *new_priority_lock(void)
{
    void *lock = inherit_create(INHERIT_PRIORITY);
    CHECK(lock);
    return lock;
}

CASE(conflicts_with_fifo, shared)
{
    CHECK(!inherit_create(INHERIT_PRIORITY | INHERIT_FIFO));
    CHECK_EQ(errno, EINVAL);
}

CASE(misuse_is_refused, shared static)
{
    void *lock = new_priority_lock();
    REFUSED(give(lock), EPERM);
    OK(try_take(lock));
    REFUSED(take(lock), EDEADLK);
    FAILS(new_actor(), give, lock, EPERM);
    FAILS(new_actor(), try_take, lock, EBUSY);
    OK(give(lock));
    OK(destroy(lock));
}

CASE(recursion, shared mixed)
{
    void *lock = inherit_create(INHERIT_PRIORITY | INHERIT_RECURSIVE);
    actor *waiter = new_actor();
    OK(take(lock));
    OK(try_take(lock));
    OK(take_briefly(lock));
    BLOCKS(waiter, pass_through, lock);
    for (int depth = 3; depth > 0; depth--) {
        STAYS_BLOCKED(waiter);
        OK(give(lock));
    }
    RESUMES(waiter);
    OK(destroy(lock));
}

static clockid_t clock_id;

static int take_in_time(void *lock)
{
    struct timespec deadline = in_ms(clock_id, 3600 * 1000);
    return inherit_timed_acquire(lock, clock_id, &deadline);
}

static void time_acquires(clockid_t clock)
{
    void *lock = new_priority_lock();
    actor *other = new_actor();
    DOES(other, take, lock);
    struct timespec deadline = in_ms(clock_id = clock, BRIEF_MS);
    REFUSED(inherit_timed_acquire(lock, clock, &deadline), ETIMEDOUT);
    struct timespec now = in_ms(clock, 0);
    CHECK((now.tv_sec - deadline.tv_sec) * 1000000000LL + now.tv_nsec >= deadline.tv_nsec);
    REFUSED(inherit_timed_acquire(lock, clock, &(struct timespec){-1, 0}), ETIMEDOUT);
    DOES(other, give, lock);
    OK(take(lock));
    BLOCKS(other, take_in_time, lock);
    OK(give(lock));
    RESUMES(other);
    CHECK(is_held(lock));
}

CASE(timed_on_both_clocks, shared)
{
    time_acquires(CLOCK_MONOTONIC);
    time_acquires(CLOCK_REALTIME);
}

static int take_patiently(void *lock)
{
    return take_within(lock, 25 * BRIEF_MS);
}

static int time_out_and_release(void *argument)
{
    cycle *c = argument;
    CHECK_EQ(take_patiently(c->conveyor), ETIMEDOUT);
    return give(c->lent);
}

CASE(a_cycle_through_a_timed_acquire_ends_in_its_timeout, shared mixed loans=0)
{
    cycle c = {new_actor(), NULL, new_priority_lock(), new_priority_lock()};
    OK(take(c.conveyor));
    DOES(c.lender, take, c.lent);
    is_blocked(begin(c.lender, time_out_and_release, &c));
    OK(take(c.lent));
    RESUMES(c.lender);
}

CASE(cycles_of_any_mix_are_lent, shared mixed loans=6)
{
    for (int mix = 1; mix < 4; mix++) {
        void *lent = mix & 1 ? new_priority_lock() : new_lock();
        void *conveyor = mix & 2 ? new_priority_lock() : new_lock();
        unwind(lend(lent, conveyor));
        cycle c = lend(lent, conveyor);
        DOES(c.borrower, give, conveyor);
        CHECK(is_held(conveyor));
        DOES(c.borrower, give, lent);
        finish_lender(c);
    }
}

CASE(a_wait_releases_the_lock, shared mixed)
{
    monitor m = new_monitor(inherit_create(INHERIT_PRIORITY | INHERIT_RECURSIVE));
    actor *waiter = new_actor();
    DOES(waiter, take, m.lock);
    DOES(waiter, take, m.lock);
    BLOCKS(waiter, await, &m);
    OK(take(m.lock));
    OK(notify(&m));
    STAYS_BLOCKED(waiter);
    OK(give(m.lock));
    RESUMES(waiter);
    DOES(waiter, give, m.lock);
    CHECK(is_held(m.lock));
    DOES(waiter, give, m.lock);
    OK(take(m.lock));
    CHECK_EQ(await_within(&m, BRIEF_MS), ETIMEDOUT);
    FAILS(waiter, try_take, m.lock, EBUSY);
}

CASE(a_wait_returns_a_loan, shared mixed)
{
    cycle c = lend(new_priority_lock(), new_priority_lock());
    monitor m = new_monitor(c.conveyor);
    BLOCKS(c.borrower, await, &m);
    finish_lender(c);
    OK(notify(&m));
    RESUMES(c.borrower);
    CHECK(is_held(c.lent) && is_held(c.conveyor));
}

static int await_lending(void *argument)
{
    monitor *m = argument;
    return inherit_cond_lending_wait(m->cond, m->lock);
}

CASE(a_lending_wait_opens_the_outer_lock, shared mixed)
{
    void *outer = new_priority_lock();
    monitor m = new_monitor(new_priority_lock());
    actor *waiter = new_actor();
    DOES(waiter, take, outer);
    DOES(waiter, take, m.lock);
    BLOCKS(waiter, await_lending, &m);
    OK(take(outer));
    OK(notify(&m));
    STAYS_BLOCKED(waiter);
    OK(give(outer));
    RESUMES(waiter);
    CHECK(is_held(outer) && is_held(m.lock));
}

CASE(exit_releases, shared static mixed)
{
    cycle c = lend(new_priority_lock(), new_priority_lock());
    DOES(c.borrower, give, c.conveyor);
    retire(c.borrower);
    RESUMES(c.lender);
    actor *heir = new_actor();
    BLOCKS(heir, pass_through, c.lent);
    retire(c.lender);
    RESUMES(heir);
    OK(pass_through(c.conveyor));
    OK(destroy(c.lent));
    OK(destroy(c.conveyor));
}

/* The child's thread has a new id, and the parent's waiter is not there. */
CASE(a_child_keeps_the_locks_of_the_forking_thread, shared mixed)
{
    void *lock = new_priority_lock();
    actor *waiter = new_actor();
    OK(take(lock));
    BLOCKS(waiter, pass_through, lock);
    pid_t child = fork();
    if (child == 0)
        BLOCKS(waiter = new_actor(), pass_through, lock);
    OK(give(lock));
    RESUMES(waiter);
    unwind(lend(lock, new_priority_lock()));
    if (child != 0) {
        int status;
        CHECK_EQ(waitpid(child, &status, 0), child);
        OK(status);
    }
}

CASE(destroy_is_refused_while_waited_for, shared)
{
    void *lock = new_priority_lock();
    actor *waiter = new_actor();
    OK(take(lock));
    BLOCKS(waiter, take, lock);
    REFUSED(destroy(lock), EBUSY);
    OK(give(lock));
    REFUSED(destroy(lock), EBUSY);
    RESUMES(waiter);
    DOES(waiter, give, lock);
    OK(destroy(lock));
}

static int pass_and_release(void *argument)
{
    void **pair = argument;
    OK(pass_through(pair[0]));
    return give(pair[1]);
}

/* The kernel follows 1024 locks by default, so the last waiters poll. */
CASE(a_cycle_too_long_for_the_kernel_is_lent, shared)
{
    enum { LENGTH = 1040 };
    static void *locks[LENGTH + 1];
    static actor *links[LENGTH];
    OK(take(locks[0] = new_priority_lock()));
    for (int i = 0; i < LENGTH; i++) {
        DOES(links[i] = new_actor(), take, locks[i + 1] = new_priority_lock());
        BLOCKS(links[i], pass_and_release, &locks[i]);
    }
    OK(pass_through(locks[LENGTH]));
    OK(give(locks[0]));
    for (int i = 0; i < LENGTH; i++)
        RESUMES(links[i]);
}

enum { STRESS_LOANS = 100000 };

static void *cross_at_random(void *index)
{
    worker self = new_worker((intptr_t)index);
    while (shared_acquires < STRESS_LOANS) {
        acquire_or_release(&self, rand_r(&self.seed) % LOCKS);
        if (one_in(&self, 1000))
            usleep(1);
    }
    release_all(&self);
    return NULL;
}

/* The first `count` locks have the option. */
static void stress(int count)
{
    for (int i = 0; i < LOCKS; i++) {
        slots[i].calls = &usual_calls;
        slots[i].lock = inherit_create((i < count ? INHERIT_PRIORITY : 0) | (is_recursive(i) ? INHERIT_RECURSIVE : 0));
    }
    pthread_t workers[THREADS];
    for (intptr_t i = 0; i < THREADS; i++)
        workers[i] = spawn(cross_at_random, (void *)i);
    for (int i = 0; i < THREADS; i++)
        join(workers[i]);
    destroy_slots();
}

CASE(stress, shared)
{
    stress(LOCKS);
}

CASE(stress_with_ordinary_locks, shared mixed loans>=100000)
{
    stress(LOCKS / 2);
}
