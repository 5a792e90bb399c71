/* A library that finds the lock functions for routes.c. With WRAPPER, it wraps and counts them. */
#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

static int lock(pthread_mutex_t *mutex)
{
    return pthread_mutex_lock(mutex);
}

static int unlock(pthread_mutex_t *mutex)
{
    return pthread_mutex_unlock(mutex);
}

void *bound(const char *name)
{
    return strstr(name, "unlock") ? unlock : lock;
}

void *next(const char *name)
{
    /* After a tail call, RTLD_NEXT would count from our caller. */
    void *volatile address = dlsym(RTLD_NEXT, name);
    return address;
}

#ifdef WRAPPER
static _Atomic int calls;

int pthread_mutex_lock(pthread_mutex_t *mutex)
{
    int (*wrapped)(pthread_mutex_t *) = next("pthread_mutex_lock");
    calls++;
    return wrapped(mutex);
}

static __attribute__((destructor)) void print_calls(void)
{
    printf("%d wrapped calls\n", calls);
}
#endif
