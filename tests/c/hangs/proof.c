/* When a cycle through locks that any thread may unlock is lent: at once, after a while, or never. */
#include <signal.h>

#include "hangs.h"
#include "rwlocks.h"

/* A cycle that only seems to be one: main, which is not on it, is about to unlock `lent`. */
static cycle false_cycle(void *lent, void *conveyor)
{
    cycle c = open_cycle(lent, conveyor);
    BLOCKS(c.borrower, take, lent);
    linger();
    STAYS_BLOCKED(c.borrower);
    return c;
}

static void dissolve(cycle c)
{
    OK(give(c.lent));
    RESUMES(c.borrower);
    DOES(c.borrower, give, c.lent);
    DOES(c.borrower, give, c.conveyor);
    RESUMES(c.lender);
    DOES(c.lender, give, c.conveyor);
}

CASE(unlock_by_a_third_thread_comes_first, glibc preload loans=0)
{
    dissolve(false_cycle(new_lock(), new_lock()));
}

CASE(one_plain_mutex_on_the_cycle_is_enough, glibc preload INHERIT_LEND_AFTER=1h loans=0)
{
    dissolve(false_cycle(new_lock(), new_mutex(PTHREAD_MUTEX_ERRORCHECK)));
    dissolve(false_cycle(new_lock(), new_foreign(ROBUST, PTHREAD_MUTEX_NORMAL)));
    cycle c = false_cycle(new_foreign(INHERITS, PTHREAD_MUTEX_NORMAL), new_lock());
    OK(give(c.conveyor));
    RESUMES(c.lender);
    DOES(c.lender, give, c.lent);
    RESUMES(c.borrower);
}

CASE(semaphore_and_join, glibc preload INHERIT_LEND_AFTER=1h loans=0)
{
    void *posted = new_lock();
    actor *starter = new_actor();
    DOES(starter, take, posted);
    actor *consumer = blocked_in(take, posted);
    retire_afterwards(consumer);
    BLOCKS(starter, join_actor, consumer);
    linger();
    CHECK(!consumer->finished);
    OK(give(posted));
    RESUMES(starter);
}

CASE(read_handed_to_a_worker, glibc preload INHERIT_LEND_AFTER=1h loans=0)
{
    FOR_EACH_PREFERENCE(preference) {
        void *lock = new_rwlock(preference);
        actor *giver = new_actor();
        DOES(giver, reads, lock);
        BLOCKS(giver, writes, lock);
        keeps_waiting(giver);
        OK(leaves(lock));
        RESUMES(giver);
    }
}

static void ignore(int number)
{
    (void)number;
}

/* Each interruption ends a sleep of up to 50 ms, but must count for no more than it took. */
CASE(signals_do_not_age_a_cycle, glibc preload INHERIT_LEND_AFTER=60s loans=0)
{
    CHECK(signal(SIGUSR2, ignore) != SIG_ERR);
    cycle c = false_cycle(new_lock(), new_lock());
    for (int i = 0; i < 2000; i++) {
        long before = sleeps_of(c.borrower->tid);
        OK(pthread_kill(c.borrower->thread, SIGUSR2));
        WAIT_UNTIL(sleeps_of(c.borrower->tid) > before);
        STAYS_BLOCKED(c.borrower);
    }
    dissolve(c);
}

CASE(lent_after_standing, glibc_hangs preload loans=1)
{
    unwind(lend(new_lock(), new_lock()));
}

CASE(locks_that_check_their_owner_lend_at_once, glibc_hangs preload INHERIT_LEND_AFTER=1h loans=2)
{
    unwind(lend(new_mutex(PTHREAD_MUTEX_ERRORCHECK), new_recursive_lock()));
    unwind(lend(new_foreign(ROBUST, PTHREAD_MUTEX_NORMAL), new_recursive_lock()));
}

static void *first, *second;
static pthread_barrier_t both_hold;

static void *cross(void *is_reversed)
{
    void *outer = is_reversed ? second : first, *inner = is_reversed ? first : second;
    OK(take(outer));
    pthread_barrier_wait(&both_hold);
    OK(pass_through(inner));
    OK(give(outer));
    return NULL;
}

static void deadlock(void)
{
    first = new_lock();
    second = new_lock();
    OK(pthread_barrier_init(&both_hold, NULL, 2));
    pthread_t other = spawn(cross, &other);
    cross(NULL);
    join(other);
}

CASE(lent_at_once_if_no_thread_can_run, glibc_hangs preload INHERIT_LEND_AFTER=1h loans=1)
{
    deadlock();
}

static void *deadlock_after_main(void *main_thread)
{
    wait_until_asleep(*(pid_t *)main_thread);
    deadlock();
    return NULL;
}

CASE(a_joiner_cannot_run, glibc_hangs preload INHERIT_LEND_AFTER=1h loans=1)
{
    pid_t me = gettid();
    join(spawn(deadlock_after_main, &me));
}

CASE(same_sites_are_lent_again_at_once, glibc_hangs preload INHERIT_LEND_AFTER=1h loans=2 deadlocks=1)
{
    deadlock();
    DOES(new_actor(), pass_through, first);
    deadlock();
}

CASE(other_sites_must_stand_again, glibc_hangs preload INHERIT_LEND_AFTER=1h loans=1)
{
    deadlock();
    dissolve(false_cycle(new_lock(), new_lock()));
}

static void *unlocked_by_a_non_owner(void *lock, int (*acquire)(void *), int (*release)(void *))
{
    DOES(new_actor(), acquire, lock);
    OK(release(lock));
    return lock;
}

static void *mutex_without_known_owner(void)
{
    return unlocked_by_a_non_owner(new_lock(), take, give);
}

CASE(unknown_owner_is_only_reported, preload INHERIT_LEND_AFTER=0 loans=0 deadlocks=0)
{
    cycle lent = false_cycle(mutex_without_known_owner(), new_lock());
    cycle conveyed = false_cycle(new_lock(), mutex_without_known_owner());
    WAIT_UNTIL(has_reported());
    linger();
    STAYS_BLOCKED(lent.borrower);
    STAYS_BLOCKED(conveyed.borrower);
    dissolve(lent);
    dissolve(conveyed);
}

CASE(unknown_writer_is_only_reported, preload INHERIT_LEND_AFTER=0 loans=0 deadlocks=0)
{
    void *table = unlocked_by_a_non_owner(new_rwlock(READERS), writes, leaves), *mutex = new_lock();
    actor *writer = new_actor(), *reader = new_actor();
    DOES(writer, writes, table);
    DOES(reader, take, mutex);
    BLOCKS(writer, take, mutex);
    BLOCKS(reader, reads, table);
    WAIT_UNTIL(has_reported());
    keeps_waiting(reader);
    OK(leaves(table));
    RESUMES(reader);
}

CASE(unknown_owner_is_rescued_on_request, glibc_hangs preload INHERIT_RESCUE_AFTER=50ms loans=1)
{
    unwind(lend(mutex_without_known_owner(), new_lock()));
}
