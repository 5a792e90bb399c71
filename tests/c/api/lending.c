/* The condition wait that releases all of the caller's locks. */
#include <sched.h>

#include "locks.h"
#include "refused.h"

static int lends(void *argument)
{
    monitor *self = argument;
    return inherit_cond_lending_wait(self->cond, self->lock);
}

static int lends_for(monitor *self, long ms)
{
    struct timespec deadline = in_ms(CLOCK_MONOTONIC, ms);
    return inherit_cond_timed_lending_wait(self->cond, self->lock, CLOCK_MONOTONIC, &deadline);
}

static int lent(void *lock)
{
    int answer;
    OK(inherit_was_lent(lock, &answer));
    return answer;
}

static int notifies(void *inner)
{
    OK(take(((monitor *)inner)->lock));
    OK(notify(inner));
    return give(((monitor *)inner)->lock);
}

/* Has a new thread take both locks and call `wait`. */
static actor *wait_nested(void *outer, monitor *inner, int (*wait)(void *))
{
    actor *waiter = new_actor();
    DOES(waiter, take, outer);
    DOES(waiter, take, inner->lock);
    BLOCKS(waiter, wait, inner);
    return waiter;
}

CASE(the_plain_wait_keeps_the_signaller_out, shared)
{
    monitor inner = new_monitor(new_lock());
    void *outer = new_lock();
    actor *waiter = wait_nested(outer, &inner, await);
    BLOCKS(new_actor(), take, outer);
    STAYS_BLOCKED(waiter);
}

CASE(the_lending_wait_lets_the_signaller_in, shared static mixed)
{
    monitor inner = new_monitor(new_lock());
    void *outer = new_lock();
    actor *waiter = wait_nested(outer, &inner, lends);
    OK(take(outer));
    OK(notifies(&inner));
    STAYS_BLOCKED(waiter);
    OK(give(outer));
    RESUMES(waiter);
    CHECK(is_held(outer) && is_held(inner.lock));
    CHECK_EQ(result_of(begin(waiter, lent, outer)), 1);
    CHECK_EQ(result_of(begin(waiter, lent, inner.lock)), 1);
}

/* Enough locks to outgrow the thread's record, with releases from deep inside its stack. */
CASE(depths_and_was_lent_are_kept_for_each_lock, shared mixed)
{
    monitor inner = new_monitor(new_recursive_lock());
    actor *waiter = new_actor();
    void *locks[100];
    for (int i = 0; i < COUNT(locks); i++) {
        locks[i] = i == 1 ? inner.lock : new_recursive_lock();
        for (int depth = 0; depth <= i % 3; depth++)
            DOES(waiter, take, locks[i]);
    }
    DOES(waiter, give, locks[0]);
    BLOCKS(waiter, lends, &inner);
    OK(destroy(locks[0]));
    for (int i = 1; i < COUNT(locks); i += 2)
        OK(pass_through(locks[i]));
    OK(notify(&inner));
    RESUMES(waiter);
    for (int i = 1; i < COUNT(locks); i++) {
        CHECK_EQ(result_of(begin(waiter, lent, locks[i])), i % 2);
        for (int depth = 0; depth <= i % 3; depth++)
            DOES(waiter, give, locks[i]);
        OK(destroy(locks[i]));
    }
}

CASE(a_loan_is_returned, shared mixed)
{
    monitor inner = new_monitor(new_lock());
    cycle c = lend(new_recursive_lock(), new_lock());
    DOES(c.borrower, take, c.lent);
    DOES(c.borrower, take, inner.lock);
    BLOCKS(c.borrower, lends, &inner);
    finish_lender(c);
    REFUSED(destroy(c.lent), EBUSY);
    REFUSED(destroy(c.conveyor), EBUSY);
    OK(notify(&inner));
    RESUMES(c.borrower);
    CHECK_EQ(result_of(begin(c.borrower, lent, c.lent)), 1);
    DOES(c.borrower, give, c.lent);
    DOES(c.borrower, give, c.lent);
    OK(destroy(c.lent));
}

CASE(a_retake_borrows, shared mixed)
{
    monitor inner = new_monitor(new_lock());
    void *outer = new_lock(), *middle = new_lock();
    cycle c = {new_actor(), new_actor(), inner.lock, outer};
    DOES(c.borrower, take, outer);
    DOES(c.borrower, take, middle);
    DOES(c.borrower, take, inner.lock);
    BLOCKS(c.borrower, lends, &inner);
    /* The waiter stops at the middle lock, with the outer one taken back. */
    OK(take(middle));
    DOES(c.lender, take, inner.lock);
    OK(notify(&inner));
    STAYS_BLOCKED(c.borrower);
    BLOCKS(c.lender, take, outer);
    OK(give(middle));
    RESUMES(c.borrower);
    unwind(c);
}

static inherit_rwlock *table;

static int writes_then_notifies(void *inner)
{
    OK(inherit_rwlock_acquire_write(table));
    OK(inherit_rwlock_release(table));
    OK(take(((monitor *)inner)->lock));
    REFUSED(inherit_rwlock_destroy(table), EBUSY);
    OK(give(((monitor *)inner)->lock));
    return notifies(inner);
}

CASE(reads_and_an_upgrade_come_back, shared mixed)
{
    monitor inner = new_monitor(new_lock());
    actor *writer = new_actor();
    int answer;
    table = inherit_rwlock_create(0);
    OK(inherit_rwlock_acquire_read(table));
    OK(inherit_rwlock_acquire_read(table));
    OK(inherit_rwlock_acquire_write(table));
    OK(take(inner.lock));
    BLOCKS(writer, writes_then_notifies, &inner);
    OK(lends(&inner));
    RESUMES(writer);
    OK(inherit_rwlock_was_lent(table, &answer));
    CHECK_EQ(answer, 1);
    REFUSED(inherit_rwlock_try_acquire_write(table), EDEADLK);
    for (int i = 0; i < 3; i++)
        OK(inherit_rwlock_release(table));
    OK(inherit_rwlock_destroy(table));
}

static int locks_mutex(void *mutex)
{
    return pthread_mutex_lock(mutex);
}

CASE(a_pthread_mutex_stays_held, shared mixed)
{
    monitor inner = new_monitor(new_lock());
    pthread_mutex_t *mutex = new_mutex(PTHREAD_MUTEX_NORMAL);
    actor *waiter = new_actor();
    DOES(waiter, locks_mutex, mutex);
    DOES(waiter, take, inner.lock);
    BLOCKS(waiter, lends, &inner);
    CHECK_EQ(pthread_mutex_trylock(mutex), EBUSY);
}

CASE(errors_and_timeouts_leave_the_locks_held, shared)
{
    monitor inner = new_monitor(new_lock());
    void *outer = new_lock();
    struct timespec now = in_ms(CLOCK_MONOTONIC, 0);
    OK(take(outer));
    REFUSED(lends(&inner), EPERM);
    OK(take(inner.lock));
    REFUSED(inherit_cond_lending_wait(NULL, inner.lock), EINVAL);
    REFUSED(inherit_cond_lending_wait(inner.cond, NULL), EINVAL);
    REFUSED(inherit_cond_timed_lending_wait(inner.cond, inner.lock, CLOCK_MONOTONIC, NULL), EINVAL);
    REFUSED(inherit_cond_timed_lending_wait(inner.cond, inner.lock, CLOCK_BOOTTIME, &now), EINVAL);
    REFUSED(lends_for(&inner, BRIEF_MS), ETIMEDOUT);
    CHECK(!lent(outer) && !lent(inner.lock));
}

enum { WORKERS = 4, ROUNDS = 3000 };
static monitor rooms[3];
static volatile long entries[COUNT(rooms)];

static void *works(void *seed)
{
    for (int round = 0; round < ROUNDS; round++) {
        int pair[2] = {rand_r(seed) % 3};
        long seen[2];
        pair[1] = (pair[0] + 1 + rand_r(seed) % 2) % 3;
        for (int i = 0; i < 2; i++)
            OK(take(rooms[pair[i]].lock));
        for (int i = 0; i < 2; i++) {
            lent(rooms[pair[i]].lock);
            seen[i] = entries[pair[i]];
            OK(notify(&rooms[pair[i]]));
        }
        int status = lends_for(&rooms[pair[1]], round % 16 == 0);
        CHECK(status == 0 || status == ETIMEDOUT);
        for (int i = 0; i < 2; i++) {
            long before = entries[pair[i]];
            CHECK(lent(rooms[pair[i]].lock) || before == seen[i]);
            sched_yield();
            entries[pair[i]] = before + 1;
            OK(give(rooms[pair[i]].lock));
        }
    }
    return NULL;
}

static void stress(const unsigned flags[COUNT(rooms)])
{
    unsigned seeds[WORKERS] = {1, 2, 3, 4};
    pthread_t workers[WORKERS];
    for (int i = 0; i < COUNT(rooms); i++)
        rooms[i] = new_monitor(inherit_create(flags[i]));
    for (int i = 0; i < WORKERS; i++)
        workers[i] = spawn(works, &seeds[i]);
    for (int i = 0; i < WORKERS; i++)
        join(workers[i]);
    CHECK_EQ(entries[0] + entries[1] + entries[2], 2 * WORKERS * ROUNDS);
}

CASE(stress_loses_no_update, shared mixed)
{
    stress((unsigned[]){0, INHERIT_FIFO, INHERIT_RECURSIVE});
}

CASE(stress_with_priority_locks_loses_no_update, shared)
{
    stress((unsigned[]){0, INHERIT_PRIORITY, INHERIT_PRIORITY | INHERIT_RECURSIVE});
}
