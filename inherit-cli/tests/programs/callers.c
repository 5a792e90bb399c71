/* Two jobs deadlock on the same two locks: each in its own code behind a wrapper, or with "direct" in
 * one function that they share. */
#include <string.h>

#include "rendezvous.h"

static pthread_mutex_t locks[2] = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_MUTEX_INITIALIZER};
static const char *mode;

static void grab(pthread_mutex_t *lock)
{
    if (strcmp(mode, "try") != 0 || pthread_mutex_trylock(lock) != 0)
        CHECK(pthread_mutex_lock(lock) == 0);
}

static pthread_mutex_t *other(void *lock)
{
    return &locks[lock == locks];
}

static void *release(void)
{
    CHECK(pthread_mutex_unlock(&locks[0]) == 0 && pthread_mutex_unlock(&locks[1]) == 0);
    return NULL;
}

static void *take_both(void *first)
{
    CHECK(pthread_mutex_lock(first) == 0);
    meet();
    CHECK(pthread_mutex_lock(other(first)) == 0);
    return release();
}

static void *load(void *first)
{
    if (strcmp(mode, "direct") == 0)
        return take_both(first);
    grab(first);
    meet();
    grab(other(first)); /* load wants */
    return release();
}

static void *save(void *first)
{
    if (strcmp(mode, "direct") == 0)
        return take_both(first);
    grab(first);
    meet();
    grab(other(first)); /* save wants */
    return release();
}

int main(int count, char **arguments)
{
    CHECK(count == 2);
    mode = arguments[1];
    run_pair(load, &locks[0], &locks[1]);
    run_pair(save, &locks[0], &locks[1]);
}
