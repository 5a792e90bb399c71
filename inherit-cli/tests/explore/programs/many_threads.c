/* Sixteen workers count under a lock, and one of them lets go between its read and its write. */
#include "team.h"

enum { WORKERS = 16, CARELESS = 11 };
MUTEX(mutex);
static int total;

static void count(int me)
{
    lock(&mutex);
    int seen = total;
    if (me == CARELESS && !repaired) {
        unlock(&mutex);
        lock(&mutex);
    }
    total = seen + 1;
    unlock(&mutex);
}

int main(void)
{
    run_team(count, WORKERS);
    assert(total == WORKERS);
}
