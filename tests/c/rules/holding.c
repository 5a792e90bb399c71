/* Holding many locks, or one lock many times. */
#include "locks.h"

CASE(hundred_thousand_locks, shared preload glibc_hangs acquires>=100000 loans=1)
{
    static void *locks[100000];
    for (int i = 0; i < COUNT(locks); i++)
        OK(take(locks[i] = new_lock()));
    actor *lender = new_actor();
    void *lent = new_lock();
    DOES(lender, take, lent);
    BLOCKS(lender, take, locks[0]);
    OK(take(lent));
    OK(give(lent));
    for (int i = COUNT(locks) - 1; i > 0; i--) {
        OK(give(locks[i]));
        OK(destroy(locks[i]));
    }
    STAYS_BLOCKED(lender);
    OK(give(locks[0]));
    RESUMES(lender);
}

CASE(release_out_of_order_is_real, shared preload glibc loans=0)
{
    actor *holder = new_actor();
    void *locks[] = {new_lock(), new_lock(), new_lock()};
    for (int i = 0; i < COUNT(locks); i++)
        DOES(holder, take, locks[i]);
    for (int i = 0; i < COUNT(locks); i++) {
        CHECK(is_held(locks[i]));
        DOES(holder, give, locks[i]);
        CHECK(!is_held(locks[i]));
    }
}

CASE(last_release_frees_a_recursive_lock, shared preload glibc loans=0)
{
    actor *waiter = new_actor();
    void *lock = new_recursive_lock();
    OK(take(lock));
    OK(try_take(lock));
    OK(take_briefly(lock));
    BLOCKS(waiter, take, lock);
    for (int i = 0; i < 3; i++) {
        STAYS_BLOCKED(waiter);
        OK(give(lock));
    }
    RESUMES(waiter);
    CHECK_EQ(give(lock), EPERM);
}
