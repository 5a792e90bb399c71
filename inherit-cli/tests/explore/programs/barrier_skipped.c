/* A worker that sees the job cancelled leaves, though the other may be at the barrier. */
#include "team.h"

MUTEX(mutex);
static pthread_barrier_t barrier;
static int cancelled;

static void work(int me)
{
    (void)me;
    if (read_under(&mutex, &cancelled) && !repaired)
        return;
    pthread_barrier_wait(&barrier);
}

int main(void)
{
    pthread_barrier_init(&barrier, NULL, 2);
    start(work, 0);
    start(work, 1);
    /* Cancelled and taken back at once. */
    write_under(&mutex, &cancelled, true);
    write_under(&mutex, &cancelled, false);
    join_all();
}
