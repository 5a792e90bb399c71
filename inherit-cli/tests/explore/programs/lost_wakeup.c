/* The flag is tested in one critical section, and waited for in the next. */
#include "team.h"

MUTEX(mutex);
CONDITION(changed);
static int ready;

static void announce(int value)
{
    write_under(&mutex, &ready, value);
    pthread_cond_signal(&changed);
}

int main(void)
{
    start(announce, true);
    if (!read_under(&mutex, &ready)) {
        lock(&mutex);
        if (!repaired || !ready)
            pthread_cond_wait(&changed, &mutex);
        unlock(&mutex);
    }
    join_all();
}
