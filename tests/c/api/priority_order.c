/*
 * SCHED_FIFO threads on one core. The main thread outranks them all, so those that it makes runnable
 * start only once it sleeps, and the kernel's choice among them shows in the order of their letters.
 * Nothing spins or is timed: other real-time work on the core can delay a case, but not reorder it.
 */
#include <sched.h>

#include "locks.h"

enum { LOW = 1, MIDDLE = 5, HIGH = 7, DIRECTOR = 9, LIMIT_SECONDS = 60, SKIPPED = 77 };

static char events[64];
static atomic_int event_count;

static void direct(void)
{
    cpu_set_t here = {0};
    CPU_SET(sched_getcpu(), &here);
    OK(pthread_setaffinity_np(pthread_self(), sizeof here, &here));
    alarm(LIMIT_SECONDS);
    if (pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){DIRECTOR}) == EPERM) {
        printf("SCHED_FIFO needs CAP_SYS_NICE or `ulimit -r %d`", DIRECTOR);
        exit(SKIPPED);
    }
    CHECK_EQ(sched_getscheduler(0), SCHED_FIFO);
}

/* A thread that takes `wants`, writes its letter, and releases all that it holds. */
typedef struct {
    actor *thread;
    char letter;
    void *wants, *holds[2];
} part;

static int play(void *argument)
{
    part *self = argument;
    if (self->wants)
        OK(take(self->wants));
    events[event_count++] = self->letter;
    for (int i = COUNT(self->holds) - 1; i >= 0; i--)
        if (self->holds[i])
            OK(give(self->holds[i]));
    return self->wants ? give(self->wants) : 0;
}

/* A part that wants a lock is left blocked on it. Others wait for expect_order(). */
static part *cast(char letter, int priority, void *holds, void *wants)
{
    part *self = malloc(sizeof *self);
    *self = (part){new_actor(), letter, wants, {holds, NULL}};
    OK(pthread_setschedprio(self->thread->thread, priority));
    DOES(self->thread, pass_through, new_lock());
    if (holds)
        DOES(self->thread, take, holds);
    if (wants)
        BLOCKS(self->thread, play, self);
    return self;
}

/* Makes the root and a middle thread, M, runnable at once. */
static void expect_order(part *root, const char *order)
{
    part *middle = cast('M', MIDDLE, NULL, NULL);
    begin(middle->thread, play, middle);
    begin(root->thread, play, root);
    RESUMES(root->thread);
    WAIT_UNTIL(event_count == (int)strlen(order));
    if (strcmp(events, order) != 0)
        dprintf(STDERR_FILENO, "the order was %s, not %s\n", events, order);
    OK(strcmp(events, order));
}

/* H waits for the first lock and L owns the last. Between each two stands a low thread, K. */
static void chain(const char *locks, const char *order)
{
    direct();
    void *lock = NULL;
    part *root = NULL;
    for (int i = strlen(locks) - 1; i >= 0; i--) {
        void *next = lock;
        lock = inherit_create(locks[i] == 'p' ? INHERIT_PRIORITY : 0);
        if (next)
            cast('K', LOW, lock, next);
        else
            root = cast('L', LOW, lock, NULL);
    }
    cast('H', HIGH, NULL, lock);
    expect_order(root, order);
}

CASE(inversion_without_the_option, shared)
{
    chain("o", "MLH");
}

CASE(no_inversion_with_it, shared static mixed)
{
    chain("p", "LHM");
}

CASE(inversion_through_an_ordinary_chain, shared)
{
    chain("ooo", "MLKKH");
}

CASE(no_inversion_through_a_chain, shared mixed)
{
    chain("pppppppp", "LKKKKKKKHM");
}

CASE(a_boost_stops_at_an_ordinary_lock, shared)
{
    chain("pop", "MLKKH");
}

CASE(an_ordinary_lock_starts_no_boost, shared)
{
    chain("op", "MLKH");
}

typedef enum { KEPT, RELEASED_EARLY } conveyor_state;
typedef enum { WANTS_LENT, WANTS_CONVEYOR } high_wish;

/* B has borrowed from L, and then H arrives. */
static void loan(unsigned flags, conveyor_state state, high_wish wish, const char *order)
{
    direct();
    void *lent = inherit_create(flags), *conveyor = inherit_create(flags);
    part *borrower = cast('B', LOW, conveyor, NULL);
    cast('L', LOW, lent, conveyor);
    DOES(borrower->thread, take, borrower->holds[1] = lent);
    if (state == RELEASED_EARLY) {
        DOES(borrower->thread, give, conveyor);
        borrower->holds[0] = NULL;
    }
    cast('H', HIGH, NULL, wish == WANTS_LENT ? lent : conveyor);
    expect_order(borrower, order);
}

CASE(inversion_through_an_ordinary_loan, shared)
{
    loan(0, KEPT, WANTS_LENT, "MBLH");
}

CASE(no_inversion_through_a_loan, shared mixed)
{
    loan(INHERIT_PRIORITY, KEPT, WANTS_LENT, "BLHM");
}

CASE(no_inversion_through_a_released_conveyor, shared mixed)
{
    loan(INHERIT_PRIORITY, RELEASED_EARLY, WANTS_LENT, "BLHM");
}

CASE(no_inversion_at_a_released_conveyor, shared)
{
    loan(INHERIT_PRIORITY, RELEASED_EARLY, WANTS_CONVEYOR, "BHML");
}

CASE(the_highest_waiter_gets_the_lock, shared mixed)
{
    direct();
    void *lock = inherit_create(INHERIT_PRIORITY);
    part *root = cast('L', LOW, lock, NULL);
    for (const char *digit = "37248"; *digit; digit++)
        cast(*digit, *digit - '0', NULL, lock);
    expect_order(root, "L87M432");
}

CASE(a_boost_ends_with_a_timeout, shared)
{
    direct();
    void *lock = inherit_create(INHERIT_PRIORITY);
    part *root = cast('L', LOW, lock, NULL);
    FAILS(cast('H', HIGH, NULL, NULL)->thread, take_briefly, lock, ETIMEDOUT);
    expect_order(root, "ML");
}
