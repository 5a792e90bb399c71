/* The program behind tests/reports.rs. It prints the notices that it expects. */
#include "locks.h"

static int take_elsewhere(void *lock)
{
    OK(pthread_mutex_lock(lock));
    return 0;
}

CASE(two_deadlocks_three_times, glibc_hangs preload acquires>=24 sleeps>=6 loans=6 deadlocks=2)
{
    for (int round = 0; round < 6; round++) {
        cycle c = open_cycle(new_lock(), new_lock());
        DOES(c.borrower, round % 2 ? take_elsewhere : take, c.lent);
        if (round < 2)
            printf("inherit: deadlock of 2 threads avoided: thread %d borrowed lock %p from blocked thread %d\n",
                   c.borrower->tid, c.lent, c.lender->tid);
        unwind(c);
    }
}
