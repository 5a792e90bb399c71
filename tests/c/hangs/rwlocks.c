/* Cycles through read-write locks, and the near misses beside them. */
#include <sys/mman.h>

#include "rwlocks.h"

/* One way to hold a lock. */
typedef struct {
    int (*take)(void *), (*try_take)(void *), (*give)(void *);
} way;

static const way MUTEX = {take, try_take, give}, READ = {reads, tries_read, leaves},
                 WRITE = {writes, tries_write, leaves};

/* How one thread holds a lock, and how another wants it. */
typedef struct {
    const way *held, *wanted;
} conflict;

static const conflict conflicts[] = {{&MUTEX, &MUTEX}, {&READ, &WRITE}, {&WRITE, &READ}, {&WRITE, &WRITE}};

static void *lock_for(conflict c, int preference)
{
    return c.held == &MUTEX ? new_lock() : new_rwlock(preference);
}

static void invert(conflict on_lent, conflict on_conveyor, int preference)
{
    void *lent = lock_for(on_lent, preference), *conveyor = lock_for(on_conveyor, preference);
    actor *lender = new_actor(), *borrower = new_actor();
    DOES(lender, on_lent.held->take, lent);
    DOES(borrower, on_conveyor.held->take, conveyor);
    BLOCKS(lender, on_conveyor.wanted->take, conveyor);
    DOES(borrower, on_lent.wanted->take, lent);
    STAYS_BLOCKED(lender);
    CHECK_EQ(on_lent.held->try_take(lent), EBUSY);
    CHECK_EQ(on_lent.wanted->try_take(lent), EBUSY);
    DOES(borrower, on_lent.wanted->give, lent);
    STAYS_BLOCKED(lender);
    CHECK_EQ(on_lent.wanted->try_take(lent), EBUSY);
    DOES(borrower, on_conveyor.held->give, conveyor);
    RESUMES(lender);
    DOES(lender, on_conveyor.wanted->give, conveyor);
    DOES(lender, on_lent.held->give, lent);
    OK((on_lent.held == &MUTEX ? try_take : tries_write)(lent));
    OK((on_conveyor.held == &MUTEX ? try_take : tries_write)(conveyor));
    OK(on_lent.held->give(lent));
    OK(on_conveyor.held->give(conveyor));
    retire(lender);
    retire(borrower);
}

CASE(inversions_with_a_mutex, preload glibc_hangs loans=18)
{
    FOR_EACH_PREFERENCE(preference) {
        for (int i = 1; i < COUNT(conflicts); i++) {
            invert(conflicts[i], conflicts[0], preference);
            invert(conflicts[0], conflicts[i], preference);
        }
    }
}

CASE(inversions_with_another_rwlock, preload glibc_hangs loans=27)
{
    FOR_EACH_PREFERENCE(preference)
        for (int i = 1; i < COUNT(conflicts); i++)
            for (int j = 1; j < COUNT(conflicts); j++)
                invert(conflicts[i], conflicts[j], preference);
}

/* `lender` holds an rwlock and waits for a mutex that `borrower` owns. */
static cycle open_over(int preference, int (*hold)(void *))
{
    cycle c = {new_actor(), new_actor(), new_rwlock(preference), new_lock()};
    DOES(c.lender, hold, c.lent);
    DOES(c.borrower, take, c.conveyor);
    BLOCKS(c.lender, take, c.conveyor);
    return c;
}

/* For when the borrower holds only the mutex. */
static void let_lender_finish(cycle c)
{
    STAYS_BLOCKED(c.lender);
    DOES(c.borrower, give, c.conveyor);
    RESUMES(c.lender);
    DOES(c.lender, give, c.conveyor);
    DOES(c.lender, leaves, c.lent);
}

/* For when the borrower holds both. */
static void finish(cycle c)
{
    DOES(c.borrower, leaves, c.lent);
    let_lender_finish(c);
    check_free(c.lent);
}

CASE(two_reads_are_no_cycle, glibc preload loans=0)
{
    FOR_EACH_PREFERENCE(preference) {
        cycle c = open_over(preference, reads);
        DOES(c.borrower, reads, c.lent);
        finish(c);
    }
}

CASE(try_and_timed_calls_close_no_cycle, glibc preload loans=0)
{
    cycle c = open_over(READERS, writes);
    FAILS(c.borrower, tries_read, c.lent, EBUSY);
    FAILS(c.borrower, tries_write, c.lent, EBUSY);
    FAILS(c.borrower, reads_briefly, c.lent, ETIMEDOUT);
    FAILS(c.borrower, writes_briefly, c.lent, ETIMEDOUT);
    let_lender_finish(c);
    check_free(c.lent);
}

static int writes_patiently(void *lock)
{
    struct timespec deadline = in_ms(CLOCK_REALTIME, 100000);
    return pthread_rwlock_timedwrlock(lock, &deadline);
}

CASE(a_timed_waiter_does_not_lend, glibc preload loans=0)
{
    void *rwlock = new_rwlock(READERS), *mutex = new_lock();
    actor *timed = new_actor(), *reader = new_actor();
    DOES(timed, take, mutex);
    DOES(reader, reads, rwlock);
    BLOCKS(timed, writes_patiently, rwlock);
    BLOCKS(reader, take, mutex);
    keeps_waiting(reader);
}

static void read_twice_around_a_writer(int preference)
{
    void *lock = new_rwlock(preference);
    actor *reader = new_actor(), *writer = new_actor();
    DOES(reader, reads, lock);
    BLOCKS(writer, writes, lock);
    DOES(reader, reads, lock);
    DOES(reader, leaves, lock);
    STAYS_BLOCKED(writer);
    DOES(reader, leaves, lock);
    RESUMES(writer);
    CHECK_EQ(tries_read(lock), EBUSY);
    DOES(writer, leaves, lock);
    check_free(lock);
}

CASE(second_read_behind_a_writer, preload glibc_hangs loans=1)
{
    read_twice_around_a_writer(WRITERS);
}

CASE(second_read_where_readers_overtake, glibc preload loans=0)
{
    read_twice_around_a_writer(READERS);
    read_twice_around_a_writer(WRITERS_NEXT);
}

CASE(first_read_behind_a_writer_that_waits_for_it, preload glibc_hangs loans=1)
{
    cycle c = open_over(WRITERS, reads);
    actor *writer = new_actor();
    BLOCKS(writer, writes, c.lent);
    DOES(c.borrower, reads, c.lent);
    DOES(c.borrower, leaves, c.lent);
    STAYS_BLOCKED(writer);
    let_lender_finish(c);
    RESUMES(writer);
}

CASE(lone_upgrade, preload glibc_hangs loans=3)
{
    FOR_EACH_PREFERENCE(preference) {
        void *lock = new_rwlock(preference);
        actor *upgrader = new_actor();
        DOES(upgrader, reads, lock);
        DOES(upgrader, writes, lock);
        CHECK_EQ(tries_read(lock), EBUSY);
        DOES(upgrader, leaves, lock);
        CHECK_EQ(tries_write(lock), EBUSY);
        OK(tries_read(lock));
        OK(leaves(lock));
        DOES(upgrader, leaves, lock);
        check_free(lock);
    }
}

CASE(try_and_timed_upgrades_fail, glibc preload loans=0)
{
    void *lock = new_rwlock(READERS);
    OK(reads(lock));
    CHECK_EQ(tries_write(lock), EBUSY);
    CHECK_EQ(writes_briefly(lock), ETIMEDOUT);
    OK(leaves(lock));
    check_free(lock);
}

CASE(upgrade_waits_for_a_running_reader, preload glibc_hangs loans=1)
{
    void *lock = new_rwlock(READERS);
    actor *upgrader = new_actor();
    OK(reads(lock));
    DOES(upgrader, reads, lock);
    BLOCKS(upgrader, writes, lock);
    keeps_waiting(upgrader);
    OK(leaves(lock));
    RESUMES(upgrader);
    CHECK_EQ(tries_read(lock), EBUSY);
}

CASE(double_upgrade, preload glibc_hangs loans=6)
{
    FOR_EACH_PREFERENCE(preference) {
        void *lock = new_rwlock(preference);
        actor *early = new_actor(), *late = new_actor();
        DOES(early, reads, lock);
        DOES(late, reads, lock);
        BLOCKS(early, writes, lock);
        DOES(late, writes, lock);
        keeps_waiting(early);
        CHECK_EQ(tries_read(lock), EBUSY);
        /* Both now read, and `late` is running. */
        DOES(late, leaves, lock);
        keeps_waiting(early);
        DOES(late, leaves, lock);
        RESUMES(early);
        DOES(early, leaves, lock);
        DOES(early, leaves, lock);
        check_free(lock);
    }
}

CASE(writer_borrows_when_a_running_reader_leaves, preload glibc_hangs loans=1)
{
    cycle c = open_over(READERS, reads);
    OK(reads(c.lent));
    BLOCKS(c.borrower, writes, c.lent);
    keeps_waiting(c.borrower);
    OK(leaves(c.lent));
    RESUMES(c.borrower);
    CHECK_EQ(tries_read(c.lent), EBUSY);
    finish(c);
}

CASE(reader_asleep_for_another_reason_does_not_lend, preload glibc_hangs loans=1)
{
    cycle c = open_over(READERS, reads);
    actor *reader = new_actor();
    void *other = new_lock();
    OK(take(other));
    DOES(reader, reads, c.lent);
    BLOCKS(reader, take, other);
    BLOCKS(c.borrower, writes, c.lent);
    keeps_waiting(c.borrower);
    OK(give(other));
    RESUMES(reader);
    keeps_waiting(c.borrower);
    DOES(reader, leaves, c.lent);
    RESUMES(c.borrower);
    finish(c);
}

CASE(several_lenders, preload glibc_hangs loans=1)
{
    void *lock = new_rwlock(READERS), *conveyors[] = {new_lock(), new_lock(), new_lock()};
    actor *borrower = new_actor(), *lenders[COUNT(conveyors)];
    for (int i = 0; i < COUNT(lenders); i++) {
        DOES(borrower, take, conveyors[i]);
        DOES(lenders[i] = new_actor(), reads, lock);
        BLOCKS(lenders[i], take, conveyors[i]);
    }
    DOES(borrower, writes, lock);
    for (int i = 0; i < COUNT(lenders); i++) {
        DOES(borrower, give, conveyors[i]);
        STAYS_BLOCKED(lenders[i]);
    }
    DOES(borrower, leaves, lock);
    for (int i = 0; i < COUNT(lenders); i++) {
        RESUMES(lenders[i]);
        CHECK_EQ(tries_write(lock), EBUSY);
        DOES(lenders[i], leaves, lock);
    }
    check_free(lock);
}

CASE(conveyor_released_early_and_retaken, preload glibc_hangs loans>=9)
{
    FOR_EACH_PREFERENCE(preference) {
        for (int i = 1; i < COUNT(conflicts); i++) {
            const way *held = conflicts[i].held, *wanted = conflicts[i].wanted;
            void *lent = new_lock(), *conveyor = new_rwlock(preference);
            actor *lender = new_actor(), *borrower = new_actor();
            DOES(lender, take, lent);
            DOES(borrower, held->take, conveyor);
            BLOCKS(lender, wanted->take, conveyor);
            DOES(borrower, take, lent);
            DOES(borrower, leaves, conveyor);
            keeps_waiting(lender);
            DOES(borrower, held->take, conveyor);
            DOES(borrower, give, lent);
            keeps_waiting(lender);
            DOES(borrower, leaves, conveyor);
            RESUMES(lender);
            DOES(lender, leaves, conveyor);
            check_free(conveyor);
        }
    }
}

CASE(third_thread_during_a_write_loan, preload glibc_hangs loans=1)
{
    cycle c = open_over(READERS, reads);
    actor *reader = new_actor(), *writer = new_actor();
    DOES(c.borrower, writes, c.lent);
    BLOCKS(reader, reads, c.lent);
    BLOCKS(writer, writes, c.lent);
    FAILS(c.borrower, reads, c.lent, EDEADLK);
    FAILS(c.borrower, writes, c.lent, EDEADLK);
    DOES(c.borrower, leaves, c.lent);
    /* Only the lender's read is left. */
    RESUMES(reader);
    DOES(reader, leaves, c.lent);
    STAYS_BLOCKED(writer);
    let_lender_finish(c);
    RESUMES(writer);
}

CASE(third_thread_during_a_read_loan, preload glibc_hangs loans=1)
{
    cycle c = open_over(READERS, writes);
    actor *reader = new_actor();
    DOES(c.borrower, reads, c.lent);
    BLOCKS(reader, reads, c.lent);
    DOES(c.borrower, leaves, c.lent);
    keeps_waiting(reader);
    let_lender_finish(c);
    RESUMES(reader);
}

CASE(lender_is_still_the_writer_afterwards, preload glibc_hangs loans=1)
{
    cycle c = open_over(READERS, writes);
    DOES(c.borrower, writes, c.lent);
    DOES(c.borrower, leaves, c.lent);
    DOES(c.borrower, give, c.conveyor);
    RESUMES(c.lender);
    FAILS(c.lender, reads, c.lent, EDEADLK);
    FAILS(c.lender, writes, c.lent, EDEADLK);
    DOES(c.lender, leaves, c.lent);
    check_free(c.lent);
}

CASE(loan_is_returned_for_a_condition_wait, preload glibc_hangs loans>=1)
{
    cycle c = open_over(READERS, reads);
    monitor m = new_monitor(c.conveyor);
    DOES(c.borrower, writes, c.lent);
    begin(c.borrower, await, &m);
    RESUMES(c.lender);
    OK(notify(&m));
    DOES(c.lender, give, c.conveyor);
    /* The lender reads and runs, so the wait cannot end. */
    keeps_waiting(c.borrower);
    DOES(c.lender, leaves, c.lent);
    RESUMES(c.borrower);
    CHECK_EQ(tries_read(c.lent), EBUSY);
    FAILS(c.borrower, writes, c.lent, EDEADLK);
    DOES(c.borrower, leaves, c.lent);
    check_free(c.lent);
}

static int write_and_exit(void *lock)
{
    OK(writes(lock));
    CHECK_EQ(tries_read(lock), EBUSY);
    OK(leaves(lock));
    pthread_exit(NULL);
}

CASE(reader_joins_a_writer, preload glibc_hangs loans=1)
{
    void *lock = new_rwlock(READERS);
    actor *reader = new_actor(), *writer = new_actor();
    DOES(reader, reads, lock);
    BLOCKS(writer, write_and_exit, lock);
    DOES(reader, joins, writer);
    CHECK_EQ(tries_write(lock), EBUSY);
    DOES(reader, leaves, lock);
    check_free(lock);
}

/* The lender's record says that it reads the lock, but the one read now is the caller's. */
static void check_that_stale_read_is_not_lent(cycle c)
{
    OK(reads(c.lent));
    BLOCKS(c.borrower, writes, c.lent);
    keeps_waiting(c.borrower);
    OK(leaves(c.lent));
    RESUMES(c.borrower);
    DOES(c.borrower, leaves, c.lent);
    DOES(c.borrower, give, c.conveyor);
    RESUMES(c.lender);
    check_free(c.lent);
}

CASE(read_undone_by_another_thread, glibc preload loans=0)
{
    cycle c = open_over(READERS, reads);
    OK(leaves(c.lent));
    check_that_stale_read_is_not_lent(c);
}

CASE(initialised_again_while_read, glibc preload loans=0)
{
    cycle c = open_over(READERS, reads);
    OK(pthread_rwlock_init(c.lent, NULL));
    check_that_stale_read_is_not_lent(c);
}

CASE(zeroed_while_read, glibc preload loans=0)
{
    cycle c = open_over(READERS, reads);
    memset(c.lent, 0, sizeof(pthread_rwlock_t));
    check_that_stale_read_is_not_lent(c);
}

CASE(stale_read_of_ones_own_is_no_upgrade, glibc preload loans=0)
{
    void *lock = new_rwlock(READERS);
    actor *writer = new_actor();
    DOES(writer, reads, lock);
    OK(leaves(lock));
    OK(reads(lock));
    BLOCKS(writer, writes, lock);
    keeps_waiting(writer);
    OK(leaves(lock));
    RESUMES(writer);
}

CASE(gone_while_read, preload glibc_hangs loans=1)
{
    cycle c = {new_actor(), new_actor(), new_rwlock(READERS), new_lock()};
    void *gone = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(gone != MAP_FAILED);
    DOES(c.lender, reads, gone);
    DOES(c.borrower, reads, gone);
    OK(mprotect(gone, 4096, PROT_NONE));
    DOES(c.lender, reads, c.lent);
    DOES(c.borrower, take, c.conveyor);
    BLOCKS(c.lender, take, c.conveyor);
    DOES(c.borrower, writes, c.lent);
    finish(c);
    retire(c.lender);
    retire(c.borrower);
}

/* The writer closes the cycle but cannot borrow, and the running reader stays until the other goes on. */
CASE(stalled_writer_lets_another_borrow, preload glibc_hangs loans=1)
{
    void *lock = new_rwlock(READERS), *mutex = new_lock();
    actor *reader = new_actor(), *writer = new_actor();
    OK(reads(lock));
    DOES(reader, reads, lock);
    DOES(writer, take, mutex);
    BLOCKS(reader, take, mutex);
    begin(writer, writes, lock);
    RESUMES(reader);
    DOES(reader, give, mutex);
    DOES(reader, leaves, lock);
    OK(leaves(lock));
    RESUMES(writer);
}
