/* A program whose argument names the case that it runs. */
#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "inherit_explore.h"

#define CASE(name) if (!strcmp(argv[argc - 1], name))
#define THREAD(name) static void *name(void *argument __attribute__((unused)))

static inline pthread_t spawn(void *(*routine)(void *), void *argument) {
    pthread_t thread;
    assert(pthread_create(&thread, NULL, routine, argument) == 0);
    return thread;
}

static inline void *join(pthread_t thread) {
    void *result;
    assert(pthread_join(thread, &result) == 0);
    return result;
}

static inline void run_both(void *(*first)(void *), void *(*second)(void *)) {
    pthread_t one = spawn(first, NULL), two = spawn(second, NULL);
    join(one);
    join(two);
}
