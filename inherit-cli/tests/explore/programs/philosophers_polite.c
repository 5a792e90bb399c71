/* Philosophers put the first fork back if the second is taken, and can do so in step for ever.
 * In the repair, both reach for the same fork first. */
#include "team.h"

static pthread_mutex_t forks[2];
static bool fed[2];

static void dine(int me)
{
    int first = repaired ? 0 : me;
    while (!fed[me]) {
        lock(&forks[first]);
        if (pthread_mutex_trylock(&forks[1 - first]) == 0) {
            fed[me] = true;
            inherit_progress();
            unlock(&forks[1 - first]);
        }
        unlock(&forks[first]);
    }
}

int main(void)
{
    inherit_state(fed, sizeof fed);
    run_team(dine, 2);
}
