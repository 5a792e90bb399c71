/* An initialiser takes a lock, which another caller of pthread_once holds. */
#include "team.h"

/* Recursive, so that either thread alone gets through. */
static pthread_mutex_t registry = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
static pthread_once_t once = PTHREAD_ONCE_INIT;

static void initialise(void)
{
    lock(&registry);
    unlock(&registry);
}

static void use(int holds_registry)
{
    if (holds_registry && !repaired) {
        lock(&registry);
        pthread_once(&once, initialise);
        unlock(&registry);
    } else {
        pthread_once(&once, initialise);
    }
}

int main(void)
{
    run_team(use, 2);
}
