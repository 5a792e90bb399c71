/* Two threads can wait for a pause to end, but only one is woken. */
#include "team.h"

MUTEX(mutex);
CONDITION(resumed);
static int paused;

static void work(int me)
{
    (void)me;
    lock(&mutex);
    while (paused)
        pthread_cond_wait(&resumed, &mutex);
    unlock(&mutex);
}

int main(void)
{
    start(work, 0);
    start(work, 1);
    write_under(&mutex, &paused, true);
    write_under(&mutex, &paused, false);
    (repaired ? pthread_cond_broadcast : pthread_cond_signal)(&resumed);
    join_all();
}
