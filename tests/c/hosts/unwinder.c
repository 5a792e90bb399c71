/* The library brings no unwinder into a program, and cancellation loads glibc's choice as usual. */
#include <dlfcn.h>

#include "locks.h"

static bool has_libgcc(void)
{
    return dlopen("libgcc_s.so.1", RTLD_LAZY | RTLD_NOLOAD);
}

CASE(none_is_loaded, preload loans=1)
{
    cycle c = open_cycle(new_lock(), new_lock());
    DOES(c.borrower, take, c.lent);
    unwind(c);
    CHECK(!has_libgcc());
    CHECK(!dlsym(RTLD_DEFAULT, "_Unwind_RaiseException"));
}

static pthread_once_t once = PTHREAD_ONCE_INIT;
static monitor place;
static int runs;

static void leave(void *lock)
{
    OK(give(lock));
}

static void wait_the_first_time(void)
{
    OK(take(place.lock));
    pthread_cleanup_push(leave, place.lock);
    for (runs++; runs == 1;)
        OK(await(&place));
    pthread_cleanup_pop(true);
}

static int run_once(void *unused)
{
    (void)unused;
    return pthread_once(&once, wait_the_first_time);
}

CASE(cancellation_crosses_a_wait_and_a_once, glibc preload loans=0)
{
    place = new_monitor(new_mutex(PTHREAD_MUTEX_ERRORCHECK));
    actor *waiter = new_actor();
    BLOCKS(waiter, run_once, NULL);
    CHECK(!has_libgcc());
    OK(pthread_cancel(waiter->thread));
    CHECK(join(waiter->thread) == PTHREAD_CANCELED);
    OK(run_once(NULL));
    CHECK_EQ(runs, 2);
}
