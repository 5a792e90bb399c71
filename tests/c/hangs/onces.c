/* Cycles through pthread_once and call_once, and the ways out of their routines. */
#include <setjmp.h>
#include <threads.h>

#include "glibc.h"
#include "hangs.h"

static pthread_once_t once = PTHREAD_ONCE_INIT;
static account *shared;
static sem_t go_on;
static atomic_int attempts, completions;
/* What the first attempt does once the case lets it go on. */
static void (*first_attempt)(void);

static void routine(void)
{
    if (attempts++ == 0) {
        OK(sem_wait(&go_on));
        first_attempt();
    }
    completions++;
}

static int run_once(void *unused)
{
    (void)unused;
    errno = EDOM;
    OK(pthread_once(&once, routine));
    CHECK_EQ(errno, EDOM);
    return completions != 1;
}

static int run_as_c11(void *unused)
{
    (void)unused;
    call_once((once_flag *)&once, routine);
    return completions != 1;
}

/* Leaves an initialiser inside the routine of a new once. */
static actor *start(int (*run)(void *), void (*body)(void))
{
    once = PTHREAD_ONCE_INIT;
    attempts = completions = 0;
    first_attempt = body;
    shared = new_account();
    OK(sem_init(&go_on, 0, 0));
    actor *initialiser = blocked_in(run, NULL);
    CHECK_EQ(attempts, 1);
    return initialiser;
}

static actor *new_holder(void)
{
    actor *holder = new_actor();
    DOES(holder, take, shared->lock);
    return holder;
}

static void visit_shared(void)
{
    OK(visit(shared));
}

static void do_nothing(void)
{
}

static void wait_until_initialiser_wants_lock(actor *initialiser)
{
    OK(sem_post(&go_on));
    WAIT_UNTIL(futex_of(initialiser->tid) != (uintptr_t)&go_on);
    STAYS_BLOCKED(initialiser);
}

static void close_cycle(int (*run)(void *), bool lock_first)
{
    actor *initialiser = start(run, visit_shared), *holder = new_holder();
    actor *bystander = blocked_in(visit, shared);
    if (lock_first) {
        wait_until_initialiser_wants_lock(initialiser);
        begin(holder, run, NULL);
    } else {
        BLOCKS(holder, run, NULL);
        OK(sem_post(&go_on));
    }
    RESUMES(initialiser);
    RESUMES(holder);
    STAYS_BLOCKED(bystander);
    CHECK_EQ(shared->visits, 1);
    DOES(holder, give, shared->lock);
    RESUMES(bystander);
    CHECK_EQ(attempts, 1);
}

CASE(once_comes_first, glibc_hangs preload loans=1)
{
    close_cycle(run_once, false);
}

CASE(once_comes_last, glibc_hangs preload loans=1)
{
    close_cycle(run_once, true);
}

CASE(c11_once, glibc_hangs preload loans=2)
{
    close_cycle(run_as_c11, false);
    close_cycle(run_as_c11, true);
}

static void take_shared(void)
{
    OK(take(shared->lock));
}

CASE(loan_outlasts_the_routine, glibc_hangs preload loans=1)
{
    actor *initialiser = start(run_once, take_shared), *holder = new_holder();
    BLOCKS(holder, run_once, NULL);
    OK(sem_post(&go_on));
    RESUMES(initialiser);
    linger();
    STAYS_BLOCKED(holder);
    DOES(initialiser, give, shared->lock);
    RESUMES(holder);
}

static void *visit_in_thread(void *unused)
{
    visit_shared();
    return unused;
}

static void join_a_visitor(void)
{
    join(spawn(visit_in_thread, NULL));
}

CASE(through_a_join, glibc_hangs preload loans=1)
{
    actor *initialiser = start(run_once, join_a_visitor), *holder = new_holder();
    BLOCKS(holder, run_once, NULL);
    OK(sem_post(&go_on));
    RESUMES(initialiser);
    RESUMES(holder);
    CHECK_EQ(shared->visits, 1);
}

CASE(holder_that_runs_does_not_lend, glibc preload loans=0)
{
    actor *initialiser = start(run_once, visit_shared), *holder = new_holder();
    actor *waiter = blocked_in(run_once, NULL);
    wait_until_initialiser_wants_lock(initialiser);
    linger();
    OK(shared->visits);
    DOES(holder, give, shared->lock);
    RESUMES(initialiser);
    RESUMES(waiter);
}

CASE(borrower_waits_for_a_once, glibc_hangs preload loans=1)
{
    actor *initialiser = start(run_once, do_nothing);
    cycle c = lend(new_lock(), new_lock());
    DOES(c.borrower, give, c.conveyor);
    BLOCKS(c.borrower, run_once, NULL);
    RESUMES(c.lender);
    DOES(c.lender, give, c.lent);
    OK(sem_post(&go_on));
    RESUMES(initialiser);
    RESUMES(c.borrower);
    CHECK(is_held(c.lent));
}

static void exit_thread(void)
{
    pthread_exit(NULL);
}

static void check_second_attempt(actor *waiter)
{
    RESUMES(waiter);
    CHECK_EQ(attempts, 2);
}

CASE(initialiser_is_cancelled, glibc preload loans=0)
{
    actor *initialiser = start(run_once, do_nothing), *waiter = blocked_in(run_once, NULL);
    OK(pthread_cancel(initialiser->thread));
    check_cancelled(initialiser);
    check_second_attempt(waiter);
}

CASE(initialiser_exits, glibc preload loans=0)
{
    actor *initialiser = start(run_once, exit_thread), *waiter = blocked_in(run_once, NULL);
    OK(sem_post(&go_on));
    join(initialiser->thread);
    check_second_attempt(waiter);
}

CASE(waiter_is_not_cancelled, glibc preload loans=0)
{
    actor *initialiser = start(run_once, do_nothing), *waiter = blocked_in(run_once, NULL);
    OK(pthread_cancel(waiter->thread));
    linger();
    OK(sem_post(&go_on));
    RESUMES(initialiser);
    RESUMES(waiter);
    check_cancelled(waiter);
}

static jmp_buf outside;

static void jump_out(void)
{
    longjmp(outside, 1);
}

static int run_and_jump_out(void *unused)
{
    return setjmp(outside) ? 0 : !run_once(unused);
}

/* The thread that left is no longer the initialiser, so it may wait for a waiter of the once. */
CASE(initialiser_jumps_out, glibc preload loans=0)
{
    actor *former = start(run_and_jump_out, jump_out);
    OK(sem_post(&go_on));
    RESUMES(former);
    attempts = 0;
    first_attempt = do_nothing;
    actor *initialiser = blocked_in(run_once, NULL), *holder = new_holder();
    BLOCKS(holder, run_once, NULL);
    BLOCKS(former, visit, shared);
    OK(sem_post(&go_on));
    RESUMES(initialiser);
    RESUMES(holder);
    STAYS_BLOCKED(former);
}

CASE(child_of_fork_starts_again, glibc preload loans=0)
{
    actor *initialiser = start(run_once, do_nothing);
    IN_CHILD(fork(), OK(run_once(NULL)); CHECK_EQ(attempts, 2));
    OK(sem_post(&go_on));
    RESUMES(initialiser);
    IN_CHILD(fork(), OK(run_once(NULL)); CHECK_EQ(attempts, 1));
}

static int run_through_glibc(void *unused)
{
    (void)unused;
    int (*own)(pthread_once_t *, void (*)(void)) = glibc_function("pthread_once");
    OK(own ? own(&once, routine) : pthread_once(&once, routine));
    return completions != 1;
}

static void share_with_glibc(void)
{
    int (*ways[])(void *) = {run_once, run_through_glibc};
    REPEAT(2) {
        actor *initialiser = start(ways[round], do_nothing), *waiter = blocked_in(ways[!round], NULL);
        OK(sem_post(&go_on));
        RESUMES(initialiser);
        RESUMES(waiter);
        CHECK_EQ(attempts, 1);
    }
}

CASE(word_is_shared_with_glibc, glibc preload loans=0)
{
    share_with_glibc();
    IN_CHILD(fork(), IN_CHILD(fork(), share_with_glibc()));
}

static void run_again(void)
{
    run_once(NULL);
}

CASE(once_inside_itself_is_reported, preload loans=0)
{
    actor *initialiser = start(run_once, run_again);
    OK(sem_post(&go_on));
    WAIT_UNTIL(has_reported());
    STAYS_BLOCKED(initialiser);
    CHECK_EQ(attempts, 1);
}

enum { RACERS = 4, ONCES = 1000 };
static pthread_once_t onces[ONCES];
static pthread_barrier_t start_line;

static void let_holders_in_and_visit(void)
{
    usleep(50);
    visit_shared();
}

/* Half of the racers hold the lock that the routine wants. It is recursive, as one may be the initialiser. */
static void *race(void *holds)
{
    REPEAT(ONCES) {
        pthread_barrier_wait(&start_line);
        if (holds)
            OK(take(shared->lock));
        OK(pthread_once(&onces[round], let_holders_in_and_visit));
        if (holds) {
            touch(shared);
            OK(give(shared->lock));
        }
    }
    return NULL;
}

CASE(stress, glibc_hangs preload loans>=1)
{
    pthread_t racers[RACERS];
    shared = new_account();
    shared->lock = new_recursive_lock();
    OK(pthread_barrier_init(&start_line, NULL, RACERS));
    REPEAT(RACERS) racers[round] = spawn(race, round % 2 ? shared : NULL);
    REPEAT(RACERS) join(racers[round]);
    CHECK_EQ(shared->visits, ONCES * (1 + RACERS / 2));
}
