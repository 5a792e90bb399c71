/* Random bank transfers that lock the two accounts in no agreed order. */
#include <errno.h>
#include <inherit.h>
#include <pthread.h>

#include "check.h"

enum { ACCOUNTS = 4, TELLERS = 4, TRANSFERS_EACH = 100000, OPENING_BALANCE = 1000 };

struct account {
    inherit_lock *lock;
    long balance;
};

static struct account accounts[ACCOUNTS];

static void transfer(struct account *from, struct account *to, long amount)
{
    /* Both locks first: `from` may be lent while this thread waits for `to`. */
    CHECK(inherit_acquire(from->lock));
    CHECK(inherit_acquire(to->lock));
    if (from->balance >= amount) {
        from->balance -= amount;
        to->balance += amount;
    }
    CHECK(inherit_release(to->lock));
    CHECK(inherit_release(from->lock));
}

static void *teller(void *seed)
{
    for (int i = 0; i < TRANSFERS_EACH; i++) {
        int from = rand_r(seed) % ACCOUNTS;
        int to = (from + 1 + rand_r(seed) % (ACCOUNTS - 1)) % ACCOUNTS;
        transfer(&accounts[from], &accounts[to], rand_r(seed) % 100);
    }
    return NULL;
}

int main(void)
{
    for (int i = 0; i < ACCOUNTS; i++) {
        accounts[i] = (struct account){inherit_create(0), OPENING_BALANCE};
        CHECK(accounts[i].lock ? 0 : errno);
    }

    pthread_t tellers[TELLERS];
    unsigned seeds[TELLERS];
    for (int i = 0; i < TELLERS; i++) {
        seeds[i] = i + 1;
        CHECK(pthread_create(&tellers[i], NULL, teller, &seeds[i]));
    }
    for (int i = 0; i < TELLERS; i++)
        CHECK(pthread_join(tellers[i], NULL));

    long total = 0;
    int overdrawn = 0;
    for (int i = 0; i < ACCOUNTS; i++) {
        total += accounts[i].balance;
        overdrawn += accounts[i].balance < 0;
        CHECK(inherit_destroy(accounts[i].lock));
    }
    printf("after %d transfers the bank has %ld of %d, and %d accounts are overdrawn\n",
           TELLERS * TRANSFERS_EACH, total, ACCOUNTS * OPENING_BALANCE, overdrawn);
    return total == ACCOUNTS * OPENING_BALANCE && overdrawn == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
