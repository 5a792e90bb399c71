/* The thesis's Algorithm 5 checks the balance between its two locks; Algorithm 4, the repair,
 * after both. */
#include "team.h"

static struct account {
    pthread_mutex_t mutex;
    int balance;
} accounts[2] = {{PTHREAD_MUTEX_INITIALIZER, 100}, {PTHREAD_MUTEX_INITIALIZER, 100}};

static void move(int amount, struct account *sender, struct account *receiver)
{
    sender->balance -= amount;
    receiver->balance += amount;
    assert(sender->balance >= 0);
}

static void algorithm_4(int amount, struct account *sender, struct account *receiver)
{
    lock(&sender->mutex);
    lock(&receiver->mutex);
    if (sender->balance >= amount)
        move(amount, sender, receiver);
    unlock(&receiver->mutex);
    unlock(&sender->mutex);
}

static void algorithm_5(int amount, struct account *sender, struct account *receiver)
{
    lock(&sender->mutex);
    if (sender->balance >= amount) {
        lock(&receiver->mutex);
        move(amount, sender, receiver);
        unlock(&receiver->mutex);
    }
    unlock(&sender->mutex);
}

/*
 * A transfer that borrows an account only pays into it. The overdraft needs a borrower that takes
 * money out: here a collector, who holds its own account while it draws on the other.
 */
static void customer(int collects)
{
    void (*transfer)(int, struct account *, struct account *) = repaired ? algorithm_4 : algorithm_5;
    if (collects)
        lock(&accounts[1].mutex);
    transfer(100, &accounts[0], &accounts[1]);
    if (collects)
        unlock(&accounts[1].mutex);
}

int main(void)
{
    pthread_mutexattr_t recursive;
    pthread_mutexattr_init(&recursive);
    pthread_mutexattr_settype(&recursive, PTHREAD_MUTEX_RECURSIVE);
    pthread_mutex_init(&accounts[1].mutex, &recursive);
    run_team(customer, 2);
    assert(accounts[0].balance + accounts[1].balance == 200);
}
