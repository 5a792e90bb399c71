/* Usage: checked [race|overflow]. Shares data correctly through each kind of lock, or has that bug. */
#include <string.h>
#include <unistd.h>

#include "rendezvous.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t arrived = PTHREAD_COND_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static volatile int arrivals, writes, unguarded;

#ifdef OWN_OPTIONS
const char *__asan_default_options(void)
{
    return "exitcode=42";
}
#endif

static void *work(void *races)
{
    CHECK(pthread_mutex_lock(&mutex) == 0);
    arrivals++;
    CHECK(pthread_cond_signal(&arrived) == 0);
    while (arrivals < 2)
        CHECK(pthread_cond_wait(&arrived, &mutex) == 0);
    CHECK(pthread_mutex_unlock(&mutex) == 0);

    CHECK(pthread_rwlock_wrlock(&rwlock) == 0);
    writes++;
    CHECK(pthread_rwlock_unlock(&rwlock) == 0);

    /* A detector may miss two accesses at the same instant, so they are many. */
    for (int round = 0; races && round < 10000; round++)
        unguarded++;
    return NULL;
}

int main(int argc, char **argv)
{
    alarm(100);
    char *bug = argc > 1 ? argv[1] : NULL;
    if (bug && !strcmp(bug, "overflow")) {
        volatile char *bytes = malloc(argc);
        return bytes[argc];
    }
    run_pair(work, bug, bug);
    CHECK(arrivals == 2 && writes == 2);
    return 0;
}
