/* A lending wait takes its locks back in the order in which the program takes them. */
#include "locks.h"

static inherit_rwlock *table;

static int writes(void *lock)
{
    return inherit_rwlock_acquire_write(lock);
}

static int lends(void *argument)
{
    monitor *self = argument;
    return inherit_cond_lending_wait(self->cond, self->lock);
}

CASE(rwlock_under_a_lock_comes_back_second, shared)
{
    monitor inner = new_monitor(new_lock());
    void *outer = new_lock();
    table = inherit_rwlock_create(0);
    actor *waiter = new_actor();
    DOES(waiter, take, outer);
    DOES(waiter, writes, table);
    DOES(waiter, take, inner.lock);
    BLOCKS(waiter, lends, &inner);
    OK(take(outer));
    OK(notify(&inner));
    STAYS_BLOCKED(waiter);
    OK(inherit_rwlock_try_acquire_write(table));
    OK(inherit_rwlock_release(table));
    OK(give(outer));
    RESUMES(waiter);
}
