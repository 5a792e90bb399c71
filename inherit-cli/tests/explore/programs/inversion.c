/* Two threads take two locks in opposite orders. The repair keeps that, under an outer lock. */
#include "team.h"

MUTEX(outer);
static pthread_mutex_t inner[2];

static void work(int me)
{
    if (repaired)
        lock(&outer);
    lock(&inner[me]);
    lock(&inner[1 - me]); /* second lock */
    unlock(&inner[1 - me]);
    unlock(&inner[me]);
    if (repaired)
        unlock(&outer);
}

int main(void)
{
    run_team(work, 2);
}
