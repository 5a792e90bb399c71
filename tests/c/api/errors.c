/* The errors of inherit.h. Each leaves the locks, and errno, as they were. */
#include "locks.h"
#include "refused.h"

CASE(unknown_flags, shared static)
{
    for (int bit = 8; bit < 32; bit++) {
        errno = 0;
        CHECK(!inherit_create(1u << bit | INHERIT_RECURSIVE));
        CHECK_EQ(errno, EINVAL);
    }
}

CASE(null_pointers, shared static mixed)
{
    monitor m = new_monitor(new_lock());
    struct timespec time = {0, 0};
    int lent = 7;
    OK(take(m.lock));
    REFUSED(destroy(NULL), EINVAL);
    REFUSED(take(NULL), EINVAL);
    REFUSED(try_take(NULL), EINVAL);
    REFUSED(take_briefly(NULL), EINVAL);
    REFUSED(inherit_timed_acquire(m.lock, CLOCK_MONOTONIC, NULL), EINVAL);
    REFUSED(give(NULL), EINVAL);
    REFUSED(inherit_was_lent(NULL, &lent), EINVAL);
    REFUSED(inherit_was_lent(m.lock, NULL), EINVAL);
    REFUSED(inherit_cond_destroy(NULL), EINVAL);
    REFUSED(inherit_cond_signal(NULL), EINVAL);
    REFUSED(inherit_cond_broadcast(NULL), EINVAL);
    REFUSED(inherit_cond_wait(NULL, m.lock), EINVAL);
    REFUSED(inherit_cond_wait(m.cond, NULL), EINVAL);
    REFUSED(inherit_cond_timed_wait(NULL, m.lock, CLOCK_MONOTONIC, &time), EINVAL);
    REFUSED(inherit_cond_timed_wait(m.cond, NULL, CLOCK_MONOTONIC, &time), EINVAL);
    REFUSED(inherit_cond_timed_wait(m.cond, m.lock, CLOCK_MONOTONIC, NULL), EINVAL);
    CHECK_EQ(lent, 7);
    OK(give(m.lock));
    OK(destroy(m.lock));
    OK(inherit_cond_destroy(m.cond));
}

static void refuse_deadline(clockid_t clock, long ns)
{
    monitor m = new_monitor(new_lock());
    struct timespec time = {0, ns};
    REFUSED(inherit_timed_acquire(m.lock, clock, &time), EINVAL);
    OK(take(m.lock));
    REFUSED(inherit_cond_timed_wait(m.cond, m.lock, clock, &time), EINVAL);
    OK(give(m.lock));
    OK(destroy(m.lock));
}

CASE(bad_deadlines, shared)
{
    refuse_deadline(CLOCK_PROCESS_CPUTIME_ID, 0);
    refuse_deadline(CLOCK_MONOTONIC, -1);
    refuse_deadline(CLOCK_REALTIME, 1000000000);
}

static void refuse_stranger(monitor *m)
{
    int lent = 7;
    REFUSED(give(m->lock), EPERM);
    REFUSED(inherit_was_lent(m->lock, &lent), EPERM);
    REFUSED(await(m), EPERM);
    REFUSED(await_within(m, BRIEF_MS), EPERM);
    CHECK_EQ(lent, 7);
}

CASE(lock_not_held, shared mixed)
{
    monitor m = new_monitor(new_lock());
    actor *owner = new_actor();
    refuse_stranger(&m);
    DOES(owner, take, m.lock);
    refuse_stranger(&m);
    REFUSED(try_take(m.lock), EBUSY);
    REFUSED(take_briefly(m.lock), ETIMEDOUT);
    REFUSED(destroy(m.lock), EBUSY);
    DOES(owner, give, m.lock);
    OK(destroy(m.lock));
    OK(inherit_cond_destroy(m.cond));
}

CASE(holder_misuses_its_lock, shared mixed)
{
    monitor m = new_monitor(new_lock());
    OK(take(m.lock));
    REFUSED(take(m.lock), EDEADLK);
    REFUSED(try_take(m.lock), EDEADLK);
    REFUSED(take_briefly(m.lock), EDEADLK);
    REFUSED(destroy(m.lock), EBUSY);
    REFUSED(await_within(&m, BRIEF_MS), ETIMEDOUT);
    OK(give(m.lock));
    REFUSED(give(m.lock), EPERM);
    OK(destroy(m.lock));
}

CASE(misuse_during_a_loan, shared)
{
    cycle c = lend(new_lock(), new_lock());
    FAILS(c.borrower, take, c.lent, EDEADLK);
    REFUSED(give(c.lent), EPERM);
    REFUSED(destroy(c.lent), EBUSY);
    DOES(c.borrower, give, c.conveyor);
    FAILS(c.borrower, give, c.conveyor, EPERM);
    REFUSED(destroy(c.conveyor), EBUSY);
    DOES(c.borrower, give, c.lent);
    finish_lender(c);
}

CASE(destroy_under_a_condition_waiter, shared)
{
    monitor m = new_monitor(new_lock());
    actor *waiter = new_actor();
    DOES(waiter, take, m.lock);
    BLOCKS(waiter, await, &m);
    REFUSED(destroy(m.lock), EBUSY);
    REFUSED(inherit_cond_destroy(m.cond), EBUSY);
    STAYS_BLOCKED(waiter);
    OK(inherit_cond_broadcast(m.cond));
    OK(inherit_cond_destroy(m.cond));
    RESUMES(waiter);
    DOES(waiter, give, m.lock);
    OK(destroy(m.lock));
}
