/* The last seat is seen to be free in one critical section, and sold in the next. */
#include "team.h"

MUTEX(mutex);
static int seats = 1;

static void book(int me)
{
    (void)me;
    if (read_under(&mutex, &seats) == 0)
        return;
    lock(&mutex);
    if (!repaired || seats > 0)
        seats--;
    unlock(&mutex);
}

int main(void)
{
    run_team(book, 2);
    return seats == 0 ? 0 : 3;
}
