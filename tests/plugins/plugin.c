/* Takes its first lock where LOCK_IN says. It also works as a program. */
#include <inherit.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void lock_once(void)
{
    inherit_lock *lock = inherit_create(0);
    if (inherit_acquire(lock) == 0 && inherit_release(lock) == 0)
        puts("locked");
    inherit_destroy(lock);
}

static void *lock_on_thread(void *unused)
{
    lock_once();
    return unused;
}

static int is_time(const char *moment) { return strcmp(getenv("LOCK_IN"), moment) == 0; }

__attribute__((constructor(101))) static void load(void)
{
    pthread_t thread;
    if (is_time("constructor"))
        lock_once();
    if (is_time("awaited thread") && pthread_create(&thread, NULL, lock_on_thread, NULL) == 0)
        pthread_join(thread, NULL);
}

__attribute__((destructor)) static void unload(void)
{
    if (is_time("destructor"))
        lock_once();
}

int main(void)
{
    if (is_time("call"))
        lock_once();
}
