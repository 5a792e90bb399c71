/* For programs that are inspected. They spin to meet, so a thread that sleeps is in its final wait. */
#pragma once
#include <pthread.h>
#include <sched.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "rendezvous.h"

static inline void spin_until(int *count, int wanted)
{
    while (__atomic_load_n(count, __ATOMIC_SEQ_CST) < wanted)
        sched_yield();
}

/* Returns once `count` has had `wanted` arrivals. It may be in shared memory. */
static inline void arrive(int *count, int wanted)
{
    __atomic_add_fetch(count, 1, __ATOMIC_SEQ_CST);
    spin_until(count, wanted);
}

static inline void *shared(size_t bytes)
{
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(memory != MAP_FAILED);
    return memory;
}

struct start {
    const char *name;
    void (*job)(void);
    int arrived;
};

static inline void *run_named(void *argument)
{
    struct start *start = (struct start *)argument;
    void (*job)(void) = start->job;
    prctl(PR_SET_NAME, start->name);
    __atomic_store_n(&start->arrived, 1, __ATOMIC_SEQ_CST);
    job();
    return NULL;
}

static inline pthread_t start(const char *name, void (*job)(void))
{
    struct start argument = {name, job, 0};
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, run_named, &argument) == 0);
    spin_until(&argument.arrived, 1);
    return thread;
}

/* Tells the test that every thread and process has been started. */
static inline void ready(void)
{
    CHECK(write(STDOUT_FILENO, "ready\n", 6) == 6);
}

static inline void idle(void)
{
    for (;;)
        pause();
}
