/* Loans, conveyors and release flags. */
#include "locks.h"

static void ring(int size)
{
    actor *members[size];
    void *locks[size];
    int last = size - 1;
    for (int i = 0; i < size; i++)
        DOES(members[i] = new_actor(), take, locks[i] = new_lock());
    for (int i = 0; i < last; i++)
        BLOCKS(members[i], take, locks[i + 1]);
    DOES(members[last], take, locks[0]);
    for (int i = last; i >= 0; i--) {
        if (i > 0)
            STAYS_BLOCKED(members[i - 1]);
        DOES(members[i], give, locks[(i + 1) % size]);
        DOES(members[i], give, locks[i]);
        retire(members[i]);
        if (i > 0)
            RESUMES(members[i - 1]);
    }
    for (int i = 0; i < size; i++)
        OK(destroy(locks[i]));
}

CASE(rings_of_2_to_20, shared static preload glibc_hangs loans=19)
{
    for (int size = 2; size <= 20; size++)
        ring(size);
}

CASE(ring_of_1000, shared preload glibc_hangs loans=1)
{
    ring(1000);
}

CASE(conveyor_released_before_its_loan, shared preload glibc_hangs loans=1)
{
    actor *borrower = new_actor();
    release_conveyor_early(borrower, borrower);
}

CASE(acquire_clears_the_release_flag, shared preload glibc_hangs loans=1)
{
    cycle c = lend(new_lock(), new_lock());
    DOES(c.borrower, give, c.conveyor);
    DOES(c.borrower, take, c.conveyor);
    unwind(c);
}

CASE(flagged_release_waits_for_the_last_loan, shared preload glibc_hangs loans=2)
{
    cycle c = lend(new_lock(), new_lock());
    actor *other = new_actor();
    void *second = new_lock();
    DOES(other, take, second);
    BLOCKS(other, take, c.conveyor);
    DOES(c.borrower, try_take, second); /* A borrower's try may borrow. */
    DOES(c.borrower, give, c.conveyor);
    DOES(c.borrower, give, c.lent);
    STAYS_BLOCKED(c.lender);
    STAYS_BLOCKED(other);
    DOES(c.borrower, give, second);
    WAIT_UNTIL(c.lender->finished || other->finished);
}

CASE(other_releases_are_real_during_a_loan, shared preload glibc_hangs loans=1)
{
    cycle c = open_cycle(new_lock(), new_lock());
    void *other = new_lock();
    DOES(c.borrower, take, other);
    DOES(c.borrower, take, c.lent);
    DOES(c.borrower, give, other);
    CHECK(!is_held(other));
    unwind(c);
}

CASE(third_thread_waits_on_a_lent_lock, shared preload glibc_hangs loans=1)
{
    cycle c = lend(new_lock(), new_lock());
    actor *third = new_actor();
    BLOCKS(third, take, c.lent);
    DOES(c.borrower, give, c.lent);
    DOES(c.borrower, give, c.conveyor);
    RESUMES(c.lender);
    STAYS_BLOCKED(third);
    DOES(c.lender, give, c.lent);
    RESUMES(third);
}

CASE(loan_of_a_lent_lock, shared preload glibc_hangs loans=2)
{
    cycle c = lend(new_lock(), new_lock());
    actor *third = new_actor();
    void *outer = new_lock();
    DOES(third, take, outer);
    BLOCKS(c.borrower, take, outer);
    DOES(third, take, c.lent);
    DOES(third, give, outer);
    STAYS_BLOCKED(c.borrower);
    STAYS_BLOCKED(c.lender);
    DOES(third, give, c.lent);
    RESUMES(c.borrower);
    unwind(c);
}

CASE(recursion_on_a_lent_lock, shared preload glibc_hangs loans=1)
{
    cycle c = lend(new_recursive_lock(), new_recursive_lock());
    DOES(c.borrower, take, c.lent);
    DOES(c.borrower, give, c.conveyor);
    DOES(c.borrower, give, c.lent);
    STAYS_BLOCKED(c.lender);
    DOES(c.borrower, give, c.lent);
    finish_lender(c);
}

CASE(try_and_timed_do_not_borrow, shared preload glibc loans=0)
{
    cycle c = open_cycle(new_lock(), new_lock());
    FAILS(c.borrower, try_take, c.lent, EBUSY);
    FAILS(c.borrower, take_briefly, c.lent, ETIMEDOUT);
    DOES(c.borrower, give, c.conveyor);
    finish_lender(c);
}

static int take_patiently(void *lock)
{
    return take_within(lock, 500);
}

CASE(timed_waiter_does_not_lend, shared preload glibc loans=0)
{
    actor *timed = new_actor(), *closer = new_actor();
    void *a = new_lock(), *b = new_lock();
    DOES(timed, take, a);
    DOES(closer, take, b);
    is_blocked(begin(timed, take_patiently, b)); /* On a slow machine it may be over already. */
    BLOCKS(closer, take, a);
    CHECK_EQ(result_of(timed), ETIMEDOUT);
    DOES(timed, give, a);
    RESUMES(closer);
}
