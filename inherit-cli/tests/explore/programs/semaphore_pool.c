/* Two jobs each draw two buffers, one at a time, from a pool of two. */
#include "team.h"

static sem_t buffers, drawing;

static void job(int me)
{
    (void)me;
    if (repaired)
        sem_wait(&drawing);
    sem_wait(&buffers);
    sem_wait(&buffers);
    if (repaired)
        sem_post(&drawing);
    sem_post(&buffers);
    sem_post(&buffers);
}

int main(void)
{
    sem_init(&buffers, 0, 2);
    sem_init(&drawing, 0, 1);
    run_team(job, 2);
}
