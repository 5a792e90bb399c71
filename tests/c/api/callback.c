/* The loan callback and the counters. */
#include "locks.h"

static inherit_thread threads[2];
static int calls;

static void record(const inherit_loan *loan, void *context)
{
    inherit_thread spare;
    CHECK(context == &calls);
    calls++;
    for (int i = 0; i < COUNT(threads); i++)
        OK(inherit_loan_thread(loan, i, &threads[i], sizeof *threads));
    CHECK_EQ(inherit_loan_thread(loan, COUNT(threads), &spare, sizeof spare), ERANGE);
    CHECK_EQ(inherit_loan_thread(loan, 0, NULL, sizeof spare), EINVAL);
    CHECK_EQ(inherit_loan_thread(NULL, 0, &spare, sizeof spare), EINVAL);
}

static void check_thread(inherit_thread thread, actor *expected, void *holds, void *wants)
{
    CHECK_EQ(thread.id, expected->tid);
    CHECK(thread.holds == holds && thread.wants == wants);
    CHECK(thread.held_at && thread.wanted_at);
}

static inherit_counters counters(void)
{
    inherit_counters now;
    OK(inherit_read_counters(&now, sizeof now));
    return now;
}

CASE(callback_sees_the_cycle_until_it_is_removed, shared static mixed loans=2)
{
    OK(inherit_set_loan_callback(record, &calls));
    cycle c = lend(new_lock(), new_lock());
    check_thread(threads[0], c.borrower, c.conveyor, c.lent);
    check_thread(threads[1], c.lender, c.lent, c.conveyor);
    unwind(c);
    OK(inherit_set_loan_callback(NULL, NULL));
    unwind(lend(new_lock(), new_lock()));
    CHECK_EQ(calls, 1);
    CHECK_EQ(counters().loans, 2);
}

static int lock_mutex(void *mutex)
{
    return pthread_mutex_lock(mutex);
}

CASE(callback_sees_mutexes_under_preload, mixed loans=1)
{
    void *lent = new_mutex(PTHREAD_MUTEX_NORMAL), *conveyor = new_mutex(PTHREAD_MUTEX_NORMAL);
    actor *lender = new_actor(), *borrower = new_actor();
    OK(inherit_set_loan_callback(record, &calls));
    DOES(lender, lock_mutex, lent);
    DOES(borrower, lock_mutex, conveyor);
    BLOCKS(lender, lock_mutex, conveyor);
    DOES(borrower, lock_mutex, lent);
    check_thread(threads[0], borrower, conveyor, lent);
    check_thread(threads[1], lender, lent, conveyor);
}

static int join_actor(void *other)
{
    return pthread_join(((actor *)other)->thread, NULL);
}

CASE(callback_sees_a_join_under_preload, mixed loans=1)
{
    void *lent = new_lock();
    actor *lender = new_actor(), *borrower = new_actor();
    OK(inherit_set_loan_callback(record, &calls));
    DOES(lender, take, lent);
    BLOCKS(lender, join_actor, borrower);
    DOES(borrower, take, lent);
    CHECK(!threads[0].holds && threads[0].wants == lent && threads[0].wait == INHERIT_WAIT_LOCK);
    CHECK(threads[1].lends && !threads[1].wants && threads[1].wait == INHERIT_WAIT_JOIN);
    CHECK_EQ(threads[1].waits_for, borrower->tid);
}

static void borrow_more(const inherit_loan *loan, void *context)
{
    void *lent = new_lock(), *conveyor = new_lock();
    actor *lender = new_actor();
    DOES(lender, take, lent);
    OK(take(conveyor));
    BLOCKS(lender, take, conveyor);
    OK(pass_through(lent));
    OK(give(conveyor));
    record(loan, context);
}

CASE(loan_inside_the_callback_does_not_call_it_again, shared mixed loans=2)
{
    OK(inherit_set_loan_callback(borrow_more, &calls));
    unwind(lend(new_lock(), new_lock()));
    CHECK_EQ(calls, 1);
    CHECK_EQ(counters().loans, 2);
}

static void disturb(const inherit_loan *loan, void *context)
{
    OK(pthread_cancel(pthread_self()));
    pthread_testcancel();
    record(loan, context);
    errno = EIO;
}

static int take_undisturbed(void *lock)
{
    int state;
    errno = EDOM;
    OK(take(lock));
    CHECK_EQ(errno, EDOM);
    OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state));
    CHECK_EQ(state, PTHREAD_CANCEL_ENABLE);
    return 0;
}

CASE(callback_neither_cancels_the_acquire_nor_changes_errno, shared mixed)
{
    OK(inherit_set_loan_callback(disturb, &calls));
    cycle c = open_cycle(new_lock(), new_lock());
    DOES(c.borrower, take_undisturbed, c.lent);
    unwind(c);
    CHECK_EQ(calls, 1);
}

CASE(counters_fit_older_and_newer_headers, shared static)
{
    monitor m = new_monitor(new_lock());
    OK(take(m.lock));
    CHECK_EQ(await_within(&m, 1), ETIMEDOUT);
    struct {
        inherit_counters known;
        uint64_t later;
    } newer = {{9, 9, 9, 9}, 9};
    OK(inherit_read_counters(&newer.known, sizeof(uint64_t)));
    CHECK(newer.known.acquires == 2 && newer.known.sleeps == 9);
    OK(inherit_read_counters(&newer.known, sizeof newer));
    CHECK(newer.known.sleeps == 0 && newer.known.condition_waits == 1);
    CHECK(newer.known.loans == 0 && newer.later == 0);
    CHECK_EQ(inherit_read_counters(&newer.known, 0), EINVAL);
    CHECK_EQ(inherit_read_counters(&newer.known, 3), EINVAL);
    CHECK_EQ(inherit_read_counters(NULL, sizeof newer), EINVAL);
}
