/* Signal handlers that lock, fork or stop their thread at any point of a wait. */
#include "states.h"

static monitor busy;
static _Thread_local pthread_mutex_t own = PTHREAD_MUTEX_INITIALIZER;
static long rounds;

static void *wait_over_and_over(void *argument)
{
    for (;;) {
        OK(take(busy.lock));
        long before = rounds;
        OK(notify(&busy));
        CHECK_EQ(rounds++, before);
        await_within(&busy, 0);
        OK(give(busy.lock));
    }
    return argument;
}

static void lock_own(void)
{
    OK(pass_through(&own));
}

CASE(lock_at_any_point, glibc preload loans=0)
{
    busy = new_monitor(new_lock());
    pthread_t threads[] = {spawn(wait_over_and_over, NULL), spawn(wait_over_and_over, NULL)};
    REPEAT(500) interrupt(threads[round % 2], lock_own);
    OK(take(busy.lock));
    long before = rounds;
    usleep(1000);
    CHECK_EQ(rounds, before);
}

static atomic_int resumptions;

static void park_once(void)
{
    park();
    unparked = false;
    resumptions++;
}

/* As a collector does, this stops a thread, and goes on with a mutex and a condition of its own. */
CASE(stopped_waiter_blocks_no_other_condition, glibc preload loans=0)
{
    busy = new_monitor(new_lock());
    monitor mine = new_monitor(new_lock());
    pthread_t thread = spawn(wait_over_and_over, NULL);
    OK(take(mine.lock));
    REPEAT(500) {
        interrupt(thread, park_once);
        CHECK_EQ(await_within(&mine, 0), ETIMEDOUT);
        unparked = true;
        WAIT_UNTIL(resumptions > round);
    }
}

static pid_t parent;
static atomic_bool reaped;

static void fork_and_unlock(void)
{
    pid_t child = fork();
    if (child == 0) {
        OK(prctl(PR_SET_PDEATHSIG, SIGKILL));
        OK(give(busy.lock));
        return;
    }
    reap(child);
    reaped = true;
}

static int take_and_end_child(void *lock)
{
    OK(pass_through(lock));
    if (getpid() != parent)
        _exit(0);
    return 0;
}

static void fork_during_a_wait(actor *(*start)(int (*)(void *), void *))
{
    parent = getpid();
    OK(take(busy.lock = new_lock()));
    actor *waiter = start(take_and_end_child, busy.lock);
    interrupt(waiter->thread, fork_and_unlock);
    WAIT_UNTIL(reaped);
    OK(give(busy.lock));
    RESUMES(waiter);
}

CASE(sleeper_goes_on_in_the_child, glibc preload loans=0) { fork_during_a_wait(blocked_in); }
CASE(queued_waiter_goes_on_in_the_child, glibc preload loans=0) { fork_during_a_wait(queued_in); }
