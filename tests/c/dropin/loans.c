/* Loans that meet the idioms of glibc programs: shared conditions, semaphores and handlers. */
#include "states.h"

static monitor shared_monitor(void *lock)
{
    monitor self = {malloc(sizeof(pthread_cond_t)), lock};
    pthread_condattr_t attributes;
    OK(pthread_condattr_init(&attributes));
    OK(pthread_condattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED));
    OK(pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC));
    OK(pthread_cond_init(self.cond, &attributes));
    return self;
}

static int await_timeout(void *argument)
{
    monitor *self = argument;
    struct timespec deadline = in_ms(CLOCK_MONOTONIC, 20);
    int status;
    while ((status = pthread_cond_timedwait(self->cond, self->lock, &deadline)) == 0)
        ;
    struct timespec now = in_ms(CLOCK_MONOTONIC, 0);
    CHECK(now.tv_sec > deadline.tv_sec || (now.tv_sec == deadline.tv_sec && now.tv_nsec >= deadline.tv_nsec));
    return status;
}

CASE(shared_wait_with_a_borrowed_mutex_times_out, preload loans>=1)
{
    cycle c = lend(new_lock(), new_lock());
    monitor shared = shared_monitor(c.lent);
    FAILS(c.borrower, await_timeout, &shared, ETIMEDOUT);
    unwind(c);
}

CASE(relock_of_a_borrowed_mutex_needs_one_unlock, preload loans=1)
{
    cycle c = lend(new_lock(), new_lock());
    BLOCKS(c.borrower, take, c.lent);
    OK(give(c.lent));
    RESUMES(c.borrower);
    DOES(c.borrower, give, c.lent);
    DOES(c.borrower, give, c.conveyor);
    RESUMES(c.lender);
}

/* A semaphore that is locked again has let its waiter through, even if that one has yet to run.
 * So it has on glibc, but there an assertion about `__owner` may lose this race. */
CASE(second_post_takes_nothing_from_a_queued_waiter, preload loans=0)
{
    REPEAT(20) {
        void *lock = new_lock();
        OK(take(lock));
        actor *waiter = queued_in(take, lock);
        do
            OK(give(lock));
        while (try_take(lock) == 0);
        OK(give(lock));
        OK(take(lock));
        WAIT_UNTIL(waiter->finished);
        RESUMES(waiter);
        retire(waiter);
    }
}

static void *wanted;
static atomic_bool inside;

static void lock_wanted(void)
{
    OK(take(wanted));
    inside = true;
    park();
    OK(give(wanted));
}

CASE(handler_locks_what_its_thread_is_queued_for, glibc preload loans=0)
{
    wanted = new_recursive_lock();
    OK(take(wanted));
    actor *waiter = queued_in(take, wanted);
    interrupt(waiter->thread, lock_wanted);
    wait_until_asleep(waiter->tid);
    OK(give(wanted));
    WAIT_UNTIL(inside);
    CHECK(is_held(wanted));
    unparked = true;
    RESUMES(waiter);
    DOES(waiter, give, wanted);
    CHECK(!is_held(wanted));
}
