/* Five philosophers each take the left fork first. In the repair, the last takes the right. */
#include "team.h"

enum { SEATS = 5 };
static pthread_mutex_t forks[SEATS];

static void dine(int me)
{
    bool swaps = repaired && me == SEATS - 1;
    int left = me, right = (me + 1) % SEATS;
    lock(&forks[swaps ? right : left]);
    lock(&forks[swaps ? left : right]); /* second fork */
    unlock(&forks[right]);
    unlock(&forks[left]);
}

int main(void)
{
    run_team(dine, SEATS);
}
