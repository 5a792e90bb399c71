/* Deadlines, signals during waits, errno and small stacks. */
#include <limits.h>

#include "states.h"

static clockid_t clock_id;
static struct timespec deadline;

static int take_by_deadline(void *lock)
{
    errno = EDOM;
    int status = pthread_mutex_clocklock(lock, clock_id, &deadline);
    CHECK_EQ(errno, EDOM);
    return status ? status : give(lock);
}

static int await_deadline(void *argument)
{
    monitor *m = argument;
    OK(take(m->lock));
    errno = EDOM;
    int status = pthread_cond_timedwait(m->cond, m->lock, &deadline);
    OK(give(m->lock));
    CHECK_EQ(errno, EDOM);
    return status;
}

static void on_both_clocks(void (*check)(monitor *, void *held))
{
    for (clock_id = CLOCK_REALTIME; clock_id <= CLOCK_MONOTONIC; clock_id++) {
        REPEAT(2) {
            monitor m = {map_page(MAP_SHARED), new_mutex(PTHREAD_MUTEX_ERRORCHECK)};
            pthread_condattr_t attributes;
            OK(pthread_condattr_init(&attributes));
            OK(pthread_condattr_setclock(&attributes, clock_id));
            OK(pthread_condattr_setpshared(&attributes, round));
            OK(pthread_cond_init(m.cond, &attributes));
            void *held = new_lock();
            OK(take(held));
            check(&m, held);
        }
    }
}

static void time_out_under_signals(int (*call)(void *), void *argument)
{
    deadline = in_ms(clock_id, 30);
    actor *waiter = begin(new_actor(), call, argument);
    WAIT_UNTIL(waiter->started);
    /* glibc restarts an idle actor's wait only for such a handler. Timed waits still see EINTR. */
    struct sigaction action = {.sa_handler = on_interruption, .sa_flags = SA_RESTART};
    OK(sigaction(SIGUSR1, &action, NULL));
    for (; !waiter->finished; usleep(1000))
        OK(pthread_kill(waiter->thread, SIGUSR1));
    CHECK_EQ(result_of(waiter), ETIMEDOUT);
    struct timespec now = in_ms(clock_id, 0);
    CHECK(now.tv_sec > deadline.tv_sec || (now.tv_sec == deadline.tv_sec && now.tv_nsec >= deadline.tv_nsec));
}

static void near_deadline(monitor *m, void *held)
{
    time_out_under_signals(take_by_deadline, held);
    time_out_under_signals(await_deadline, m);
}

static void far_deadline(monitor *m, void *held)
{
    const time_t seconds[] = {1L << 32, LONG_MAX / 1000000000 + 1, LONG_MAX};
    for (int i = 0; i < COUNT(seconds); i++) {
        deadline = (struct timespec){seconds[i], 999999999};
        actor *locker = queued_in(take_by_deadline, held), *waiter = blocked_in(await_deadline, m);
        OK(give(held));
        OK(notify(m));
        RESUMES(locker);
        RESUMES(waiter);
        OK(take(held));
    }
}

static void bad_deadline(monitor *m, void *held)
{
    const struct { struct timespec time; int of_lock, of_wait; } rows[] = {
        {{0, 0}, ETIMEDOUT, ETIMEDOUT},        {{-1, 0}, ETIMEDOUT, ETIMEDOUT}, {{LONG_MIN, 0}, ETIMEDOUT, ETIMEDOUT},
        {{1, 1000000000}, EINVAL, EINVAL},     {{LONG_MAX, -1}, EINVAL, EINVAL}, {{1, 1L << 32}, EINVAL, EINVAL},
        {{-1, -1}, ETIMEDOUT, EINVAL},
    };
    for (int i = 0; i < COUNT(rows); i++) {
        deadline = rows[i].time;
        CHECK_EQ(take_by_deadline(held), rows[i].of_lock);
        CHECK_EQ(await_deadline(m), rows[i].of_wait);
        OK(take_by_deadline(m->lock));
    }
}

CASE(never_early_despite_signals, glibc preload loans=0) { on_both_clocks(near_deadline); }
CASE(far_future, glibc preload loans=0) { on_both_clocks(far_deadline); }
CASE(past_and_invalid, glibc preload loans=0) { on_both_clocks(bad_deadline); }

CASE(no_spurious_wake_up, glibc preload loans=0)
{
    monitor m = new_monitor(new_lock());
    OK(notify(&m));
    OK(pthread_cond_broadcast(m.cond));
    actor *waiters[] = {blocked_in(take_and_await, &m), blocked_in(take_and_await, &m), blocked_in(take_and_await, &m)};
    REPEAT(30) interrupt(waiters[round % 3]->thread, NULL);
    for (int left = COUNT(waiters); left >= 0; left--) {
        int blocked = 0;
        for (int i = 0; i < COUNT(waiters); i++)
            blocked += is_blocked(waiters[i]);
        CHECK_EQ(blocked, left);
        OK(notify(&m));
    }
}

static void *inner;

static void lock_inner(void)
{
    OK(pass_through(inner));
}

CASE(lock_in_a_handler_during_a_wait, glibc preload loans=0)
{
    monitor m = new_monitor(inner = new_lock());
    REPEAT(3) {
        void *outer = new_lock();
        OK(take(outer));
        actor *waiter = round == 2 ? blocked_in(take_and_await, &m) : (round ? queued_in : blocked_in)(pass_through, outer);
        OK(take(inner));
        interrupt(waiter->thread, lock_inner);
        WAIT_UNTIL(futex_of(waiter->tid) == (uintptr_t)inner);
        OK(notify(&m));
        OK(give(outer));
        OK(pass_through(outer));
        OK(give(inner));
        RESUMES(waiter);
        check_usable(outer);
    }
}

static atomic_int small_thread;

static void *on_small_stack(void *argument)
{
    cycle *c = argument;
    monitor m = new_monitor(c->conveyor);
    OK(take(c->conveyor));
    CHECK_EQ(await_within(&m, 1), ETIMEDOUT);
    small_thread = gettid();
    park();
    errno = EDOM;
    OK(pass_through(c->lent));
    OK(give(c->conveyor));
    CHECK_EQ(errno, EDOM);
    return NULL;
}

static void use_smallest_stack(bool deadlock)
{
    cycle c = {new_actor(), NULL, new_lock(), new_lock()};
    pthread_t thread;
    pthread_attr_t attributes;
    OK(pthread_attr_init(&attributes));
    OK(pthread_attr_setstacksize(&attributes, PTHREAD_STACK_MIN));
    DOES(c.lender, take, c.lent);
    OK(pthread_create(&thread, &attributes, on_small_stack, &c));
    WAIT_UNTIL(small_thread);
    if (deadlock)
        BLOCKS(c.lender, take, c.conveyor);
    unparked = true;
    if (!deadlock) {
        wait_until_asleep(small_thread);
        DOES(c.lender, give, c.lent);
    }
    join(thread);
}

CASE(smallest_stack, glibc preload loans=0) { use_smallest_stack(false); }
CASE(loan_on_the_smallest_stack, glibc_hangs preload loans=1) { use_smallest_stack(true); }
