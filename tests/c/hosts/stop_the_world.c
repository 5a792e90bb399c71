/* A waiter that a signal handler has parked must not keep a free mutex from the other threads. */
#include <signal.h>

#include "workload.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
static actor *world[3];
static sem_t parked, resume, resumed;
static atomic_bool done;

static void park(int signal)
{
    (void)signal;
    int saved = errno;
    OK(sem_post(&parked));
    OK(sem_wait(&resume));
    OK(sem_post(&resumed));
    errno = saved;
}

static void create_world(int flags)
{
    OK(sem_init(&parked, 0, 0));
    OK(sem_init(&resume, 0, 0));
    OK(sem_init(&resumed, 0, 0));
    OK(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = park, .sa_flags = flags}, NULL));
    for (int i = 0; i < COUNT(world); i++)
        world[i] = new_actor();
}

/* The caller holds the mutex, so no parked thread does. */
static void use_mutex_in_stopped_world(void (*first)(void))
{
    for (int i = 0; i < COUNT(world); i++)
        OK(pthread_kill(world[i]->thread, SIGUSR1));
    for (int i = 0; i < COUNT(world); i++)
        OK(sem_wait(&parked));
    first();
    for (int i = 0; i < COUNT(world); i++)
        OK(sem_post(&resume));
    for (int i = 0; i < COUNT(world); i++)
        OK(sem_wait(&resumed));
}

static void relock(void)
{
    for (int i = 0; i < 5; i++) {
        OK(pthread_mutex_unlock(&mutex));
        OK(pthread_mutex_lock(&mutex));
    }
}

static void retry(void)
{
    for (int i = 0; i < 5; i++) {
        OK(pthread_mutex_unlock(&mutex));
        OK(pthread_mutex_trylock(&mutex));
    }
}

static void finish(void)
{
    done = true;
    OK(pthread_mutex_unlock(&mutex));
    for (int i = 0; i < COUNT(world); i++)
        RESUMES(world[i]);
}

/* Every second thread holds another mutex, which gives it an edge when it waits. */
static int visit(void *nested)
{
    pthread_mutex_t outer = PTHREAD_MUTEX_INITIALIZER;
    if (nested)
        OK(pthread_mutex_lock(&outer));
    do
        OK(pass_through(&mutex));
    while (!done);
    return nested ? pthread_mutex_unlock(&outer) : 0;
}

static void with_old_sleepers(void (*call)(void), int flags)
{
    create_world(flags);
    OK(pthread_mutex_lock(&mutex));
    for (int i = 0; i < COUNT(world); i++)
        BLOCKS(world[i], visit, i % 2 ? &mutex : NULL);
    for (int round = 0; round < 20; round++) {
        usleep(2000); /* Long enough for a sleeper to be owed the mutex. */
        use_mutex_in_stopped_world(call);
        relock();
    }
    finish();
}

static void with_busy_threads(void (*call)(void))
{
    create_world(SA_RESTART);
    OK(pthread_mutex_lock(&mutex));
    for (int i = 0; i < COUNT(world); i++)
        BLOCKS(world[i], visit, i % 2 ? &mutex : NULL);
    for (int round = 0; round < 300; round++) {
        OK(pthread_mutex_unlock(&mutex));
        usleep(50);
        OK(pthread_mutex_lock(&mutex));
        use_mutex_in_stopped_world(call);
    }
    finish();
}

CASE(relock_past_parked_sleepers, glibc preload sleeps>=3 loans=0)
{
    with_old_sleepers(relock, 0);
}

CASE(trylock_past_parked_sleepers, glibc preload sleeps>=3 loans=0)
{
    with_old_sleepers(retry, SA_RESTART);
}

CASE(relock_past_threads_parked_anywhere, glibc preload sleeps>=3 loans=0)
{
    with_busy_threads(relock);
}

CASE(trylock_past_threads_parked_anywhere, glibc preload sleeps>=3 loans=0)
{
    with_busy_threads(retry);
}

static int await_done(void *unused)
{
    (void)unused;
    OK(pthread_mutex_lock(&mutex));
    while (!done)
        OK(pthread_cond_wait(&condition, &mutex));
    return pthread_mutex_unlock(&mutex);
}

static void broadcast_and_relock(void)
{
    done = true;
    OK(pthread_cond_broadcast(&condition));
    relock();
    retry();
}

CASE(broadcast_to_parked_waiters, glibc preload condition_waits>=3 loans=0)
{
    create_world(0);
    for (int i = 0; i < COUNT(world); i++)
        BLOCKS(world[i], await_done, NULL);
    OK(pthread_mutex_lock(&mutex));
    use_mutex_in_stopped_world(broadcast_and_relock);
    finish();
}
