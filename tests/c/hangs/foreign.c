/* Cycles through robust and priority-inheritance mutexes, which stay glibc's. */
#include <linux/futex.h>

#include "rwlocks.h"

static const int types[] = {PTHREAD_MUTEX_NORMAL, PTHREAD_MUTEX_RECURSIVE, PTHREAD_MUTEX_ERRORCHECK};

static void *normal(int features)
{
    return new_foreign(features, PTHREAD_MUTEX_NORMAL);
}

static int make_consistent(void *mutex)
{
    return pthread_mutex_consistent(mutex);
}

static void invert(void *lent, void *conveyor)
{
    cycle c = lend(lent, conveyor);
    CHECK(is_held(lent));
    unwind(c);
    OK(destroy(lent));
    OK(destroy(conveyor));
    retire(c.lender);
    retire(c.borrower);
}

/* On glibc the first of these hangs, and those that check errors and inherit priority abort. */
CASE(inversions, preload glibc_hangs loans=27)
{
    FOR_EACH_PRIVATE_MIX(lent)
        FOR_EACH_PRIVATE_MIX(conveyor)
            for (int i = 0; i < COUNT(types); i++)
                invert(new_foreign(lent, types[i]), new_foreign(conveyor, types[i]));
}

CASE(priority_inheritance_inversion, preload glibc_hangs loans=1)
{
    invert(normal(INHERITS), normal(INHERITS));
}

CASE(inversions_with_a_plain_mutex, preload glibc_hangs loans=6)
{
    FOR_EACH_PRIVATE_MIX(features) {
        invert(normal(features), new_lock());
        invert(new_lock(), normal(features));
    }
}

CASE(process_shared_ones_stay_out, glibc preload loans=0)
{
    FOR_EACH_PRIVATE_MIX(features) {
        cycle c = open_cycle(normal(features | SHARED), new_lock());
        BLOCKS(c.borrower, take, c.lent);
        keeps_waiting(c.borrower);
    }
}

CASE(try_and_timed_calls_close_no_cycle, glibc preload loans=0)
{
    FOR_EACH_PRIVATE_MIX(features) {
        cycle c = open_cycle(normal(features), new_lock());
        FAILS(c.borrower, try_take, c.lent, EBUSY);
        FAILS(c.borrower, take_briefly, c.lent, ETIMEDOUT);
        DOES(c.borrower, give, c.conveyor);
        finish_lender(c);
    }
}

CASE(running_owner_does_not_lend, glibc preload loans=0)
{
    FOR_EACH_PRIVATE_MIX(features) {
        void *mutex = normal(features);
        actor *waiter = new_actor();
        OK(take(mutex));
        DOES(waiter, take, normal(features));
        BLOCKS(waiter, take, mutex);
        keeps_waiting(waiter);
        OK(give(mutex));
        RESUMES(waiter);
    }
}

static void check_relocks(actor *holder, void *mutex, int type)
{
    if (type == PTHREAD_MUTEX_RECURSIVE) {
        DOES(holder, take, mutex);
        DOES(holder, try_take, mutex);
        DOES(holder, take_briefly, mutex);
        for (int i = 0; i < 3; i++)
            DOES(holder, give, mutex);
    } else if (type == PTHREAD_MUTEX_ERRORCHECK) {
        FAILS(holder, take, mutex, EDEADLK);
        FAILS(holder, take_briefly, mutex, EDEADLK);
    } else {
        FAILS(holder, try_take, mutex, EBUSY);
        FAILS(holder, take_briefly, mutex, ETIMEDOUT);
    }
    CHECK_EQ(give(mutex), EPERM);
    CHECK(is_held(mutex));
}

CASE(types_for_an_owner, glibc preload loans=0)
{
    actor *owner = new_actor();
    FOR_EACH_PRIVATE_MIX(features) {
        for (int i = 0; i < COUNT(types); i++) {
            void *mutex = new_foreign(features, types[i]);
            DOES(owner, take, mutex);
            check_relocks(owner, mutex, types[i]);
            FAILS(owner, make_consistent, mutex, EINVAL);
            DOES(owner, give, mutex);
            FAILS(owner, give, mutex, EPERM);
        }
    }
}

CASE(types_for_a_borrower, preload glibc_hangs loans=9)
{
    FOR_EACH_PRIVATE_MIX(features) {
        for (int i = 0; i < COUNT(types); i++) {
            cycle c = lend(new_foreign(features, types[i]), new_lock());
            check_relocks(c.borrower, c.lent, types[i]);
            FAILS(c.borrower, make_consistent, c.lent, EINVAL);
            DOES(c.borrower, give, c.conveyor);
            STAYS_BLOCKED(c.lender);
            DOES(c.borrower, give, c.lent);
            FAILS(c.borrower, give, c.lent, EPERM);
            finish_lender(c);
        }
    }
}

CASE(borrower_tries_a_second_lock_of_its_lender, preload glibc_hangs loans=9)
{
    FOR_EACH_PRIVATE_MIX(features) {
        cycle c = {new_actor(), new_actor(), new_lock(), new_lock()};
        void *second = normal(features);
        DOES(c.lender, take, second);
        DOES(c.lender, take, c.lent);
        DOES(c.borrower, take, c.conveyor);
        BLOCKS(c.lender, take, c.conveyor);
        DOES(c.borrower, take, c.lent);
        DOES(c.borrower, try_take, second);
        DOES(c.borrower, give, second);
        DOES(c.borrower, take_briefly, second);
        DOES(c.borrower, give, second);
        unwind(c);
    }
}

CASE(owner_dies_under_a_waiter, glibc preload loans=0)
{
    for (int features = ROBUST; features <= (ROBUST | INHERITS); features += INHERITS) {
        void *mutex = normal(features);
        actor *owner = new_actor(), *waiter = new_actor();
        DOES(owner, take, mutex);
        DOES(waiter, take, new_lock());
        BLOCKS(waiter, take, mutex);
        retire(owner);
        CHECK_EQ(result_of(waiter), EOWNERDEAD);
        DOES(waiter, make_consistent, mutex);
        retire(waiter);
        CHECK_EQ(take(mutex), EOWNERDEAD);
        OK(give(mutex));
        for (int i = 0; i < 2; i++) {
            CHECK_EQ(take(mutex), ENOTRECOVERABLE);
            CHECK_EQ(take_briefly(mutex), ENOTRECOVERABLE);
        }
    }
}

CASE(borrower_of_an_inconsistent_mutex_is_told, preload glibc_hangs loans=2)
{
    for (int features = ROBUST; features <= (ROBUST | INHERITS); features += INHERITS) {
        cycle c = {new_actor(), new_actor(), new_foreign(features, PTHREAD_MUTEX_RECURSIVE), new_lock()};
        actor *doomed = new_actor();
        DOES(doomed, take, c.lent);
        retire(doomed);
        FAILS(c.lender, take, c.lent, EOWNERDEAD);
        DOES(c.borrower, take, c.conveyor);
        BLOCKS(c.lender, take, c.conveyor);
        FAILS(c.borrower, take, c.lent, EOWNERDEAD);
        DOES(c.borrower, make_consistent, c.lent);
        DOES(c.borrower, give, c.lent);
        DOES(c.borrower, give, c.conveyor);
        RESUMES(c.lender);
        DOES(c.lender, make_consistent, c.lent);
        DOES(c.lender, give, c.lent);
        CHECK(!is_held(c.lent));
    }
}

CASE(conveyor_released_early_and_retaken, preload glibc_hangs loans>=3)
{
    FOR_EACH_PRIVATE_MIX(features) {
        cycle c = lend(new_lock(), normal(features));
        DOES(c.borrower, give, c.conveyor);
        keeps_waiting(c.lender);
        DOES(c.borrower, take, c.conveyor);
        DOES(c.borrower, give, c.lent);
        keeps_waiting(c.lender);
        DOES(c.borrower, give, c.conveyor);
        finish_lender(c);
    }
}

static int take_both(void *argument)
{
    cycle *c = argument;
    OK(take(c->conveyor));
    OK(take(c->lent));
    OK(give(c->lent));
    return give(c->conveyor);
}

/* The third thread closes a cycle of owners while the borrower runs, so it can neither borrow nor
 * wait in the kernel: glibc would abort. Its place in the queue gets it the conveyor. */
CASE(third_thread_closes_a_cycle_during_a_loan, preload loans>=1)
{
    for (int round = 0; round < 4; round++) {
        int type = round % 2 ? PTHREAD_MUTEX_ERRORCHECK : PTHREAD_MUTEX_RECURSIVE;
        cycle c = {new_actor(), new_actor(), new_foreign(INHERITS, type), new_foreign(INHERITS, type)};
        actor *third = new_actor();
        DOES(c.borrower, take, c.conveyor);
        BLOCKS(third, take_both, &c);
        DOES(c.lender, take, c.lent);
        BLOCKS(c.lender, take, c.conveyor);
        DOES(c.borrower, take, c.lent);
        DOES(c.borrower, give, c.conveyor);
        keeps_waiting(third);
        STAYS_BLOCKED(c.lender);
        DOES(c.borrower, give, c.lent);
        RESUMES(c.lender);
        DOES(c.lender, give, c.conveyor);
        DOES(c.lender, give, c.lent);
        RESUMES(third);
    }
}

static void wait_with_a_borrowed_mutex(int features, int sharing)
{
    cycle c = lend(normal(features), new_lock());
    monitor m = new_monitor(c.lent);
    pthread_condattr_t attributes;
    OK(pthread_condattr_init(&attributes));
    OK(pthread_condattr_setpshared(&attributes, sharing));
    OK(pthread_cond_init(m.cond, &attributes));
    DOES(c.borrower, give, c.conveyor);
    begin(c.borrower, await, &m);
    RESUMES(c.lender);
    OK(notify(&m));
    keeps_waiting(c.borrower);
    DOES(c.lender, give, c.lent);
    RESUMES(c.borrower);
    CHECK(is_held(c.lent));
    DOES(c.borrower, give, c.lent);
    CHECK(!is_held(c.lent));
}

CASE(condition_wait_with_a_borrowed_mutex, preload glibc_hangs loans=6)
{
    FOR_EACH_PRIVATE_MIX(features) {
        wait_with_a_borrowed_mutex(features, PTHREAD_PROCESS_PRIVATE);
        wait_with_a_borrowed_mutex(features, PTHREAD_PROCESS_SHARED);
    }
}

CASE(loan_is_returned_for_a_condition_wait, preload glibc_hangs loans>=3)
{
    FOR_EACH_PRIVATE_MIX(features) {
        cycle c = lend(new_foreign(features, PTHREAD_MUTEX_RECURSIVE), new_lock());
        monitor m = new_monitor(c.conveyor);
        DOES(c.borrower, take, c.lent);
        begin(c.borrower, await, &m);
        RESUMES(c.lender);
        OK(notify(&m));
        DOES(c.lender, give, c.conveyor);
        keeps_waiting(c.borrower);
        DOES(c.lender, give, c.lent);
        RESUMES(c.borrower);
        for (int i = 0; i < 2; i++) {
            CHECK(is_held(c.lent));
            DOES(c.borrower, give, c.lent);
        }
        CHECK(!is_held(c.lent));
    }
}

static int pass_and_exit(void *mutex)
{
    OK(pass_through(mutex));
    pthread_exit(NULL);
}

CASE(owner_joins_a_waiter, preload glibc_hangs loans=6)
{
    FOR_EACH_PRIVATE_MIX(features) {
        for (int joins_first = 0; joins_first < 2; joins_first++) {
            void *mutex = normal(features);
            actor *owner = new_actor(), *waiter = new_actor();
            DOES(owner, take, mutex);
            if (joins_first) {
                BLOCKS(owner, joins, waiter);
                begin(waiter, pass_and_exit, mutex);
            } else {
                BLOCKS(waiter, pass_and_exit, mutex);
                begin(owner, joins, waiter);
            }
            RESUMES(owner);
            CHECK(is_held(mutex));
            DOES(owner, give, mutex);
            CHECK(!is_held(mutex));
        }
    }
}

/* When a thread exits, the kernel may write to the mutex that its robust list calls pending. */
static int has_pending_mutex(void *unused)
{
    (void)unused;
    struct robust_list_head *head;
    size_t size;
    OK(syscall(SYS_get_robust_list, 0, &head, &size));
    return head->list_op_pending != NULL;
}

CASE(borrowed_robust_mutex_is_not_left_pending, preload glibc_hangs loans=4)
{
    for (int features = ROBUST; features <= (ROBUST | INHERITS); features += INHERITS) {
        cycle c = open_cycle(normal(features), new_lock());
        void *further = normal(features);
        DOES(c.borrower, take, c.lent);
        DOES(c.borrower, has_pending_mutex, NULL);
        unwind(c);

        /* This borrower has slept in glibc before a join closes the cycle. */
        DOES(c.lender, take, further);
        BLOCKS(c.borrower, take, further);
        begin(c.lender, joins, c.borrower);
        RESUMES(c.borrower);
        DOES(c.borrower, has_pending_mutex, NULL);
        DOES(c.borrower, give, further);
    }
}
