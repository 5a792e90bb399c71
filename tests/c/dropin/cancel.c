/* Waits that end by cancellation or by a jump out of a signal handler. */
#include <setjmp.h>
#include <threads.h>

#include "states.h"

enum { UNTIMED, TIMED, CLOCKED, C11_UNTIMED, C11_TIMED, WAYS };

static monitor m;
static int way;
static atomic_int cleanups;

static int wait_some_way(void)
{
    struct timespec later = in_ms(CLOCK_REALTIME, HOUR_MS);
    switch (way) {
    case UNTIMED: return await(&m);
    case TIMED: return pthread_cond_timedwait(m.cond, m.lock, &later);
    case CLOCKED: return await_within(&m, HOUR_MS);
    case C11_UNTIMED: return cnd_wait(m.cond, m.lock);
    default: return cnd_timedwait(m.cond, m.lock, &later);
    }
}

/* The mutex checks errors, so this passes only for its holder. */
static void clean_up(void *lock)
{
    OK(give(lock));
    cleanups++;
}

static int wait_with_cleanup(void *cancel_first)
{
    OK(take(m.lock));
    pthread_cleanup_push(clean_up, m.lock);
    if (cancel_first)
        OK(pthread_cancel(pthread_self()));
    OK(wait_some_way());
    pthread_cleanup_pop(false);
    return give(m.lock);
}

static void check_cancelled(actor *victim)
{
    CHECK(join(victim->thread) == PTHREAD_CANCELED);
}

static void in_every_wait(void (*check)(void))
{
    for (way = 0; way < WAYS; way++) {
        for (int shared = 0; shared < 2; shared++) {
            m = (shared ? new_shared_monitor : new_monitor)(new_mutex(PTHREAD_MUTEX_ERRORCHECK));
            cleanups = 0;
            check();
            OK(pthread_cond_destroy(m.cond));
            OK(destroy(m.lock));
        }
    }
}

static void cancel_under_the_mutex(void)
{
    actor *victim = blocked_in(wait_with_cleanup, NULL);
    OK(take(m.lock));
    OK(pthread_cancel(victim->thread));
    WAIT_UNTIL(futex_of(victim->tid) == (uintptr_t)m.lock);
    CHECK_EQ(cleanups, 0);
    move_to_queue(victim, m.lock);
    OK(give(m.lock));
    check_cancelled(victim);
    CHECK_EQ(cleanups, 1);
}

static void cancel_beforehand(void)
{
    check_cancelled(begin(new_actor(), wait_with_cleanup, &m));
    CHECK_EQ(cleanups, 1);
}

static int wait_uncancellably(void *argument)
{
    OK(pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL));
    OK(wait_with_cleanup(argument));
    int type;
    OK(pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &type));
    CHECK_EQ(type, PTHREAD_CANCEL_DEFERRED);
    OK(pthread_setcancelstate(PTHREAD_CANCEL_ENABLE, NULL));
    pthread_testcancel();
    abort();
}

static void cancel_while_disabled(void)
{
    actor *victim = blocked_in(wait_uncancellably, NULL);
    OK(pthread_cancel(victim->thread));
    STAYS_BLOCKED(victim);
    OK(notify(&m));
    check_cancelled(victim);
    CHECK_EQ(cleanups, 0);
}

/* Either the victim's wait returns, or the signal reaches the other waiter. */
static void cancel_beside_a_signal(void)
{
    REPEAT(20) {
        actor *victim = blocked_in(wait_with_cleanup, NULL), *other = blocked_in(wait_with_cleanup, NULL);
        cleanups = 0;
        OK(round % 2 ? notify(&m) : pthread_cancel(victim->thread));
        OK(round % 2 ? pthread_cancel(victim->thread) : notify(&m));
        check_cancelled(victim);
        if (cleanups == 0)
            OK(notify(&m));
        RESUMES(other);
        retire(other);
    }
}

CASE(mutex_is_held_in_handlers, glibc preload loans=0) { in_every_wait(cancel_under_the_mutex); }
CASE(pending, glibc preload loans=0) { in_every_wait(cancel_beforehand); }
CASE(disabled, glibc preload loans=0) { in_every_wait(cancel_while_disabled); }
CASE(no_signal_is_swallowed, glibc preload loans=0) { in_every_wait(cancel_beside_a_signal); }

static atomic_int type_in_handler;
static atomic_bool handler_finished;

static void note_cancel_type(void)
{
    int type;
    OK(pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &type));
    OK(pthread_setcanceltype(type, NULL));
    type_in_handler = type;
    /* Has no cancellation point. */
    while (!unparked)
        sched_yield();
    handler_finished = true;
}

/* Cancels a thread whose signal handler has interrupted `wait`, and gives the type that it had. */
static int cancel_in_handler(int (*wait)(void *), void *argument)
{
    actor *victim = blocked_in(wait, argument);
    type_in_handler = -1;
    unparked = handler_finished = false;
    interrupt(victim->thread, note_cancel_type);
    WAIT_UNTIL(type_in_handler != -1);
    OK(pthread_cancel(victim->thread));
    unparked = true;
    check_cancelled(victim);
    CHECK(handler_finished || type_in_handler == PTHREAD_CANCEL_ASYNCHRONOUS);
    return type_in_handler;
}

static int wait_on_semaphore(void *semaphore)
{
    while (sem_wait(semaphore) != 0)
        CHECK_EQ(errno, EINTR);
    return -1;
}

/* The type is asynchronous in glibc's own sleeps before 2.41, and deferred from then on. */
static void cancel_under_a_handler(void)
{
    sem_t never;
    OK(sem_init(&never, 0, 0));
    int in_glibc = cancel_in_handler(wait_on_semaphore, &never);
    CHECK_EQ(cancel_in_handler(wait_with_cleanup, NULL), in_glibc);
    CHECK_EQ(cleanups, 1);
}

CASE(handler_has_the_type_that_glibc_gives, glibc preload loans=0) { in_every_wait(cancel_under_a_handler); }

static void cancel_past_the_library(void)
{
    int (*own)(pthread_t) = dlsym(dlopen("libc.so.6", RTLD_NOW), "pthread_cancel");
    actor *victim = blocked_in(wait_with_cleanup, NULL);
    OK(own(victim->thread));
    check_cancelled(victim);
    CHECK_EQ(cleanups, 1);
}

CASE(by_the_function_in_glibc, glibc preload loans=0) { in_every_wait(cancel_past_the_library); }

static int take_and_note(void *lock)
{
    OK(pass_through(lock));
    cleanups++;
    return 0;
}

CASE(lock_is_no_cancellation_point, glibc preload loans=0)
{
    void *lock = new_lock();
    OK(take(lock));
    actor *victim = blocked_in(take_and_note, lock);
    OK(pthread_cancel(victim->thread));
    move_to_queue(victim, lock);
    OK(give(lock));
    check_cancelled(victim);
    CHECK_EQ(cleanups, 1);
}

static sigjmp_buf way_out;

static void jump_out(void)
{
    siglongjmp(way_out, 1);
}

static int take_until_forced_out(void *lock)
{
    if (sigsetjmp(way_out, true))
        return EINTR;
    OK(pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, NULL));
    return take(lock);
}

static void force_out_of_lock(bool by_jump)
{
    EACH_TYPE(type) REPEAT(2) {
        void *lock = new_mutex(type), *second = new_lock();
        OK(take(lock));
        actor *victim = (round ? queued_in : blocked_in)(take_until_forced_out, lock);
        actor *behind = blocked_in(pass_through, lock);
        if (by_jump) {
            interrupt(victim->thread, jump_out);
            CHECK_EQ(result_of(victim), EINTR);
            DOES(victim, take, second);
        } else {
            OK(pthread_cancel(victim->thread));
            check_cancelled(victim);
        }
        OK(give(lock));
        RESUMES(behind);
        if (by_jump) {
            /* An edge left behind would make this look like a cycle. */
            DOES(behind, take, lock);
            BLOCKS(behind, take, second);
            DOES(victim, give, second);
            RESUMES(behind);
            DOES(behind, give, lock);
        }
        check_usable(lock);
    }
}

CASE(asynchronous_in_a_lock, glibc preload loans=0) { force_out_of_lock(false); }
CASE(jump_out_of_a_lock, glibc preload loans=0) { force_out_of_lock(true); }
