/* Hangs that cannot be proved: nothing is lent by default, and INHERIT_RESCUE_AFTER ends them. */
#include "hangs.h"
#include "rwlocks.h"

static actor *new_owner(void *lock)
{
    actor *owner = new_actor();
    DOES(owner, take, lock);
    return owner;
}

/* The waiter stays where it is after the report, until an unlock by a stranger frees it. */
static void check_only_reported(actor *waiter, void *lock)
{
    WAIT_UNTIL(has_reported());
    linger();
    STAYS_BLOCKED(waiter);
    OK(give(lock));
    RESUMES(waiter);
}

CASE(relock_is_reported, preload loans=0)
{
    void *lock = new_lock();
    check_only_reported(begin(new_owner(lock), take, lock), lock);
}

CASE(relock_nests, glibc_hangs preload INHERIT_RESCUE_AFTER=50ms loans=1)
{
    void *lock = new_lock();
    actor *owner = new_owner(lock), *bystander = blocked_in(pass_through, lock);
    DOES(owner, take, lock);
    DOES(owner, give, lock);
    linger();
    STAYS_BLOCKED(bystander);
    DOES(owner, give, lock);
    RESUMES(bystander);
    check_usable(lock);
}

static void nest_until_refused(actor *holder, void *lock)
{
    for (int level = 0; level < 3; level++)
        DOES(holder, take, lock);
    off_t reported = reported_bytes();
    begin(holder, take, lock);
    WAIT_UNTIL(holder->finished || reported_bytes() > reported);
    linger();
    STAYS_BLOCKED(holder);
}

CASE(robust_relock_nests_three_times, preload INHERIT_RESCUE_AFTER=20ms loans=3)
{
    void *lock = new_foreign(ROBUST, PTHREAD_MUTEX_NORMAL);
    nest_until_refused(new_owner(lock), lock);
}

CASE(borrowed_relock_nests_three_times, preload INHERIT_RESCUE_AFTER=20ms)
{
    cycle c = lend(new_lock(), new_lock());
    nest_until_refused(c.borrower, c.lent);
}

CASE(rescue_waits_for_its_time, glibc preload INHERIT_RESCUE_AFTER=3600s loans=0)
{
    void *lock = new_lock();
    actor *owner = new_owner(lock);
    BLOCKS(owner, take, lock);
    linger();
    STAYS_BLOCKED(owner);
    OK(give(lock));
    RESUMES(owner);
}

CASE(relocks_that_end_by_themselves, glibc preload INHERIT_RESCUE_AFTER=1ms loans=0)
{
    void *plain = new_lock(), *checking = new_mutex(PTHREAD_MUTEX_ERRORCHECK);
    OK(take(plain));
    CHECK_EQ(try_take(plain), EBUSY);
    CHECK_EQ(take_within(plain, 100), ETIMEDOUT);
    OK(take(checking));
    CHECK_EQ(take(checking), EDEADLK);
}

static account *shared;

static void visit_in_handler(int number)
{
    (void)number;
    OK(visit(shared));
}

static int raise_signal(void *unused)
{
    (void)unused;
    CHECK(signal(SIGUSR2, visit_in_handler) != SIG_ERR);
    return raise(SIGUSR2);
}

CASE(relock_in_handler_is_reported, preload loans=0)
{
    shared = new_account();
    check_only_reported(begin(new_owner(shared->lock), raise_signal, NULL), shared->lock);
}

CASE(relock_in_handler_nests, glibc_hangs preload INHERIT_RESCUE_AFTER=50ms loans=1)
{
    shared = new_account();
    actor *owner = new_owner(shared->lock);
    DOES(owner, raise_signal, NULL);
    CHECK(shared->visits == 1 && is_held(shared->lock));
    DOES(owner, give, shared->lock);
    CHECK(!is_held(shared->lock));
}

/* Once a stranger has unlocked a mutex, neither its relock nor its lost owner is suspected. */
static void use_as_semaphores(void (*pause)(void))
{
    void *relocked = new_lock(), *left = new_lock();
    actor *owner = new_owner(relocked);
    OK(give(relocked));
    DOES(owner, take, relocked);
    BLOCKS(owner, take, relocked);
    retire(new_owner(left));
    OK(give(left));
    retire(new_owner(left));
    actor *waiter = blocked_in(take, left);
    pause();
    STAYS_BLOCKED(owner);
    STAYS_BLOCKED(waiter);
    CHECK(!has_reported());
    OK(give(relocked));
    OK(give(left));
    RESUMES(owner);
    RESUMES(waiter);
}

CASE(semaphore_is_not_reported, preload loans=0)
{
    use_as_semaphores(outwait_suspicion);
}

CASE(semaphore_is_not_rescued, glibc preload INHERIT_RESCUE_AFTER=10ms loans=0)
{
    use_as_semaphores(linger);
}

CASE(exited_owner_is_reported, preload loans=0)
{
    void *lock = new_lock();
    retire(new_owner(lock));
    check_only_reported(blocked_in(take, lock), lock);
}

CASE(exited_owner_is_replaced, glibc_hangs preload INHERIT_RESCUE_AFTER=50ms loans=4)
{
    EACH_TYPE(type) {
        void *lock = new_mutex(type);
        actor *heir = new_actor();
        DOES(heir, pass_through, lock);
        actor *owner = new_owner(lock);
        if (type == PTHREAD_MUTEX_RECURSIVE)
            DOES(owner, take, lock);
        retire(owner);
        DOES(heir, take, lock);
        CHECK(is_held(lock));
        DOES(heir, give, lock);
        check_usable(lock);
    }
}

CASE(only_one_waiter_takes_over, glibc_hangs preload INHERIT_RESCUE_AFTER=50ms loans=1)
{
    actor *waiters[4];
    shared = new_account();
    actor *owner = new_owner(shared->lock);
    REPEAT(COUNT(waiters)) waiters[round] = blocked_in(visit, shared);
    retire(owner);
    REPEAT(COUNT(waiters)) RESUMES(waiters[round]);
    CHECK_EQ(shared->visits, COUNT(waiters));
}

CASE(slow_owner_is_not_suspected, preload INHERIT_RESCUE_AFTER=10ms loans=0)
{
    void *lock = new_lock();
    actor *owner = new_owner(lock), *waiter = blocked_in(take, lock);
    outwait_suspicion();
    STAYS_BLOCKED(waiter);
    CHECK(!has_reported());
    DOES(owner, give, lock);
    RESUMES(waiter);
}

CASE(owner_lost_in_fork_is_reported, preload loans=0)
{
    void *lock = new_lock();
    new_owner(lock);
    IN_CHILD(fork(), check_only_reported(blocked_in(take, lock), lock));
}

/* The harness sees only the hangs of the process that it started. Fails if the child's one thread
 * sleeps on a futex with no timeout. */
static pid_t fork_and_watch(void)
{
    pid_t child = fork();
    for (siginfo_t exit = {0}; child > 0 && !exit.si_pid; usleep(1000)) {
        char text[256] = "";
        unsigned long call, timeout;
        read_task_file(child, "syscall", text, sizeof text);
        CHECK(sscanf(text, "%lu %*x %*x %*x %lx", &call, &timeout) != 2 || call != SYS_futex || timeout != 0);
        OK(waitid(P_PID, child, &exit, WEXITED | WNOHANG | WNOWAIT));
    }
    return child;
}

CASE(owner_lost_in_fork_is_replaced, glibc_fails preload INHERIT_RESCUE_AFTER=50ms loans=0)
{
    void *lock = new_lock();
    actor *owner = new_owner(lock), *ghost = queued_in(pass_through, lock);
    IN_CHILD(fork_and_watch(), OK(take(lock)); CHECK(has_reported() && is_held(lock)); OK(give(lock));
             OK(pass_through(lock)));
    DOES(owner, give, lock);
    RESUMES(ghost);
}

CASE(forker_is_not_lost, glibc preload INHERIT_RESCUE_AFTER=10ms loans=0)
{
    void *lock = new_lock();
    OK(take(lock));
    IN_CHILD(fork(), {
        actor *waiter = blocked_in(take, lock);
        linger();
        STAYS_BLOCKED(waiter);
        CHECK(!has_reported());
        OK(give(lock));
        RESUMES(waiter);
    });
}

/* Leaves a thread in a condition wait, with `outer` held. */
static actor *wait_under(void *outer, int (*wait)(void *), monitor *inner)
{
    actor *waiter = new_owner(outer);
    DOES(waiter, take, inner->lock);
    BLOCKS(waiter, wait, inner);
    return waiter;
}

static int signal_under_lock(void *argument)
{
    monitor *inner = argument;
    OK(take(inner->lock));
    OK(notify(inner));
    return give(inner->lock);
}

static void check_outer_lock_is_kept(int (*wait)(void *), void (*pause)(void))
{
    monitor inner = new_monitor(new_lock());
    void *outer = new_lock();
    actor *waiter = wait_under(outer, wait, &inner), *other = blocked_in(take, outer);
    pause();
    STAYS_BLOCKED(other);
    CHECK(!has_reported());
    OK(signal_under_lock(&inner));
    RESUMES(waiter);
    DOES(waiter, give, outer);
    RESUMES(other);
}

CASE(outer_lock_is_not_reported, preload loans=0)
{
    check_outer_lock_is_kept(await, outwait_suspicion);
}

static int await_for_an_hour(void *inner)
{
    return await_within(inner, HOUR_MS);
}

CASE(outer_lock_of_timed_wait_is_kept, glibc preload INHERIT_RESCUE_AFTER=10ms loans=0)
{
    check_outer_lock_is_kept(await_for_an_hour, linger);
}

static void lend_outer_lock(monitor inner)
{
    void *outer = new_lock();
    actor *waiter = wait_under(outer, await, &inner), *borrower = new_owner(outer);
    DOES(borrower, signal_under_lock, &inner);
    linger();
    STAYS_BLOCKED(waiter);
    DOES(borrower, pass_through, inner.lock);
    DOES(borrower, give, outer);
    RESUMES(waiter);
    CHECK(is_held(outer) && is_held(inner.lock));
    DOES(waiter, give, outer);
    check_usable(outer);
}

CASE(outer_lock_is_lent, glibc_hangs preload INHERIT_RESCUE_AFTER=50ms loans=1)
{
    lend_outer_lock(new_monitor(new_lock()));
}

CASE(outer_lock_of_shared_condition_is_lent, glibc_hangs preload INHERIT_RESCUE_AFTER=50ms loans=1)
{
    lend_outer_lock(new_shared_monitor(new_lock()));
}

CASE(cancelled_condition_waiter_waits_for_its_loan, glibc_hangs preload INHERIT_RESCUE_AFTER=50ms loans=1)
{
    monitor inner = new_monitor(new_lock());
    void *outer = new_lock();
    actor *waiter = wait_under(outer, await, &inner), *borrower = new_owner(outer);
    OK(pthread_cancel(waiter->thread));
    linger();
    CHECK_EQ(pthread_tryjoin_np(waiter->thread, NULL), EBUSY);
    DOES(borrower, give, outer);
    check_cancelled(waiter);
}
