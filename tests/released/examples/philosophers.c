/* Dining philosophers who all pick up the left fork before any reaches for the right one. With
 * ordinary mutexes nobody would ever eat. Here the last to reach borrows a neighbour's fork. */
#include <errno.h>
#include <inherit.h>
#include <pthread.h>

#include "check.h"

enum { SEATS = 5, ROUNDS = 1000 };

struct seat {
    pthread_t philosopher;
    inherit_lock *fork; /* The one on the left. */
    int fork_uses;      /* Guarded by `fork`. */
    int times_lent;
    struct seat *right;
};

static pthread_barrier_t everyone;

static void *dine(void *argument)
{
    struct seat *me = argument;
    for (int round = 0; round < ROUNDS; round++) {
        CHECK(inherit_acquire(me->fork));
        pthread_barrier_wait(&everyone); /* Makes the cycle certain. */
        CHECK(inherit_acquire(me->right->fork));

        int lent;
        CHECK(inherit_was_lent(me->fork, &lent));
        me->times_lent += lent;
        me->fork_uses++;
        me->right->fork_uses++;

        CHECK(inherit_release(me->right->fork));
        CHECK(inherit_release(me->fork));
        pthread_barrier_wait(&everyone);
    }
    return NULL;
}

int main(void)
{
    static struct seat seats[SEATS];
    CHECK(pthread_barrier_init(&everyone, NULL, SEATS));
    for (int i = 0; i < SEATS; i++) {
        seats[i].fork = inherit_create(0);
        CHECK(seats[i].fork ? 0 : errno);
        seats[i].right = &seats[(i + 1) % SEATS];
    }
    for (int i = 0; i < SEATS; i++)
        CHECK(pthread_create(&seats[i].philosopher, NULL, dine, &seats[i]));
    for (int i = 0; i < SEATS; i++)
        CHECK(pthread_join(seats[i].philosopher, NULL));

    int fork_uses = 0, loans = 0;
    for (int i = 0; i < SEATS; i++) {
        fork_uses += seats[i].fork_uses;
        loans += seats[i].times_lent;
        CHECK(inherit_destroy(seats[i].fork));
    }
    printf("%d philosophers ate %d meals in %d rounds, and lent a fork %d times\n", SEATS,
           fork_uses / 2, ROUNDS, loans);
    return fork_uses == 2 * SEATS * ROUNDS && loans == ROUNDS ? EXIT_SUCCESS : EXIT_FAILURE;
}
