/*
 * inheritance_lock_api.h: the five functions of the original inheritance lock library, on top of
 * inherit.h. Link with -linherit_lock. They are inline, so no library exports such common names.
 *
 * Unlike the original, these let locks be released in any order.
 */
#ifndef INHERITANCE_LOCK_API
#define INHERITANCE_LOCK_API

#include <pthread.h> /* Programs written for the original count on this. */
#include <stddef.h>

#include "inherit.h"

typedef void *INHERIT_LOCK;

/* Makes a lock and returns it, or NULL on failure. Unless `out` is NULL, stores that there too. */
static inline INHERIT_LOCK create_lock(INHERIT_LOCK *out)
{
    INHERIT_LOCK lock = inherit_create(0);
    return out ? (*out = lock) : lock;
}

/* The same, for a lock that its holder may acquire again. */
static inline INHERIT_LOCK create_rec_lock(INHERIT_LOCK *out)
{
    INHERIT_LOCK lock = inherit_create(INHERIT_RECURSIVE);
    return out ? (*out = lock) : lock;
}

/* Gives 0 once the caller holds the lock; -1 for NULL, or for a plain lock that it holds already. */
static inline int acquire(INHERIT_LOCK lock)
{
    return inherit_acquire((inherit_lock *)lock) == 0 ? 0 : -1;
}

/* Gives 0; or -1 for NULL, or for a lock that the caller does not hold. */
static inline int release(INHERIT_LOCK lock)
{
    return inherit_release((inherit_lock *)lock) == 0 ? 0 : -1;
}

/* Frees *lock, sets it to NULL and gives 0; or -1 for NULL, or for a lock held or waited for. */
static inline int destroy_lock(INHERIT_LOCK *lock)
{
    if (lock == NULL || inherit_destroy((inherit_lock *)*lock) != 0)
        return -1;
    *lock = NULL;
    return 0;
}

#endif /* INHERITANCE_LOCK_API */
