/* A task borrows a lock on one thread, and unlocks it on another. */
#include "hangs.h"
#include "rwlocks.h"

CASE(unlock_returns_the_loan, preload INHERIT_LEND_AFTER=0 loans=1)
{
    cycle c = lend(new_lock(), new_lock());
    OK(give(c.lent));
    STAYS_BLOCKED(c.lender);
    OK(give(c.conveyor));
    finish_lender(c);
}

CASE(conveyor_first, preload INHERIT_LEND_AFTER=0 loans=1)
{
    cycle c = lend(new_lock(), new_lock());
    OK(give(c.conveyor));
    STAYS_BLOCKED(c.lender);
    OK(give(c.lent));
    finish_lender(c);
}

/* The unlock was the lender's, so the borrower's own frees the mutex. */
CASE(each_unlock_counts_once, preload INHERIT_LEND_AFTER=0 loans=1)
{
    cycle c = lend(new_lock(), new_lock());
    OK(give(c.lent));
    CHECK(is_held(c.lent));
    DOES(c.borrower, give, c.lent);
    CHECK(!is_held(c.lent));
    DOES(c.borrower, give, c.conveyor);
    RESUMES(c.lender);
}

static monitor idle_pool(actor *worker)
{
    monitor pool = new_monitor(new_lock());
    DOES(worker, take, pool.lock);
    BLOCKS(worker, await, &pool);
    return pool;
}

CASE(borrower_does_not_touch_the_mutex_again, preload INHERIT_LEND_AFTER=0 loans=1)
{
    cycle c = lend(new_lock(), new_lock());
    OK(give(c.lent));
    OK(give(c.conveyor));
    finish_lender(c);
    OK(destroy(c.lent));
    memset(c.lent, 0xff, sizeof(pthread_mutex_t));
    monitor pool = idle_pool(c.borrower);
    OK(notify(&pool));
    RESUMES(c.borrower);
    retire(c.borrower);
    for (size_t i = 0; i < sizeof(pthread_mutex_t); i++)
        CHECK_EQ(((unsigned char *)c.lent)[i], 0xff);
}

/* The borrower's thread has gone back to its pool, and has returned the loan for that wait. */
CASE(returned_loan_is_not_taken_again, preload INHERIT_LEND_AFTER=0 loans=1)
{
    cycle c = lend(new_lock(), new_lock());
    monitor pool = idle_pool(c.borrower);
    OK(give(c.lent));
    OK(give(c.conveyor));
    finish_lender(c);
    OK(notify(&pool));
    RESUMES(c.borrower);
    CHECK(!is_held(c.lent));
    OK(destroy(c.lent));
}

static void move_rwlock(int preference, int (*held)(void *), int (*wanted)(void *), int times)
{
    void *lock = new_rwlock(preference), *conveyor = new_lock();
    actor *lender = new_actor(), *borrower = new_actor();
    DOES(lender, held, lock);
    DOES(borrower, take, conveyor);
    BLOCKS(lender, take, conveyor);
    for (int i = 0; i < times; i++)
        DOES(borrower, wanted, lock);
    OK(give(conveyor));
    for (int i = 0; i < times; i++) {
        keeps_waiting(lender);
        OK(leaves(lock));
    }
    RESUMES(lender);
    CHECK_EQ(tries_write(lock), EBUSY);
    CHECK_EQ(tries_read(lock), held == reads ? 0 : EBUSY);
    if (held == reads)
        OK(leaves(lock));
    DOES(lender, leaves, lock);
    check_free(lock);
}

CASE(read_write_locks, preload INHERIT_LEND_AFTER=0 loans=9)
{
    FOR_EACH_PREFERENCE(preference) {
        move_rwlock(preference, reads, writes, 1);
        move_rwlock(preference, writes, writes, 1);
        move_rwlock(preference, writes, reads, 2);
    }
}

static void unlock_for_the_lender(const void *loan, void *lock)
{
    (void)loan;
    DOES(new_actor(), leaves, lock);
}

/* The callback runs before the borrower's acquire returns, so the unlock cannot be the borrower's. */
static void unlock_as_it_is_lent(int (*held)(void *), int (*wanted)(void *))
{
    int (*on_loan)(void (*)(const void *, void *), void *) = dlsym(RTLD_DEFAULT, "inherit_set_loan_callback");
    void *lock = new_rwlock(READERS), *conveyor = new_lock();
    actor *lender = new_actor(), *borrower = new_actor();
    CHECK(on_loan);
    OK(on_loan(unlock_for_the_lender, lock));
    DOES(lender, held, lock);
    DOES(borrower, take, conveyor);
    BLOCKS(lender, take, conveyor);
    DOES(borrower, wanted, lock);
    CHECK_EQ(tries_write(lock), EBUSY);
    DOES(borrower, leaves, lock);
    DOES(borrower, give, conveyor);
    RESUMES(lender);
    check_free(lock);
}

CASE(lenders_hold_ends_as_the_loan_begins, preload INHERIT_LEND_AFTER=0 loans=3)
{
    unlock_as_it_is_lent(reads, writes);
    unlock_as_it_is_lent(writes, writes);
    unlock_as_it_is_lent(writes, reads);
}

/* Its thread still has an entry for a read that another has ended. */
CASE(former_reader_ends_a_moved_write, preload loans=0)
{
    void *lock = new_rwlock(READERS);
    actor *former = new_actor();
    DOES(former, reads, lock);
    OK(leaves(lock));
    OK(writes(lock));
    DOES(former, leaves, lock);
    check_free(lock);
}

/* It has ended nobody's hold, so the upgrade is still known to wait only for itself. */
CASE(unlock_of_a_free_rwlock_changes_nothing, preload INHERIT_LEND_AFTER=0 loans=1)
{
    void *lock = new_rwlock(READERS);
    OK(leaves(lock));
    OK(reads(lock));
    OK(writes(lock));
    OK(leaves(lock));
    OK(leaves(lock));
    check_free(lock);
}

static pthread_barrier_t together;

static int give_together(void *lock)
{
    pthread_barrier_wait(&together);
    return give(lock);
}

CASE(both_tasks_unlock_at_once, preload INHERIT_LEND_AFTER=0 loans=300)
{
    cycle c = {new_actor(), new_actor(), NULL, NULL};
    OK(pthread_barrier_init(&together, NULL, 2));
    for (int round = 0; round < 300; round++) {
        DOES(c.lender, take, c.lent = new_lock());
        DOES(c.borrower, take, c.conveyor = new_lock());
        BLOCKS(c.lender, pass_through, c.conveyor);
        DOES(c.borrower, take, c.lent);
        begin(c.borrower, give_together, c.lent);
        OK(give_together(c.lent));
        RESUMES(c.borrower);
        CHECK(!is_held(c.lent));
        DOES(c.borrower, give, c.conveyor);
        RESUMES(c.lender);
    }
}
