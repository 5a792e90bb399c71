/* Cycles through a join. */
#include <threads.h>

#include "hangs.h"

/* The joiner holds `lock` and joins the target, which wants it. */
typedef struct {
    actor *joiner, *target;
    void *lock;
} pair;

static pair new_pair(void)
{
    pair p = {new_actor(), new_actor(), new_lock()};
    DOES(p.joiner, take, p.lock);
    return p;
}

static pair join_then_lock(int (*joins)(void *))
{
    pair p = new_pair();
    BLOCKS(p.joiner, joins, p.target);
    DOES(p.target, take, p.lock);
    return p;
}

static pair lock_then_join(int (*joins)(void *))
{
    pair p = new_pair();
    BLOCKS(p.target, take, p.lock);
    begin(p.joiner, joins, p.target);
    RESUMES(p.target);
    return p;
}

/* The loan goes back to the joiner, and to nobody else. */
static void finish(pair p)
{
    actor *bystander = blocked_in(pass_through, p.lock);
    STAYS_BLOCKED(p.joiner);
    DOES(p.target, give, p.lock);
    begin(p.target, NULL, NULL);
    RESUMES(p.joiner);
    STAYS_BLOCKED(bystander);
    DOES(p.joiner, give, p.lock);
    RESUMES(bystander);
}

CASE(join_comes_first, glibc_hangs preload loans=1)
{
    finish(join_then_lock(join_actor));
}

CASE(join_comes_last, glibc_hangs preload loans=1)
{
    finish(lock_then_join(join_actor));
}

static int join_as_c11(void *other)
{
    return thrd_join(((actor *)other)->thread, NULL);
}

CASE(c11_join, glibc_hangs preload loans=2)
{
    finish(join_then_lock(join_as_c11));
    finish(lock_then_join(join_as_c11));
}

static int join_without_deadline(void *other)
{
    return pthread_timedjoin_np(((actor *)other)->thread, NULL, NULL);
}

CASE(null_deadline_is_untimed, glibc_hangs preload loans=1)
{
    finish(join_then_lock(join_without_deadline));
}

CASE(target_borrows_again_and_again, glibc_hangs preload loans=10)
{
    account *shared = new_account();
    actor *joiner = new_actor(), *target = new_actor();
    DOES(joiner, take, shared->lock);
    BLOCKS(joiner, join_actor, target);
    REPEAT(10) DOES(target, visit, shared);
    begin(target, NULL, NULL);
    RESUMES(joiner);
    CHECK_EQ(shared->visits, 10);
}

static int give_and_exit(void *lock)
{
    OK(give(lock));
    pthread_exit(NULL);
}

static void step(actor *self, int (*call)(void *), void *argument)
{
    begin(self, call, argument);
    is_blocked(self);
}

/* The first holds a lock and joins the second, which joins the third, which wants the lock. */
CASE(two_joins_and_a_lock, glibc_hangs preload loans=3)
{
    REPEAT(3) {
        pair p = new_pair();
        actor *middle = new_actor();
        for (int turn = round; turn < round + 3; turn++) {
            if (turn % 3 == 0)
                step(p.joiner, join_actor, middle);
            else if (turn % 3 == 1)
                step(middle, join_actor, p.target);
            else
                step(p.target, take, p.lock);
        }
        RESUMES(p.target);
        STAYS_BLOCKED(middle);
        retire_afterwards(middle);
        finish(p);
    }
}

/* The target wants the lock of a third thread, which wants the joiner's. The join closes the cycle,
 * so the third borrows. */
CASE(two_locks_and_a_join, glibc_hangs preload loans=1)
{
    pair p = new_pair();
    actor *third = new_actor();
    void *other = new_lock();
    DOES(third, take, other);
    BLOCKS(p.target, pass_through, other);
    BLOCKS(third, take, p.lock);
    begin(p.joiner, join_actor, p.target);
    RESUMES(third);
    /* It conveys the loan, so the target must not get it yet. */
    DOES(third, give, other);
    STAYS_BLOCKED(p.target);
    DOES(third, give, p.lock);
    RESUMES(p.target);
    begin(p.target, NULL, NULL);
    RESUMES(p.joiner);
    CHECK(is_held(p.lock) && !is_held(other));
}

CASE(borrower_exits_with_the_loan, glibc_hangs preload loans=1)
{
    pair p = join_then_lock(join_actor);
    begin(p.target, NULL, NULL);
    RESUMES(p.joiner);
    DOES(p.joiner, give, p.lock);
    check_usable(p.lock);
}

static pthread_key_t key;

static void visit_at_exit(void *shared)
{
    OK(visit(shared));
}

static void *visit_now_and_at_exit(void *shared)
{
    OK(visit(shared));
    OK(pthread_setspecific(key, shared));
    return NULL;
}

CASE(target_locks_in_a_destructor, glibc_hangs preload loans=2)
{
    account *shared = new_account();
    OK(pthread_key_create(&key, visit_at_exit));
    OK(take(shared->lock));
    join(spawn(visit_now_and_at_exit, shared));
    CHECK_EQ(shared->visits, 2);
}

static void borrow_from_own_joiner(void)
{
    actor self = {.thread = pthread_self()}, *joiner = new_actor();
    void *lock = new_lock();
    DOES(joiner, take, lock);
    BLOCKS(joiner, join_actor, &self);
    OK(pass_through(lock));
    STAYS_BLOCKED(joiner);
    OK(pthread_cancel(joiner->thread));
    check_cancelled(joiner);
}

/* A fork gives the thread a new id. */
CASE(target_is_the_first_thread, glibc_hangs preload loans=1)
{
    borrow_from_own_joiner();
    IN_CHILD(fork(), borrow_from_own_joiner());
}

static atomic_bool cleaned_up, parks_in_clean_up;

static void clean_up(void *lock)
{
    cleaned_up = true;
    if (parks_in_clean_up)
        park();
    OK(give(lock));
}

static pair cancelled;

static int join_with_clean_up(void *other)
{
    pthread_cleanup_push(clean_up, cancelled.lock);
    join_actor(other);
    pthread_cleanup_pop(false);
    return -1;
}

CASE(cancelled_joiner_waits_for_its_loan, glibc_hangs preload loans=1)
{
    pair p = cancelled = new_pair();
    BLOCKS(p.joiner, join_with_clean_up, p.target);
    DOES(p.target, take, p.lock);
    OK(pthread_cancel(p.joiner->thread));
    linger();
    CHECK(!cleaned_up);
    DOES(p.target, give, p.lock);
    check_cancelled(p.joiner);
    CHECK(cleaned_up && !is_held(p.lock));
    retire(p.target);
}

static int cancel_and_pass_through(void *argument)
{
    pair *p = argument;
    OK(pthread_cancel(p->joiner->thread));
    return pass_through(p->lock);
}

CASE(joiner_on_its_way_out_does_not_lend, glibc preload loans=0)
{
    for (int round = 0; round < 50; round++) {
        pair p = cancelled = new_pair();
        BLOCKS(p.joiner, join_with_clean_up, p.target);
        DOES(p.target, cancel_and_pass_through, &p);
        check_cancelled(p.joiner);
    }
}

static int join_uncancellably(void *other)
{
    OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL));
    return join_actor(other);
}

CASE(joiner_that_ignores_its_cancellation_lends, glibc_hangs preload loans=1)
{
    pair p = new_pair();
    BLOCKS(p.joiner, join_uncancellably, p.target);
    DOES(p.target, cancel_and_pass_through, &p);
}

static void join_in_clean_up(void *other)
{
    cleaned_up = true;
    OK(join_actor(other));
}

static int idle_with_joining_clean_up(void *other)
{
    sem_t never;
    OK(sem_init(&never, 0, 0));
    pthread_cleanup_push(join_in_clean_up, other);
    sem_wait(&never);
    pthread_cleanup_pop(false);
    return -1;
}

/* A thread that is acting on its cancellation cannot be cancelled again, whichever call comes last. */
CASE(join_in_a_clean_up_handler_lends, glibc_hangs preload loans=2)
{
    for (int joins_first = 0; joins_first < 2; joins_first++) {
        pair p = new_pair();
        cleaned_up = false;
        BLOCKS(p.joiner, idle_with_joining_clean_up, p.target);
        if (!joins_first)
            BLOCKS(p.target, pass_through, p.lock);
        OK(pthread_cancel(p.joiner->thread));
        if (joins_first) {
            WAIT_UNTIL(cleaned_up);
            STAYS_BLOCKED(p.joiner);
            begin(p.target, pass_through, p.lock);
        }
        RESUMES(p.target);
        begin(p.target, NULL, NULL);
        check_cancelled(p.joiner);
    }
}

CASE(cancelled_join_leaves_no_edge, glibc preload loans=0)
{
    pair p = cancelled = new_pair();
    parks_in_clean_up = true;
    BLOCKS(p.joiner, join_with_clean_up, p.target);
    OK(pthread_cancel(p.joiner->thread));
    WAIT_UNTIL(cleaned_up);
    BLOCKS(p.target, pass_through, p.lock);
    unparked = true;
    RESUMES(p.target);
    check_cancelled(p.joiner);
    retire(p.target);
}

static int cancel_self_and_join(void *other)
{
    OK(pthread_cancel(pthread_self()));
    return join_with_clean_up(other);
}

CASE(pending_cancellation_is_no_deadlock, glibc preload loans=0)
{
    pair p = cancelled = new_pair();
    BLOCKS(p.target, pass_through, p.lock);
    begin(p.joiner, cancel_self_and_join, p.target);
    check_cancelled(p.joiner);
    RESUMES(p.target);
}

static int try_join(void *other)
{
    return pthread_tryjoin_np(((actor *)other)->thread, NULL);
}

static int join_briefly(void *other)
{
    struct timespec deadline = in_ms(CLOCK_REALTIME, BRIEF_MS);
    return pthread_timedjoin_np(((actor *)other)->thread, NULL, &deadline);
}

static int join_within_an_hour(void *other)
{
    struct timespec deadline = in_ms(CLOCK_MONOTONIC, HOUR_MS);
    return pthread_clockjoin_np(((actor *)other)->thread, NULL, CLOCK_MONOTONIC, &deadline);
}

static int join_on_bad_clock(void *other)
{
    return pthread_clockjoin_np(((actor *)other)->thread, NULL, CLOCK_THREAD_CPUTIME_ID, NULL);
}

CASE(joins_that_end_by_themselves, glibc preload loans=0)
{
    pair p = new_pair();
    BLOCKS(p.target, pass_through, p.lock);
    FAILS(p.joiner, try_join, p.target, EBUSY);
    FAILS(p.joiner, join_briefly, p.target, ETIMEDOUT);
    FAILS(p.joiner, join_on_bad_clock, p.target, EINVAL);
    FAILS(p.joiner, join_actor, p.joiner, EDEADLK);
    OK(pthread_detach(p.target->thread));
    FAILS(p.joiner, join_actor, p.target, EINVAL);
    FAILS(p.joiner, join_as_c11, p.target, thrd_error);
    STAYS_BLOCKED(p.target);
    DOES(p.joiner, give, p.lock);
    RESUMES(p.target);
}

CASE(timed_joiner_does_not_lend, glibc preload loans=0)
{
    pair p = new_pair();
    BLOCKS(p.joiner, join_within_an_hour, p.target);
    BLOCKS(p.target, take, p.lock);
    linger();
    STAYS_BLOCKED(p.target);
}

CASE(only_a_waiter_of_the_cycle_borrows, glibc preload loans=0)
{
    pair p = new_pair();
    actor *early = blocked_in(pass_through, p.lock);
    BLOCKS(p.joiner, join_actor, p.target);
    actor *late = blocked_in(pass_through, p.lock);
    FAILS(p.target, try_take, p.lock, EBUSY);
    FAILS(p.target, take_briefly, p.lock, ETIMEDOUT);
    begin(p.target, NULL, NULL);
    RESUMES(p.joiner);
    STAYS_BLOCKED(early);
    DOES(p.joiner, give, p.lock);
    RESUMES(early);
    RESUMES(late);
}

/* Rule 6: the loan goes back for the join, and the borrower has the lock again afterwards. */
static void join_as_borrower(int (*joins)(void *))
{
    cycle c = lend(new_lock(), new_lock());
    actor *target = new_actor();
    DOES(c.borrower, give, c.conveyor);
    BLOCKS(c.borrower, joins, target);
    RESUMES(c.lender);
    begin(target, NULL, NULL);
    linger();
    STAYS_BLOCKED(c.borrower);
    DOES(c.lender, give, c.lent);
    RESUMES(c.borrower);
    CHECK(is_held(c.lent));
    DOES(c.borrower, give, c.lent);
    CHECK(!is_held(c.lent));
}

CASE(borrower_joins, glibc_hangs preload loans=2)
{
    join_as_borrower(join_actor);
    join_as_borrower(join_within_an_hour);
}

CASE(cancelled_borrower_has_its_lock_again, glibc_hangs preload loans=1)
{
    cycle c = lend(new_lock(), new_lock());
    cancelled.lock = c.lent;
    DOES(c.borrower, give, c.conveyor);
    BLOCKS(c.borrower, join_with_clean_up, new_actor());
    RESUMES(c.lender);
    OK(pthread_cancel(c.borrower->thread));
    linger();
    CHECK(!cleaned_up);
    DOES(c.lender, give, c.lent);
    check_cancelled(c.borrower);
    CHECK(cleaned_up && !is_held(c.lent));
}

CASE(borrower_joins_its_lender, glibc_hangs preload loans=1)
{
    cycle c = lend(new_lock(), new_lock());
    DOES(c.borrower, give, c.conveyor);
    BLOCKS(c.borrower, join_actor, c.lender);
    RESUMES(c.lender);
    begin(c.lender, give_and_exit, c.lent);
    RESUMES(c.borrower);
    CHECK(is_held(c.lent));
}

static void *handlers_lock;
static atomic_bool handler_holds;

static void hold_and_park(void)
{
    OK(take(handlers_lock));
    handler_holds = true;
    park();
    OK(give(handlers_lock));
}

CASE(handler_on_the_joiner_does_not_lend, glibc preload loans=0)
{
    pair p = new_pair();
    handlers_lock = new_lock();
    BLOCKS(p.joiner, join_actor, p.target);
    interrupt(p.joiner->thread, hold_and_park);
    WAIT_UNTIL(handler_holds);
    BLOCKS(p.target, pass_through, handlers_lock);
    linger();
    STAYS_BLOCKED(p.target);
    unparked = true;
    RESUMES(p.target);
    begin(p.target, NULL, NULL);
    RESUMES(p.joiner);
}

static void check_ring_is_reported(int size)
{
    actor *ring[] = {new_actor(), new_actor(), new_actor()};
    for (int i = 0; i < size - 1; i++)
        BLOCKS(ring[i], join_actor, ring[i + 1]);
    CHECK(!has_reported());
    begin(ring[size - 1], join_actor, ring[0]);
    /* Some versions of glibc refuse the second of two joins. */
    WAIT_UNTIL(has_reported() || ring[size - 1]->finished);
    if (!is_blocked(ring[size - 1]))
        CHECK(size == 2 && result_of(ring[1]) == EDEADLK);
    STAYS_BLOCKED(ring[0]);
}

CASE(two_joins_are_reported, preload loans=0)
{
    check_ring_is_reported(2);
}

CASE(three_joins_are_reported, preload loans=0)
{
    check_ring_is_reported(3);
}
