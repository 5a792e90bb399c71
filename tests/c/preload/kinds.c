/* The four kinds of mutex that are ours, and a plain one used as a semaphore. */
#include "locks.h"

static const int types[] = {PTHREAD_MUTEX_NORMAL, PTHREAD_MUTEX_RECURSIVE, PTHREAD_MUTEX_ERRORCHECK,
                            PTHREAD_MUTEX_ADAPTIVE_NP};
static pthread_mutex_t statics[] = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP,
                                    PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP,
                                    PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP};

static void behaves_as(int type, void *mutex)
{
    bool recursive = type == PTHREAD_MUTEX_RECURSIVE, checking = type == PTHREAD_MUTEX_ERRORCHECK;
    OK(take(mutex));
    CHECK_EQ(try_take(mutex), recursive ? 0 : EBUSY);
    CHECK_EQ(take_briefly(mutex), recursive ? 0 : checking ? EDEADLK : ETIMEDOUT);
    CHECK_EQ(destroy(mutex), EBUSY);
    if (checking)
        CHECK_EQ(take(mutex), EDEADLK);
    if (recursive || checking)
        FAILS(new_actor(), give, mutex, EPERM);
    for (int holds = recursive ? 3 : 1; holds > 0; holds--)
        OK(give(mutex));
    if (recursive || checking)
        CHECK_EQ(give(mutex), EPERM);
    OK(destroy(mutex));
}

CASE(each_kind_keeps_its_behaviour, glibc preload loans=0 acquires>=8)
{
    for (int i = 0; i < COUNT(types); i++) {
        behaves_as(types[i], new_mutex(types[i]));
        behaves_as(types[i], &statics[i]);
    }
}

CASE(each_kind_is_lent_and_conveys, glibc_hangs preload loans=32)
{
    for (int i = 0; i < COUNT(types); i++) {
        for (int j = 0; j < COUNT(types); j++) {
            unwind(lend(&statics[i], new_mutex(types[j])));
            unwind(lend(new_mutex(types[j]), &statics[i]));
        }
    }
}

CASE(relock_waits_for_an_unlock_and_adds_no_edge, glibc preload loans=0)
{
    actor *owner = new_actor(), *waiter = new_actor();
    void *semaphore = new_lock(), *other = new_lock();
    DOES(owner, take, other);
    DOES(owner, take, semaphore);
    BLOCKS(owner, take, semaphore);
    BLOCKS(waiter, take, other);
    OK(give(semaphore));
    RESUMES(owner);
    DOES(owner, give, semaphore);
    DOES(owner, give, other);
    RESUMES(waiter);
    OK(destroy(semaphore));
}

CASE(foreign_unlock_of_a_conveyor_is_deferred, glibc_hangs preload loans=1)
{
    release_conveyor_early(new_actor(), new_actor());
}

CASE(foreign_unlock_in_mid_path_is_deferred, glibc_hangs preload loans=1)
{
    cycle c = open_cycle(new_lock(), new_lock());
    actor *root = new_actor();
    void *between = c.conveyor, *conveyor = new_lock();
    DOES(root, take, conveyor);
    BLOCKS(c.borrower, take, conveyor);
    DOES(root, take, c.lent);
    OK(give(between));
    STAYS_BLOCKED(c.lender);
    DOES(root, give, c.lent);
    RESUMES(c.lender);
    STAYS_BLOCKED(c.borrower);
    DOES(root, give, conveyor);
    RESUMES(c.borrower);
}
