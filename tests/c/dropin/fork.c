/* A child inherits locks and conditions whose other users are gone. */
#include "states.h"

static pid_t raw_clone(void)
{
    return syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0);
}

static void split_with_waiters(pid_t (*split)(void), bool start_threads)
{
    void *lock = new_lock();
    OK(take(lock));
    actor *waiters[] = {queued_in(pass_through, lock), queued_in(pass_through, lock), blocked_in(pass_through, lock)};
    IN_CHILD(split(), {
        OK(give(lock));
        REPEAT(5) OK(pass_through(lock));
        CHECK(!is_held(lock));
        if (start_threads)
            check_usable(lock);
        OK(destroy(lock));
    });
    OK(give(lock));
    for (int i = 0; i < COUNT(waiters); i++)
        RESUMES(waiters[i]);
}

CASE(with_waiters, glibc preload loans=0) { split_with_waiters(fork, true); }
CASE(raw_clone_with_waiters, glibc preload loans=0) { split_with_waiters(raw_clone, false); }
CASE(no_handlers_with_waiters, glibc preload loans=0) { split_with_waiters(_Fork, false); }

CASE(lock_of_another_thread_stays_held, glibc preload loans=0)
{
    EACH_TYPE(type) {
        void *lock = new_mutex(type);
        DOES(new_actor(), take, lock);
        queued_in(take, lock);
        IN_CHILD(fork(), {
            REPEAT(8) FAILS(new_actor(), try_take, lock, EBUSY);
            CHECK_EQ(take_briefly(lock), ETIMEDOUT);
            OK(pthread_mutex_init(lock, NULL));
            check_usable(lock);
        });
    }
}

/* The parent's thread waits for `mine`, but in the child that is no cycle. */
CASE(no_loan_from_a_thread_of_the_parent, glibc preload loans=0)
{
    void *mine = new_lock(), *theirs = new_lock();
    actor *other = new_actor();
    OK(take(mine));
    DOES(other, take, theirs);
    BLOCKS(other, take, mine);
    IN_CHILD(fork(), {
        OK(give(mine));
        actor *newcomer = new_actor();
        DOES(newcomer, take, mine);
        BLOCKS(newcomer, take, theirs);
        OK(give(theirs));
        RESUMES(newcomer);
    });
}

CASE(with_condition_waiters, glibc preload loans=0)
{
    monitor m = new_monitor(new_lock());
    actor *first = blocked_in(take_and_await, &m), *second = blocked_in(take_and_await, &m);
    IN_CHILD(raw_clone(), OK(notify(&m)); OK(pass_through(m.lock)));
    IN_CHILD(fork(), {
        OK(pthread_cond_broadcast(m.cond));
        CHECK_EQ(destroy(m.lock), EBUSY);
        OK(pthread_cond_init(m.cond, NULL));
        actor *waiter = blocked_in(take_and_await, &m);
        OK(notify(&m));
        RESUMES(waiter);
        OK(pthread_cond_destroy(m.cond));
    });
    STAYS_BLOCKED(first);
    OK(pthread_cond_broadcast(m.cond));
    RESUMES(first);
    RESUMES(second);
}

/* As many as jemalloc holds across a fork. */
static pthread_mutex_t arenas[239];
#define EACH_ARENA(arena) for (pthread_mutex_t *arena = arenas; arena < arenas + COUNT(arenas); arena++)

static void take_all(void) { EACH_ARENA(arena) OK(take(arena)); }
static void give_all(void) { EACH_ARENA(arena) OK(give(arena)); }
static void renew_all(void) { EACH_ARENA(arena) OK(pthread_mutex_init(arena, NULL)); }

static void *contend(void *argument)
{
    for (unsigned i = 0;; i++) {
        OK(take(&arenas[i % 2]));
        OK(pass_through(&arenas[2 + i % 3]));
        OK(give(&arenas[i % 2]));
    }
    return argument;
}

static void fork_under_contention(void (*in_child)(void))
{
    OK(pthread_atfork(take_all, give_all, in_child));
    REPEAT(4) spawn(contend, NULL);
    REPEAT(25) IN_CHILD(fork(), {
        EACH_ARENA(arena) CHECK(!is_held(arena));
        check_usable(arenas);
        IN_CHILD(fork(), take_all(); give_all());
    });
}

CASE(handlers_that_unlock, glibc preload loans=0) { fork_under_contention(give_all); }
CASE(handlers_that_initialise, glibc preload loans=0) { fork_under_contention(renew_all); }

static void *wait_and_signal(void *argument)
{
    for (monitor *m = argument;;) {
        OK(take(m->lock));
        OK(notify(m));
        await_within(m, 1);
        OK(give(m->lock));
    }
    return NULL;
}

CASE(amid_waits_on_shared_conditions, glibc preload loans=0)
{
    static monitor busy;
    busy = new_shared_monitor(new_lock());
    REPEAT(3) spawn(wait_and_signal, &busy);
    REPEAT(40) IN_CHILD(fork(), {
        monitor own = new_shared_monitor(new_lock());
        OK(take(own.lock));
        CHECK_EQ(await_within(&own, 0), ETIMEDOUT);
        IN_CHILD(fork(), CHECK_EQ(await_within(&own, 0), ETIMEDOUT));
    });
}

/* glibc knows an owner by its thread id, which `fork` renews and a raw clone does not. */
CASE(owner_in_the_child, glibc preload loans=0)
{
    for (int type = PTHREAD_MUTEX_RECURSIVE; type <= PTHREAD_MUTEX_ERRORCHECK; type++) {
        void *lock = new_mutex(type);
        OK(take(lock));
        IN_CHILD(fork(), CHECK_EQ(give(lock), EPERM); CHECK_EQ(take_briefly(lock), ETIMEDOUT));
        IN_CHILD(raw_clone(), OK(give(lock)); OK(pass_through(lock)));
        OK(give(lock));
    }
}
