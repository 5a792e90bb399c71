/* A plain pthread program that always deadlocks. It knows nothing of inherit: see examples/demo. */
#include <pthread.h>
#include <stdio.h>

struct account {
    const char *name;
    pthread_mutex_t mutex;
    int balance;
};

static struct account checking = {"checking", PTHREAD_MUTEX_INITIALIZER, 100};
static struct account savings = {"savings", PTHREAD_MUTEX_INITIALIZER, 100};
static pthread_barrier_t both_hold_one;

static void transfer(struct account *from, struct account *to, int amount)
{
    pthread_mutex_lock(&from->mutex);
    printf("holding %s, wanting %s\n", from->name, to->name);
    fflush(stdout);
    pthread_barrier_wait(&both_hold_one); /* Makes the unlucky timing certain. */
    pthread_mutex_lock(&to->mutex);
    from->balance -= amount;
    to->balance += amount;
    pthread_mutex_unlock(&to->mutex);
    pthread_mutex_unlock(&from->mutex);
}

static void *save(void *unused)
{
    transfer(&checking, &savings, 30);
    return unused;
}

int main(void)
{
    pthread_t saver;
    if (pthread_barrier_init(&both_hold_one, NULL, 2) != 0 ||
        pthread_create(&saver, NULL, save, NULL) != 0) {
        fputs("cannot start a thread\n", stderr);
        return 1;
    }
    transfer(&savings, &checking, 10);
    pthread_join(saver, NULL);
    printf("finished: checking %d, savings %d\n", checking.balance, savings.balance);
    return checking.balance == 80 && savings.balance == 120 ? 0 : 1;
}
