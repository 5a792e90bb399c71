/* What only the C API offers. */
#include "locks.h"

CASE(fifo_serves_in_order_of_arrival, shared static)
{
    void *lock = inherit_create(INHERIT_FIFO);
    actor *waiters[8];
    OK(take(lock));
    for (int i = 0; i < COUNT(waiters); i++)
        BLOCKS(waiters[i] = new_actor(), take, lock);
    OK(give(lock));
    CHECK(is_held(lock));
    for (int i = 0; i < COUNT(waiters); i++) {
        RESUMES(waiters[i]);
        DOES(waiters[i], give, lock);
    }
    OK(destroy(lock));
}

static int was_lent(void *lock)
{
    int lent = -1;
    OK(inherit_was_lent(lock, &lent));
    return lent;
}

CASE(was_lent_reports_each_loan_once, shared mixed)
{
    cycle c = lend(new_lock(), new_lock());
    CHECK(!result_of(begin(c.borrower, was_lent, c.lent)));
    DOES(c.borrower, give, c.lent);
    DOES(c.borrower, give, c.conveyor);
    RESUMES(c.lender);
    CHECK(!result_of(begin(c.lender, was_lent, c.conveyor)));
    CHECK(result_of(begin(c.lender, was_lent, c.lent)));
    CHECK(!result_of(begin(c.lender, was_lent, c.lent)));
}

CASE(exit_releases_a_recursive_lock, shared static mixed)
{
    actor *owner = new_actor(), *waiter = new_actor();
    void *lock = new_recursive_lock();
    DOES(owner, take, lock);
    DOES(owner, take, lock);
    BLOCKS(waiter, take, lock);
    retire(owner);
    RESUMES(waiter);
    DOES(waiter, give, lock);
    OK(destroy(lock));
}

CASE(exit_returns_a_loan, shared static mixed)
{
    cycle c = lend(new_lock(), new_lock());
    retire(c.borrower);
    finish_lender(c);
}

CASE(exit_carries_out_a_flagged_release, shared static mixed)
{
    cycle c = lend(new_lock(), new_lock());
    DOES(c.borrower, give, c.conveyor);
    retire(c.borrower);
    finish_lender(c);
}

static int lock_mutex(void *mutex)
{
    return pthread_mutex_lock(mutex);
}

CASE(one_cycle_with_a_pthread_mutex, mixed loans=1)
{
    actor *lender = new_actor();
    void *lock = new_lock();
    pthread_mutex_t *mutex = new_mutex(PTHREAD_MUTEX_NORMAL);
    DOES(lender, take, lock);
    OK(pthread_mutex_lock(mutex));
    BLOCKS(lender, lock_mutex, mutex);
    OK(take(lock));
    OK(pthread_mutex_unlock(mutex));
    STAYS_BLOCKED(lender);
    OK(give(lock));
    RESUMES(lender);
}
