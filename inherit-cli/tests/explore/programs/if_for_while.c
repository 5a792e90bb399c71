/* A consumer does not look again after its wait, though another may have taken the item. */
#include "team.h"

MUTEX(mutex);
CONDITION(filled);
static int items;

static void put(void)
{
    lock(&mutex);
    items++;
    pthread_cond_signal(&filled);
    unlock(&mutex);
}

static void take(void)
{
    lock(&mutex);
    while (items == 0) {
        pthread_cond_wait(&filled, &mutex);
        if (!repaired)
            break;
    }
    assert(items > 0);
    items--;
    unlock(&mutex);
}

static void borrow_item(int me)
{
    (void)me;
    take();
    put();
    take();
    put();
}

int main(void)
{
    put();
    run_team(borrow_item, 2);
}
