/* Makes the unlucky timing certain: two threads meet while each holds its first lock. */
#pragma once
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#define CHECK(condition)                                                                           \
    ((condition) ? (void)0                                                                         \
                 : (fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__, #condition), exit(1)))

static pthread_barrier_t rendezvous;

static inline void meet(void)
{
    pthread_barrier_wait(&rendezvous);
}

/* Runs `job` on two threads, with one argument each, and waits for both. */
static inline void run_pair(void *(*job)(void *), void *first, void *second)
{
    pthread_t threads[2];
    CHECK(pthread_barrier_init(&rendezvous, NULL, 2) == 0);
    CHECK(pthread_create(&threads[0], NULL, job, first) == 0);
    CHECK(pthread_create(&threads[1], NULL, job, second) == 0);
    CHECK(pthread_join(threads[0], NULL) == 0 && pthread_join(threads[1], NULL) == 0);
    CHECK(pthread_barrier_destroy(&rendezvous) == 0);
}
