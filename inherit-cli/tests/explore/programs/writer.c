/* Readers and writers with semaphores. The flawed writer does not wait for anybody. */
#include "team.h"

static sem_t counting, writing;
static int readers;

static void reader(int me)
{
    (void)me;
    sem_wait(&counting);
    if (++readers == 1)
        sem_wait(&writing);
    sem_post(&counting);
    inherit_enter_shared("data");
    inherit_leave("data");
    sem_wait(&counting);
    if (--readers == 0)
        sem_post(&writing);
    sem_post(&counting);
}

static void writer(bool waits)
{
    if (waits)
        sem_wait(&writing);
    inherit_enter("data");
    inherit_leave("data");
    if (waits)
        sem_post(&writing);
}

int main(void)
{
    sem_init(&counting, 0, 1);
    sem_init(&writing, 0, 1);
    start(reader, 0);
    start(reader, 1);
    writer(repaired);
    join_all();
}
