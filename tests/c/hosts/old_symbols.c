/* The symbols that old binaries are bound to. */
#include "workload.h"

#define OLD(name, symbol, ...) int name(__VA_ARGS__); __asm__(".symver " #name ", " #symbol "@GLIBC_2.2.5")

OLD(old_mutex_init, __pthread_mutex_init, pthread_mutex_t *, const pthread_mutexattr_t *);
OLD(old_mutex_destroy, __pthread_mutex_destroy, void *);
OLD(old_lock, __pthread_mutex_lock, void *);
OLD(old_trylock, __pthread_mutex_trylock, void *);
OLD(old_unlock, __pthread_mutex_unlock, void *);
OLD(old_init, pthread_cond_init, void *, const pthread_condattr_t *);
OLD(old_destroy, pthread_cond_destroy, void *);
OLD(old_signal, pthread_cond_signal, void *);
OLD(old_broadcast, pthread_cond_broadcast, void *);
OLD(old_wait, pthread_cond_wait, void *, pthread_mutex_t *);
OLD(old_timedwait, pthread_cond_timedwait, void *, pthread_mutex_t *, const struct timespec *);

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static int tickets;

CASE(aliases_mix_with_the_modern_names, glibc preload sleeps>=2 loans=0)
{
    actor *other = new_actor();
    memset(&mutex, 0xff, sizeof mutex);
    OK(old_mutex_init(&mutex, NULL));
    OK(old_lock(&mutex));
    CHECK_EQ(old_mutex_destroy(&mutex), EBUSY);
    BLOCKS(other, take, &mutex);
    OK(old_unlock(&mutex));
    RESUMES(other);
    CHECK_EQ(old_trylock(&mutex), EBUSY);
    DOES(other, give, &mutex);
    OK(old_trylock(&mutex));
    BLOCKS(other, old_lock, &mutex);
    OK(pthread_mutex_unlock(&mutex));
    RESUMES(other);
    DOES(other, old_unlock, &mutex);
    OK(old_mutex_destroy(&mutex));
}

CASE(deadlock_through_an_alias, glibc_hangs preload loans=1)
{
    cycle c = open_cycle(new_lock(), new_lock());
    DOES(c.borrower, old_lock, c.lent);
    unwind(c);
}

static int await_ticket(void *condition)
{
    OK(pthread_mutex_lock(&mutex));
    while (tickets == 0)
        OK(old_wait(condition, &mutex));
    tickets--;
    return pthread_mutex_unlock(&mutex);
}

static void give_tickets(int count, int (*wake)(void *), void *condition)
{
    OK(pthread_mutex_lock(&mutex));
    tickets = count;
    OK(wake(condition));
    OK(pthread_mutex_unlock(&mutex));
}

CASE(old_condition_is_one_pointer, glibc preload condition_waits>=4 loans=0)
{
    unsigned char filler[sizeof(pthread_cond_t)];
    struct {
        void *pointer;
        unsigned char after[sizeof filler];
    } condition;
    memset(filler, 0xff, sizeof filler);
    memset(&condition, 0xff, sizeof condition);
    OK(old_init(&condition, NULL));

    actor *first = new_actor(), *second = new_actor();
    BLOCKS(first, await_ticket, &condition);
    give_tickets(1, old_signal, &condition);
    RESUMES(first);
    BLOCKS(first, await_ticket, &condition);
    BLOCKS(second, await_ticket, &condition);
    give_tickets(2, old_broadcast, &condition);
    RESUMES(first);
    RESUMES(second);

    struct timespec soon = in_ms(CLOCK_REALTIME, 5);
    OK(pthread_mutex_lock(&mutex));
    CHECK_EQ(old_timedwait(&condition, &mutex, &soon), ETIMEDOUT);
    CHECK_EQ(pthread_mutex_trylock(&mutex), EBUSY);
    OK(old_destroy(&condition));
    OK(memcmp(condition.after, filler, sizeof filler));
}

CASE(old_condition_refuses_modern_attributes, glibc preload)
{
    pthread_cond_t condition;
    pthread_condattr_t attributes;
    OK(pthread_condattr_init(&attributes));
    OK(old_init(&condition, &attributes));
    OK(pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC));
    CHECK_EQ(old_init(&condition, &attributes), EINVAL);
}
