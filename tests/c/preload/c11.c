/* C11's mutexes and conditions. */
#include <threads.h>

#include "actor.h"

static mtx_t first, second;
static cnd_t changed;

static int lock(void *mutex)
{
    return mtx_lock(mutex);
}

static int await(void *mutex)
{
    return cnd_wait(&changed, mutex);
}

CASE(cycle, glibc_hangs preload loans=1)
{
    actor *lender = new_actor();
    OK(mtx_init(&first, mtx_plain));
    OK(mtx_init(&second, mtx_timed | mtx_recursive));
    DOES(lender, lock, &first);
    OK(mtx_lock(&second));
    OK(mtx_trylock(&second));
    BLOCKS(lender, lock, &second);
    OK(mtx_lock(&first));
    OK(mtx_unlock(&second));
    OK(mtx_unlock(&first));
    STAYS_BLOCKED(lender);
    OK(mtx_unlock(&second));
    RESUMES(lender);
}

CASE(waits_and_timeouts, glibc preload condition_waits=3)
{
    actor *waiter = new_actor();
    struct timespec soon = in_ms(CLOCK_REALTIME, 10);
    OK(mtx_init(&first, mtx_timed));
    OK(cnd_init(&changed));
    OK(mtx_lock(&first));
    CHECK_EQ(cnd_timedwait(&changed, &first, &soon), thrd_timedout);
    OK(mtx_unlock(&first));
    DOES(waiter, lock, &first);
    BLOCKS(waiter, await, &first);
    OK(cnd_signal(&changed));
    RESUMES(waiter);
    BLOCKS(waiter, await, &first);
    OK(cnd_broadcast(&changed));
    RESUMES(waiter);
    CHECK_EQ(mtx_trylock(&first), thrd_busy);
    CHECK_EQ(mtx_timedlock(&first, &soon), thrd_timedout);
    cnd_destroy(&changed);
}
