/* An allocator that starts up before any constructor, under its own lock, as Firefox's does. */
#include <stdint.h>

#include "../support/check.h"

__attribute__((weak)) int __cxa_guard_acquire(uint64_t *);
__attribute__((weak)) void __cxa_guard_release(uint64_t *);
void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t);

static volatile bool is_starting, was_reentered;
static int initialisations;

void *malloc(size_t size)
{
    was_reentered |= is_starting;
    return __libc_malloc(size);
}

void *calloc(size_t count, size_t size)
{
    was_reentered |= is_starting;
    return __libc_calloc(count, size);
}

static void initialise(void)
{
    initialisations++;
}

static void start(void)
{
    static uint64_t guard;
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    static pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
    is_starting = true;
    if (__cxa_guard_acquire && __cxa_guard_acquire(&guard)) {
        initialise();
        __cxa_guard_release(&guard);
    }
    OK(pthread_once(&once, initialise));
    OK(pthread_rwlock_wrlock(&lock));
    OK(pthread_rwlock_unlock(&lock));
    is_starting = false;
}

__attribute__((used, section(".preinit_array"))) static void (*before_constructors)(void) = start;

CASE(do_not_allocate, preload loans=0)
{
    CHECK_EQ(initialisations, 2);
    CHECK(!was_reentered);
}
