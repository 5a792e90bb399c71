/* No waiter starves; and the deadlock and starvation tests of the thesis (6.1). */
#include <sched.h>

#include "locks.h"

#define OVERDUE_US 2000

static int relock(void *lock)
{
    OK(give(lock));
    return take(lock);
}

/* On one core, where a woken thread does not preempt, a relock always beats the sleeper to a free lock. */
CASE(overdue_sleeper_is_handed_the_lock, shared preload glibc_fails loans=0)
{
    cpu_set_t core;
    CPU_ZERO(&core);
    CPU_SET(sched_getcpu(), &core);
    OK(sched_setaffinity(0, sizeof core, &core));
    OK(sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){0}));
    actor *sleeper = new_actor(), *holder = new_actor();
    for (int round = 0; round < 20; round++) {
        void *lock = new_lock();
        DOES(holder, take, lock);
        BLOCKS(sleeper, take, lock);
        for (int overtakes = 0; is_blocked(sleeper); overtakes++) {
            CHECK(overtakes < 3);
            usleep(OVERDUE_US);
            begin(holder, relock, lock);
            WAIT_UNTIL(holder->finished || sleeper->finished);
            if (!sleeper->finished)
                RESUMES(holder);
        }
        RESUMES(sleeper);
        DOES(sleeper, give, lock);
        RESUMES(holder);
        DOES(holder, give, lock);
    }
}

static pthread_barrier_t both_hold;

static int take_both(void *argument)
{
    void **locks = argument;
    OK(take(locks[0]));
    pthread_barrier_wait(&both_hold);
    OK(take(locks[1]));
    OK(give(locks[1]));
    return give(locks[0]);
}

CASE(thesis_deadlock, shared preload glibc_hangs loans=200)
{
    void *locks[] = {new_lock(), new_lock(), NULL};
    locks[2] = locks[0];
    actor *other = new_actor();
    OK(pthread_barrier_init(&both_hold, NULL, 2));
    for (int round = 0; round < 200; round++) {
        begin(other, take_both, locks + 1);
        OK(take_both(locks));
        RESUMES(other);
    }
}

static atomic_bool in_gap, has_first, served;

/* Two of these take turns to let go, so that their locks are never free together. */
static int hog(void *lock)
{
    while (!served) {
        usleep(200);
        bool my_turn = !atomic_exchange(&in_gap, true);
        if (my_turn || has_first)
            OK(relock(lock));
        if (my_turn)
            in_gap = false;
    }
    return give(lock);
}

CASE(thesis_starvation, shared preload loans=0)
{
    actor *master = new_actor(), *partner = new_actor();
    void *a = new_lock(), *b = new_lock();
    DOES(master, take, a);
    DOES(partner, take, b);
    begin(master, hog, a);
    begin(partner, hog, b);
    OK(take(a));
    has_first = true;
    OK(take(b));
    served = true;
    OK(give(b));
    OK(give(a));
    RESUMES(master);
    RESUMES(partner);
}
