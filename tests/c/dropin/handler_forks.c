/* A signal handler forks in the middle of a wait, and the wait goes on in the child. */
#include "rwlocks.h"
#include "states.h"

static pid_t (*split)(void);
static int handler_flags;
/* What the child does before its handler returns. */
static void (*in_child)(void);
static _Atomic pid_t child;
static bool is_child;

static void fork_in_handler(int number)
{
    (void)number;
    pid_t made = split();
    is_child = made == 0;
    if (is_child) {
        OK(prctl(PR_SET_PDEATHSIG, SIGKILL));
        in_child();
    }
    child = made;
}

/* The child passes if its copy of the wait ends. The parent's must not. */
static void fork_under(actor *waiter, void (*body)(void))
{
    in_child = body;
    child = 0;
    OK(sigaction(SIGUSR2, &(struct sigaction){.sa_handler = fork_in_handler, .sa_flags = handler_flags}, NULL));
    OK(pthread_kill(waiter->thread, SIGUSR2));
    WAIT_UNTIL(child);
    reap(child);
    STAYS_BLOCKED(waiter);
}

static int end_child(int status)
{
    if (is_child)
        _exit(status);
    return status;
}

/* Only the child of `fork` itself may start threads. */
static void in_every_way(actor *waiter, void (*at_once)(void), void (*by_thread)(void))
{
    REPEAT(2) {
        handler_flags = round ? SA_RESTART : 0;
        split = _Fork;
        fork_under(waiter, at_once);
        split = fork;
        fork_under(waiter, at_once);
        if (by_thread)
            fork_under(waiter, by_thread);
    }
}

static void *lock;
static monitor m;
static atomic_bool ready;
static void (*deferred)(void);

static void *act_once_asleep(void *unused)
{
    wait_until_asleep(getpid());
    deferred();
    return unused;
}

static void start_thread(void) { spawn(act_once_asleep, NULL); }
static void unlock_mutex(void) { OK(give(lock)); }
static void renew_mutex(void) { OK(pthread_mutex_init(lock, NULL)); }
static int pass_mutex(void *mutex) { return end_child(pass_through(mutex) || pass_through(mutex)); }

static void end_mutex_wait(void (*at_once)(void), void (*by_thread)(void))
{
    REPEAT(2) {
        lock = new_lock();
        OK(take(lock));
        actor *waiter = (round ? queued_in : blocked_in)(pass_mutex, lock);
        in_every_way(waiter, at_once, by_thread);
        OK(give(lock));
        RESUMES(waiter);
    }
}

CASE(mutex_is_unlocked, glibc preload loans=0)
{
    deferred = unlock_mutex;
    end_mutex_wait(unlock_mutex, start_thread);
}

CASE(mutex_is_initialised, glibc preload loans=0) { end_mutex_wait(renew_mutex, NULL); }

static void announce(void)
{
    OK(take(m.lock));
    ready = true;
    OK(notify(&m));
    OK(give(m.lock));
}

static int await_ready(void *is_timed)
{
    OK(take(m.lock));
    while (!ready)
        OK(is_timed ? await_within(&m, HOUR_MS) : await(&m));
    OK(give(m.lock));
    return end_child(pthread_cond_destroy(m.cond));
}

CASE(condition_is_signalled, glibc preload loans=0)
{
    deferred = announce;
    REPEAT(2) {
        ready = false;
        m = new_monitor(new_lock());
        actor *waiter = blocked_in(await_ready, round ? &m : NULL);
        in_every_way(waiter, announce, start_thread);
        announce();
        RESUMES(waiter);
    }
}

static void end_read(void) { OK(leaves(lock)); }
static void renew_rwlock(void) { OK(pthread_rwlock_init(lock, NULL)); }
static int pass_as_writer(void *rwlock) { return end_child(writes(rwlock) || leaves(rwlock)); }
static int enter_as_reader(void *rwlock) { return end_child(reads(rwlock)); }

CASE(rwlock_is_unlocked, glibc preload loans=0)
{
    deferred = end_read;
    FOR_EACH_PREFERENCE(preference) {
        lock = new_rwlock(preference);
        OK(reads(lock));
        actor *waiter = blocked_in(pass_as_writer, lock);
        in_every_way(waiter, end_read, start_thread);
        OK(leaves(lock));
        RESUMES(waiter);
    }
}

CASE(rwlock_is_initialised, glibc preload loans=0)
{
    lock = new_rwlock(READERS);
    OK(writes(lock));
    actor *waiter = blocked_in(enter_as_reader, lock);
    in_every_way(waiter, renew_rwlock, NULL);
    OK(leaves(lock));
    RESUMES(waiter);
}
