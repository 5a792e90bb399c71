/* Alerts in the C API. */
#include <inherit.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/wait.h>

#include "refused.h"

static inherit_lock *lock;
static inherit_cond *cond;
static inherit_handle *handle;
static atomic_int waiter_id;

static void set_up(void)
{
    CHECK(lock = inherit_create(INHERIT_RECURSIVE));
    CHECK(cond = inherit_cond_create());
}

static int take_alert(void)
{
    int alerted = -1;
    OK(inherit_test_alert(&alerted));
    return alerted;
}

/* Waits while it holds the lock twice. Gives null if it was signalled. */
static void *wait_once(void *unused)
{
    (void)unused;
    int alerted = -1;
    if (!handle)
        CHECK(handle = inherit_handle_create());
    OK(inherit_acquire(lock));
    OK(inherit_acquire(lock));
    waiter_id = gettid();
    OK(inherit_alert_wait(cond, lock, &alerted));
    OK(inherit_release(lock));
    OK(inherit_release(lock));
    CHECK_EQ(inherit_release(lock), EPERM);
    CHECK(alerted == 0 || alerted == 1);
    return alerted ? handle : NULL;
}

static void until_waiting(void)
{
    WAIT_UNTIL(waiter_id);
    wait_until_asleep(waiter_id);
}

static pthread_t start_waiter(void *(*body)(void *))
{
    set_up();
    pthread_t thread = spawn(body, NULL);
    until_waiting();
    return thread;
}

CASE(an_alert_ends_a_wait, shared static mixed)
{
    pthread_t waiter = start_waiter(wait_once);
    CHECK_EQ(inherit_cond_destroy(cond), EBUSY);
    OK(inherit_alert(handle));
    CHECK(join(waiter));
    OK(inherit_alert(handle));
    OK(inherit_handle_destroy(handle));
    OK(inherit_cond_destroy(cond));
    OK(inherit_destroy(lock));
}

CASE(a_broadcast_wins_over_a_later_alert, shared mixed)
{
    pthread_t waiter = start_waiter(wait_once);
    OK(inherit_acquire(lock));
    OK(inherit_cond_broadcast(cond));
    OK(inherit_cond_destroy(cond));
    OK(inherit_alert(handle));
    OK(inherit_release(lock));
    CHECK(!join(waiter));
}

CASE(refused_calls_leave_the_alert_pending, shared)
{
    int alerted = -1;
    set_up();
    CHECK(!take_alert());
    CHECK(handle = inherit_handle_create());
    OK(inherit_alert(handle));
    OK(inherit_handle_destroy(handle));
    REFUSED(inherit_alert_wait(cond, lock, &alerted), EPERM);
    OK(inherit_acquire(lock));
    REFUSED(inherit_alert_wait(NULL, lock, &alerted), EINVAL);
    REFUSED(inherit_alert_wait(cond, NULL, &alerted), EINVAL);
    REFUSED(inherit_alert_wait(cond, lock, NULL), EINVAL);
    REFUSED(inherit_test_alert(NULL), EINVAL);
    REFUSED(inherit_alert(NULL), EINVAL);
    REFUSED(inherit_handle_destroy(NULL), EINVAL);
    CHECK_EQ(alerted, -1);
    CHECK(take_alert());
    CHECK(!take_alert());
}

static void alert_on_signal(int number)
{
    (void)number;
    OK(inherit_alert(handle));
}

CASE(a_signal_handler_alerts_its_own_thread, shared mixed)
{
    CHECK(signal(SIGUSR1, alert_on_signal) != SIG_ERR);
    pthread_t waiter = start_waiter(wait_once);
    OK(pthread_kill(waiter, SIGUSR1));
    CHECK(join(waiter));
}

static void wait_in_destructor(void *unused)
{
    CHECK(wait_once(unused));
}

static void *exit_into_wait(void *unused)
{
    CHECK(handle = inherit_handle_create());
    /* This key is younger than the library's, so its destructor runs later. */
    pthread_key_t key;
    OK(pthread_key_create(&key, wait_in_destructor));
    OK(pthread_setspecific(key, handle));
    return unused;
}

CASE(a_handle_reaches_a_late_destructor, shared static mixed)
{
    pthread_t waiter = start_waiter(exit_into_wait);
    OK(inherit_alert(handle));
    join(waiter);
}

static void *alert_the_waiter(void *unused)
{
    until_waiting();
    OK(inherit_alert(handle));
    return unused;
}

CASE(after_fork_only_the_survivor_is_reached, shared static mixed)
{
    pthread_t waiter = start_waiter(wait_once);
    inherit_handle *mine = inherit_handle_create();
    pid_t child = fork();
    if (child == 0) {
        alarm(20);
        OK(inherit_alert(handle));
        CHECK(!take_alert());
        handle = mine;
        waiter_id = 0;
        spawn(alert_the_waiter, NULL);
        CHECK(wait_once(NULL));
        _exit(0);
    }
    int status;
    CHECK_EQ(waitpid(child, &status, 0), child);
    OK(status);
    CHECK(!take_alert());
    OK(inherit_cond_signal(cond));
    CHECK(!join(waiter));
}
