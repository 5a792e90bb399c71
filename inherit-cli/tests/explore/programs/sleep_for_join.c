/* A sleep stands in for waiting until the worker is done. */
#include "team.h"

MUTEX(mutex);
static int result;

static void compute(int value)
{
    write_under(&mutex, &result, value);
}

int main(void)
{
    start(compute, 42);
    if (repaired)
        join_all();
    else
        usleep(20 * 1000);
    assert(read_under(&mutex, &result) == 42);
    join_all();
}
