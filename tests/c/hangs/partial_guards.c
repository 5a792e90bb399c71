/* A program that exports its own end of a guard, and takes the beginning from libstdc++. */
/* Link with: -rdynamic -l:libstdc++.so.6 */
#include "hangs.h"

int __cxa_guard_acquire(int *guard);

static int guard;

void __cxa_guard_abort(int *word)
{
    *word = 0;
}

static int acquire(void *unused)
{
    (void)unused;
    return __cxa_guard_acquire(&guard);
}

/* The library never hears of the abort, so it must not have noted the initialiser. */
CASE(former_initialiser_does_not_borrow, glibc preload loans=0)
{
    actor *former = new_actor(), *holder = new_actor();
    void *lock = new_lock();
    FAILS(former, acquire, NULL, 1);
    __cxa_guard_abort(&guard);
    CHECK_EQ(acquire(NULL), 1);
    DOES(holder, take, lock);
    BLOCKS(holder, acquire, NULL);
    BLOCKS(former, take, lock);
    linger();
    STAYS_BLOCKED(former);
}
