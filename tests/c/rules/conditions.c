/* Condition waits among loans. */
#include "locks.h"

CASE(wait_on_a_conveyor, shared preload glibc_hangs loans=1)
{
    cycle c = lend(new_lock(), new_lock());
    monitor m = new_monitor(c.conveyor);
    BLOCKS(c.borrower, await, &m);
    finish_lender(c);
    OK(notify(&m));
    RESUMES(c.borrower);
    CHECK(is_held(c.lent) && is_held(c.conveyor));
    DOES(c.borrower, give, c.lent);
    DOES(c.borrower, give, c.conveyor);
}

CASE(wait_returns_loans_and_takes_them_again, shared preload glibc_hangs loans=1)
{
    cycle c = lend(new_lock(), new_lock());
    monitor m = new_monitor(new_lock());
    DOES(c.borrower, give, c.conveyor);
    DOES(c.borrower, take, m.lock);
    BLOCKS(c.borrower, await, &m);
    RESUMES(c.lender);
    OK(notify(&m));
    STAYS_BLOCKED(c.borrower);
    DOES(c.lender, give, c.conveyor);
    DOES(c.lender, give, c.lent);
    RESUMES(c.borrower);
    CHECK(is_held(c.lent) && is_held(m.lock) && !is_held(c.conveyor));
    DOES(c.borrower, give, c.lent);
    CHECK(!is_held(c.lent));
}

static int await_long(void *m)
{
    return await_within(m, 3600 * 1000);
}

static void close_cycle_around_retake(int (*wait)(void *), bool waiter_closes)
{
    monitor m = new_monitor(new_lock());
    actor *waiter = new_actor(), *other = new_actor();
    void *outer = new_lock();
    DOES(waiter, take, outer);
    DOES(waiter, take, m.lock);
    BLOCKS(waiter, wait, &m);
    DOES(other, take, m.lock);
    if (waiter_closes) {
        BLOCKS(other, take, outer);
        OK(notify(&m));
        RESUMES(waiter);
        unwind((cycle){other, waiter, m.lock, outer});
    } else {
        OK(notify(&m));
        STAYS_BLOCKED(waiter);
        DOES(other, take, outer);
        unwind((cycle){waiter, other, outer, m.lock});
    }
}

CASE(retake_closes_a_cycle, shared preload glibc_hangs loans=2)
{
    close_cycle_around_retake(await, true);
    close_cycle_around_retake(await_long, true);
}

CASE(cycle_closes_during_a_retake, shared preload glibc_hangs loans=2)
{
    close_cycle_around_retake(await, false);
    close_cycle_around_retake(await_long, false);
}
