/* Priority inversion on one core, and its cure. A low thread owns a lock that a high one wants, and
 * a middle one has other work. Without INHERIT_PRIORITY, the high thread waits for the middle one. */
#define _GNU_SOURCE
#include <errno.h>
#include <inherit.h>
#include <pthread.h>
#include <sched.h>
#include <stdbool.h>

#include "check.h"

enum { LOW = 1, MIDDLE = 2, HIGH = 3 };

static inherit_lock *lock;
static char order[32];

static void *middle(void *unused)
{
    strcat(order, " middle");
    return unused;
}

static void *high(void *unused)
{
    CHECK(inherit_acquire(lock));
    strcat(order, " high");
    CHECK(inherit_release(lock));
    return unused;
}

static pthread_t start(void *(*body)(void *), int priority)
{
    pthread_attr_t attributes;
    pthread_t thread;
    CHECK(pthread_attr_init(&attributes));
    CHECK(pthread_attr_setinheritsched(&attributes, PTHREAD_EXPLICIT_SCHED));
    CHECK(pthread_attr_setschedpolicy(&attributes, SCHED_FIFO));
    CHECK(pthread_attr_setschedparam(&attributes, &(struct sched_param){priority}));
    CHECK(pthread_create(&thread, &attributes, body, NULL));
    CHECK(pthread_attr_destroy(&attributes));
    return thread;
}

/* The caller is the low thread. A new thread runs at once if it outranks the caller. */
static bool runs_in_order(unsigned flags, const char *expected)
{
    order[0] = '\0';
    lock = inherit_create(flags);
    CHECK(lock ? 0 : errno);
    CHECK(inherit_acquire(lock));
    pthread_t waiter = start(high, HIGH);
    pthread_t bystander = start(middle, MIDDLE);
    strcat(order, " low");
    CHECK(inherit_release(lock));
    CHECK(pthread_join(waiter, NULL));
    CHECK(pthread_join(bystander, NULL));
    CHECK(inherit_destroy(lock));
    printf("%s INHERIT_PRIORITY:%s\n", flags ? "with" : "without", order);
    return strcmp(order, expected) == 0;
}

int main(void)
{
    cpu_set_t core = {0};
    CPU_SET(sched_getcpu(), &core);
    CHECK(pthread_setaffinity_np(pthread_self(), sizeof core, &core));
    if (pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){HIGH}) != 0) {
        printf("not run: SCHED_FIFO needs CAP_SYS_NICE or `ulimit -r %d`\n", HIGH);
        return EXIT_SUCCESS;
    }
    CHECK(pthread_setschedprio(pthread_self(), LOW));
    bool inverted = runs_in_order(0, " middle low high");
    bool cured = runs_in_order(INHERIT_PRIORITY, " low high middle");
    return inverted && cured ? EXIT_SUCCESS : EXIT_FAILURE;
}
