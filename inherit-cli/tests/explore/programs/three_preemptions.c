/* A reader checks for a torn copy by a flag, which is down again once the write is over.
 * It is fooled only by a write that it meets in two pieces. The repair compares a version. */
#include "team.h"

MUTEX(mutex);
static int version, low, high;

static void update(int value)
{
    write_under(&mutex, &version, 1);
    write_under(&mutex, &low, value);
    write_under(&mutex, &high, value);
    write_under(&mutex, &version, 2);
}

int main(void)
{
    start(update, 7);
    int before = read_under(&mutex, &version);
    int first = read_under(&mutex, &low);
    int second = read_under(&mutex, &high);
    int after = read_under(&mutex, &version);
    bool is_whole = before != 1 && (repaired ? after == before : after != 1);
    assert(!is_whole || first <= second);
    join_all();
}
