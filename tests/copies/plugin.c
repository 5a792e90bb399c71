/* A module's way into its copy. The host has one too, unless it has no copy. */
#include <stdlib.h>

#include "calls.h"

#define WRAP(name, call)      \
    static int name(void *it) \
    {                         \
        return call;          \
    }

WRAP(destroy, inherit_destroy(it))
WRAP(take, inherit_acquire(it))
WRAP(try_take, inherit_try_acquire(it))
WRAP(give, inherit_release(it))
WRAP(writes, inherit_rwlock_acquire_write(it))
WRAP(leaves, inherit_rwlock_release(it))
WRAP(await, inherit_cond_wait(&((mailbox *)it)->changed, &((mailbox *)it)->lock))
WRAP(signals, inherit_cond_signal(&((mailbox *)it)->changed))
WRAP(alert, inherit_alert(it))

const calls module_calls = {
    inherit_acquire, inherit_create, destroy, take, try_take, give, writes, leaves, await, signals, alert,
    inherit_handle_create, inherit_read_counters, inherit_set_loan_callback,
};

/* This comes before the library's own constructors. */
static void lock_early(void)
{
    static inherit_lock early;
    if (getenv("LOCK_EARLY") && (take(&early) || give(&early)))
        abort();
}

__attribute__((used, section(".init_array.00001"))) static void (*const constructor)(void) = lock_early;
