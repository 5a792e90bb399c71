/* A client whose wait timed out takes it that no reply came, and so leaks one that just did. */
#include "team.h"

MUTEX(mutex);
CONDITION(replied);
static int replies, abandoned;

static void serve(int count)
{
    lock(&mutex);
    if (!abandoned)
        replies += count;
    pthread_cond_signal(&replied);
    unlock(&mutex);
}

int main(void)
{
    struct timespec deadline;
    clock_gettime(CLOCK_MONOTONIC, &deadline);
    deadline.tv_nsec += 200 * 1000 * 1000;
    deadline.tv_sec += deadline.tv_nsec / 1000000000;
    deadline.tv_nsec %= 1000000000;

    start(serve, 1);
    int error = 0;
    lock(&mutex);
    while (replies == 0 && error == 0)
        error = pthread_cond_clockwait(&replied, &mutex, CLOCK_MONOTONIC, &deadline);
    abandoned = repaired ? replies == 0 : error == ETIMEDOUT;
    if (!abandoned)
        replies--;
    unlock(&mutex);
    join_all();
    assert(replies == 0);
}
