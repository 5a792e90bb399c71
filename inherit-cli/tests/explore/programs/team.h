/* What the C programs share. With the argument `repaired`, each runs without its bug. */
#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <inherit_explore.h>

#define lock pthread_mutex_lock
#define unlock pthread_mutex_unlock
#define MUTEX(name) static pthread_mutex_t name = PTHREAD_MUTEX_INITIALIZER
#define CONDITION(name) static pthread_cond_t name = PTHREAD_COND_INITIALIZER

static bool repaired;

static struct member {
    pthread_t thread;
    void (*work)(int);
    int argument;
} team[32];
static int team_size;

/* glibc gives constructors the arguments of main. */
__attribute__((constructor)) static void read_arguments(int count, char **arguments)
{
    repaired = count > 1 && strcmp(arguments[1], "repaired") == 0;
}

static inline void *run_member(void *pointer)
{
    struct member *member = pointer;
    member->work(member->argument);
    return NULL;
}

static inline void start(void (*work)(int), int argument)
{
    struct member *member = &team[team_size++];
    member->work = work;
    member->argument = argument;
    if (pthread_create(&member->thread, NULL, run_member, member) != 0)
        exit(99);
}

static inline void join_all(void)
{
    for (int i = 0; i < team_size; i++)
        pthread_join(team[i].thread, NULL);
    team_size = 0;
}

/* Runs work(0) to work(count - 1), each in a thread, and waits for all threads. */
static inline void run_team(void (*work)(int), int count)
{
    for (int i = 0; i < count; i++)
        start(work, i);
    join_all();
}

static inline int read_under(pthread_mutex_t *mutex, const int *value)
{
    lock(mutex);
    int copy = *value;
    unlock(mutex);
    return copy;
}

static inline void write_under(pthread_mutex_t *mutex, int *value, int new_value)
{
    lock(mutex);
    *value = new_value;
    unlock(mutex);
}
