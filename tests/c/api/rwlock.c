/* inherit_rwlock. */
#include "locks.h"
#include "refused.h"

#define ACTOR_CALL(name, function) \
    static int name(void *lock)    \
    {                              \
        return function(lock);     \
    }

ACTOR_CALL(reads, inherit_rwlock_acquire_read)
ACTOR_CALL(writes, inherit_rwlock_acquire_write)
ACTOR_CALL(tries_to_read, inherit_rwlock_try_acquire_read)
ACTOR_CALL(tries_to_write, inherit_rwlock_try_acquire_write)
ACTOR_CALL(leaves, inherit_rwlock_release)

static int reads_briefly(void *lock)
{
    struct timespec deadline = in_ms(CLOCK_MONOTONIC, BRIEF_MS);
    return inherit_rwlock_timed_acquire_read(lock, CLOCK_MONOTONIC, &deadline);
}

static int writes_briefly(void *lock)
{
    struct timespec deadline = in_ms(CLOCK_REALTIME, BRIEF_MS);
    return inherit_rwlock_timed_acquire_write(lock, CLOCK_REALTIME, &deadline);
}

static int writes_patiently(void *lock)
{
    struct timespec deadline = in_ms(CLOCK_MONOTONIC, 3600000);
    return inherit_rwlock_timed_acquire_write(lock, CLOCK_MONOTONIC, &deadline);
}

static int was_lent(void *lock)
{
    int lent;
    OK(inherit_rwlock_was_lent(lock, &lent));
    return lent;
}

#define ANSWERS(self, call, argument, answer) FAILS(self, call, argument, answer)

static inherit_rwlock *new_rwlock(void)
{
    inherit_rwlock *lock = inherit_rwlock_create(0);
    CHECK(lock);
    return lock;
}

CASE(bad_arguments, shared static mixed)
{
    inherit_rwlock *lock = new_rwlock();
    struct timespec time = {0, 0}, bad_time = {0, -1};
    int lent = 7;
    for (int bit = 0; bit < 32; bit++) {
        errno = 0;
        CHECK(!inherit_rwlock_create(1u << bit) && errno == EINVAL);
    }
    int (*calls[])(void *) = {reads, writes, tries_to_read, tries_to_write, reads_briefly, writes_briefly, leaves};
    for (int i = 0; i < COUNT(calls); i++)
        REFUSED(calls[i](NULL), EINVAL);
    REFUSED(inherit_rwlock_destroy(NULL), EINVAL);
    REFUSED(inherit_rwlock_was_lent(NULL, &lent), EINVAL);
    REFUSED(inherit_rwlock_was_lent(lock, NULL), EINVAL);
    REFUSED(inherit_rwlock_timed_acquire_read(lock, CLOCK_MONOTONIC, NULL), EINVAL);
    REFUSED(inherit_rwlock_timed_acquire_read(lock, CLOCK_PROCESS_CPUTIME_ID, &time), EINVAL);
    REFUSED(inherit_rwlock_timed_acquire_write(lock, CLOCK_MONOTONIC, &bad_time), EINVAL);
    CHECK_EQ(lent, 7);
    OK(inherit_rwlock_destroy(lock));
}

static void refuse_stranger(inherit_rwlock *lock)
{
    int lent;
    REFUSED(leaves(lock), EPERM);
    REFUSED(inherit_rwlock_was_lent(lock, &lent), EPERM);
    REFUSED(tries_to_write(lock), EBUSY);
    REFUSED(writes_briefly(lock), ETIMEDOUT);
    REFUSED(inherit_rwlock_destroy(lock), EBUSY);
}

CASE(readers_share_and_a_writer_excludes, shared static mixed loans=0)
{
    inherit_rwlock *lock = new_rwlock();
    actor *holder = new_actor();
    REFUSED(leaves(lock), EPERM);
    DOES(holder, reads, lock);
    refuse_stranger(lock);
    OK(tries_to_read(lock));
    OK(reads_briefly(lock));
    OK(leaves(lock));
    DOES(holder, leaves, lock);

    BLOCKS(holder, writes_patiently, lock);
    OK(leaves(lock));
    RESUMES(holder);
    refuse_stranger(lock);
    REFUSED(tries_to_read(lock), EBUSY);
    REFUSED(reads_briefly(lock), ETIMEDOUT);
    FAILS(holder, writes, lock, EDEADLK);
    FAILS(holder, reads, lock, EDEADLK);
    DOES(holder, leaves, lock);
    OK(inherit_rwlock_destroy(lock));
}

CASE(readers_and_writers_take_turns, shared mixed loans=0)
{
    inherit_rwlock *lock = new_rwlock();
    actor *writer = new_actor(), *newcomer = new_actor(), *next_writer = new_actor();
    OK(reads(lock));
    BLOCKS(writer, writes, lock);
    BLOCKS(newcomer, reads, lock);
    BLOCKS(next_writer, writes, lock);
    OK(reads(lock));
    OK(leaves(lock));
    STAYS_BLOCKED(writer);
    OK(leaves(lock));
    RESUMES(writer);
    STAYS_BLOCKED(newcomer);
    DOES(writer, leaves, lock);
    RESUMES(newcomer);
    STAYS_BLOCKED(next_writer);
    DOES(newcomer, leaves, lock);
    RESUMES(next_writer);
}

/* Stops one acquire short of a loan of the rwlock, which the lender gets with `holds`. */
static cycle open_rwlock_cycle(int (*holds)(void *))
{
    cycle c = {new_actor(), new_actor(), new_rwlock(), new_lock()};
    DOES(c.borrower, take, c.conveyor);
    DOES(c.lender, holds, c.lent);
    BLOCKS(c.lender, take, c.conveyor);
    return c;
}

/* For when the borrower has let go of both. */
static void finish_rwlock_lender(cycle c)
{
    RESUMES(c.lender);
    ANSWERS(c.lender, was_lent, c.lent, 1);
    ANSWERS(c.lender, was_lent, c.lent, 0);
    DOES(c.lender, leaves, c.lent);
    OK(inherit_rwlock_destroy(c.lent));
}

static void unwind_rwlock(cycle c)
{
    DOES(c.borrower, give, c.conveyor);
    STAYS_BLOCKED(c.lender);
    DOES(c.borrower, leaves, c.lent);
    finish_rwlock_lender(c);
}

CASE(inversions_with_a_lock_are_lent, shared static mixed loans=3)
{
    int (*pairs[][2])(void *) = {{reads, writes}, {writes, reads}, {writes, writes}};
    for (int i = 0; i < COUNT(pairs); i++) {
        cycle c = open_rwlock_cycle(pairs[i][0]);
        FAILS(c.borrower, tries_to_write, c.lent, EBUSY);
        FAILS(c.borrower, writes_briefly, c.lent, ETIMEDOUT);
        DOES(c.borrower, pairs[i][1], c.lent);
        REFUSED(tries_to_read(c.lent), EBUSY);
        unwind_rwlock(c);
    }
}

CASE(a_running_reader_puts_off_the_loan, shared mixed loans=1)
{
    cycle c = open_rwlock_cycle(reads);
    OK(reads(c.lent));
    BLOCKS(c.borrower, writes, c.lent);
    CHECK(!was_lent(c.lent));
    OK(leaves(c.lent));
    RESUMES(c.borrower);
    unwind_rwlock(c);
}

CASE(two_upgrades_write_one_after_the_other, shared mixed loans=2)
{
    inherit_rwlock *lock = new_rwlock();
    actor *first = new_actor();
    OK(reads(lock));
    DOES(first, reads, lock);
    BLOCKS(first, writes, lock);
    OK(writes(lock));
    CHECK(!was_lent(lock));
    OK(leaves(lock));
    STAYS_BLOCKED(first);
    OK(leaves(lock));
    RESUMES(first);
    ANSWERS(first, was_lent, lock, 1);
    DOES(first, leaves, lock);
    OK(tries_to_read(lock));
    OK(leaves(lock));
    DOES(first, leaves, lock);
    OK(inherit_rwlock_destroy(lock));
}

CASE(a_condition_wait_returns_the_loan, shared mixed loans=1)
{
    cycle c = open_rwlock_cycle(reads);
    monitor m = new_monitor(c.conveyor);
    DOES(c.borrower, writes, c.lent);
    BLOCKS(c.borrower, await, &m);
    RESUMES(c.lender);
    DOES(c.lender, leaves, c.lent);
    DOES(c.lender, give, c.conveyor);
    REFUSED(inherit_rwlock_destroy(c.lent), EBUSY);
    OK(notify(&m));
    RESUMES(c.borrower);
    REFUSED(tries_to_read(c.lent), EBUSY);
    ANSWERS(c.borrower, was_lent, c.lent, 1);
    DOES(c.borrower, leaves, c.lent);
    OK(inherit_rwlock_destroy(c.lent));
}

CASE(exit_releases_every_hold, shared static mixed)
{
    int (*holds[][2])(void *) = {{reads, reads}, {reads, writes}, {writes, NULL}};
    for (int i = 0; i < COUNT(holds); i++) {
        inherit_rwlock *lock = new_rwlock();
        actor *holder = new_actor(), *waiter = new_actor();
        for (int j = 0; j < 2 && holds[i][j]; j++)
            DOES(holder, holds[i][j], lock);
        BLOCKS(waiter, writes, lock);
        retire(holder);
        RESUMES(waiter);
        retire(waiter);
        OK(inherit_rwlock_destroy(lock));
    }
}

CASE(exit_returns_a_loan, shared static mixed loans=1)
{
    cycle c = open_rwlock_cycle(reads);
    DOES(c.borrower, writes, c.lent);
    retire(c.borrower);
    finish_rwlock_lender(c);
}

static inherit_thread threads[4];
static int members;

static void record(const inherit_loan *loan, void *context)
{
    (void)context;
    members = 0;
    while (members < COUNT(threads) && inherit_loan_thread(loan, members, &threads[members], sizeof *threads) == 0)
        members++;
}

CASE(callback_sees_a_lone_upgrade, shared mixed loans=1)
{
    inherit_rwlock *lock = new_rwlock();
    OK(inherit_set_loan_callback(record, NULL));
    OK(reads(lock));
    OK(writes(lock));
    CHECK_EQ(members, 1);
    CHECK(threads[0].wants == lock && threads[0].wait == INHERIT_WAIT_WRITE && !threads[0].lends);
}

CASE(callback_sees_every_lender, shared mixed loans=1)
{
    cycle c = open_rwlock_cycle(reads);
    actor *other = new_actor();
    DOES(other, reads, c.lent);
    BLOCKS(other, take, c.conveyor);
    OK(inherit_set_loan_callback(record, NULL));
    DOES(c.borrower, writes, c.lent);
    CHECK_EQ(members, 3);
    CHECK_EQ(threads[1].id + threads[2].id, c.lender->tid + other->tid);
    for (int i = 1; i < members; i++) {
        CHECK(threads[i].lends && threads[i].holds == c.lent && threads[i].held_at);
        CHECK(threads[i].wait == INHERIT_WAIT_LOCK && threads[i].wants == c.conveyor);
        CHECK_EQ(threads[i].waits_for, c.borrower->tid);
    }
}
