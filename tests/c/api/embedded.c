/* Locks and conditions in the program's own memory. */
#include <malloc.h>
#include <signal.h>
#include <stddef.h>
#include <sys/mman.h>

#include "locks.h"
#include "refused.h"

_Static_assert(sizeof(inherit_lock) == 64 && _Alignof(inherit_lock) == 8, "the ABI");
_Static_assert(sizeof(inherit_rwlock) == 64 && _Alignof(inherit_rwlock) == 8, "the ABI");
_Static_assert(sizeof(inherit_cond) == 64 && _Alignof(inherit_cond) == 8, "the ABI");

enum { PAGE = 4096 };

typedef struct {
    inherit_lock lock;
    inherit_rwlock table;
    inherit_cond changed;
} account;

static int reads(void *lock)
{
    return inherit_rwlock_acquire_read(lock);
}

static int writes(void *lock)
{
    return inherit_rwlock_acquire_write(lock);
}

static int leaves(void *lock)
{
    return inherit_rwlock_release(lock);
}

static void *new_page(void)
{
    void *page = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(page != MAP_FAILED);
    return page;
}

/* Makes two loans. */
static void use_and_destroy(account *it)
{
    monitor m = {&it->changed, &it->lock};
    actor *other = new_actor();
    unwind(lend(&it->lock, new_lock()));

    DOES(other, take, &it->lock);
    FAILS(other, take, &it->lock, EDEADLK);
    BLOCKS(other, await, &m);
    REFUSED(inherit_destroy(&it->lock), EBUSY);
    REFUSED(inherit_cond_destroy(&it->changed), EBUSY);
    OK(notify(&m));
    RESUMES(other);

    OK(reads(&it->table));
    BLOCKS(other, writes, &it->table);
    REFUSED(inherit_rwlock_destroy(&it->table), EBUSY);
    OK(pass_through(&it->lock));
    OK(leaves(&it->table));
    RESUMES(other);
    DOES(other, leaves, &it->table);
    retire(other);

    OK(inherit_destroy(&it->lock));
    OK(inherit_rwlock_destroy(&it->table));
    OK(inherit_cond_destroy(&it->changed));
}

CASE(each_way_to_make_one, shared static mixed loans=8)
{
    static account constant = {INHERIT_LOCK_INITIALIZER, INHERIT_RWLOCK_INITIALIZER, INHERIT_COND_INITIALIZER};
    static account zeroed;
    CHECK_EQ(memcmp(&constant, &zeroed, sizeof zeroed), 0);
    use_and_destroy(&constant);

    account dirty;
    memset(&dirty, 0xa5, sizeof dirty);
    OK(inherit_init(&dirty.lock, 0));
    OK(inherit_rwlock_init(&dirty.table, 0));
    OK(inherit_cond_init(&dirty.changed));
    use_and_destroy(&dirty);

    /* Freeing the lock would free the struct that starts with it. */
    account *on_heap = calloc(1, sizeof *on_heap);
    use_and_destroy(on_heap);
    free(on_heap);

    account copied = {*inherit_create(0), *inherit_rwlock_create(0), *inherit_cond_create()};
    use_and_destroy(&copied);
}

static int waits_with_priority(actor *waiter)
{
    char call[96] = "";
    unsigned operation = 0;
    read_task_file(waiter->tid, "syscall", call, sizeof call);
    sscanf(call, "%*d %*x %x", &operation);
    /* FUTEX_LOCK_PI and FUTEX_LOCK_PI2. */
    return (operation & 0x7f) == 6 || (operation & 0x7f) == 13;
}

static void check_kind(inherit_lock *lock, unsigned flags)
{
    actor *waiter = new_actor();
    OK(take(lock));
    CHECK_EQ(try_take(lock), flags & INHERIT_RECURSIVE ? 0 : EDEADLK);
    CHECK_EQ(give(lock), 0);
    if (!(flags & INHERIT_RECURSIVE))
        OK(take(lock));
    BLOCKS(waiter, pass_through, lock);
    WAIT_UNTIL(waits_with_priority(waiter) == !!(flags & INHERIT_PRIORITY));
    OK(give(lock));
    RESUMES(waiter);
    retire(waiter);
    unwind(lend(lock, new_lock()));
    OK(destroy(lock));
}

CASE(flags_apply, shared static)
{
    const unsigned kinds[] = {0, INHERIT_FIFO, INHERIT_PRIORITY, INHERIT_NUMA};
    for (int i = 0; i < 2 * COUNT(kinds); i++) {
        const unsigned flags = kinds[i / 2] | (i % 2 ? INHERIT_RECURSIVE : 0);
        inherit_lock constant = INHERIT_LOCK_INITIALIZER_WITH(flags), initialised;
        OK(inherit_init(&initialised, flags));
        check_kind(&initialised, flags);
        if (!(flags & INHERIT_NUMA))
            check_kind(&constant, flags);
    }
    static inherit_lock recursive = INHERIT_RECURSIVE_LOCK_INITIALIZER;
    check_kind(&recursive, INHERIT_RECURSIVE);
}

CASE(bad_flags_and_pointers, shared)
{
    const unsigned bad[] = {INHERIT_FIFO | INHERIT_PRIORITY, INHERIT_NUMA | INHERIT_FIFO, 0x100, INHERIT_NUMA};
    for (int i = 0; i < COUNT(bad); i++) {
        inherit_lock lock = INHERIT_LOCK_INITIALIZER_WITH(bad[i]), before = lock;
        REFUSED(take(&lock), EINVAL);
        REFUSED(try_take(&lock), EINVAL);
        REFUSED(take_briefly(&lock), EINVAL);
        REFUSED(give(&lock), EPERM);
        if (bad[i] != INHERIT_NUMA)
            REFUSED(inherit_init(&lock, bad[i]), EINVAL);
        CHECK_EQ(memcmp(&lock, &before, sizeof lock), 0);
    }
    account it;
    REFUSED(inherit_init(&it.lock, 1u << 31), EINVAL);
    REFUSED(inherit_rwlock_init(&it.table, 1), EINVAL);
    REFUSED(inherit_init(NULL, 0), EINVAL);
    REFUSED(inherit_rwlock_init(NULL, 0), EINVAL);
    REFUSED(inherit_cond_init(NULL), EINVAL);
}

enum { RACES = 3000, RACERS = 3 };

static struct {
    inherit_lock lock;
    int visits;
} fresh[RACES];

static void *visit_each(void *start)
{
    pthread_barrier_wait(start);
    for (int i = 0; i < RACES; i++) {
        OK(take(&fresh[i].lock));
        int visits = fresh[i].visits;
        sched_yield();
        fresh[i].visits = visits + 1;
        OK(give(&fresh[i].lock));
    }
    return NULL;
}

CASE(threads_race_to_the_first_use_of_a_priority_lock, shared)
{
    pthread_barrier_t start;
    pthread_t racers[RACERS];
    OK(pthread_barrier_init(&start, NULL, RACERS));
    for (int i = 0; i < RACES; i++)
        fresh[i].lock = (inherit_lock)INHERIT_LOCK_INITIALIZER_WITH(INHERIT_PRIORITY);
    for (int i = 0; i < RACERS; i++)
        racers[i] = spawn(visit_each, &start);
    for (int i = 0; i < RACERS; i++)
        join(racers[i]);
    for (int i = 0; i < RACES; i++)
        CHECK(fresh[i].visits == RACERS && destroy(&fresh[i].lock) == 0);
}

CASE(numa_locks_that_are_never_destroyed_use_bounded_memory, shared)
{
    inherit_lock lock;
    for (int i = 0; i < 100; i++)
        OK(inherit_init(&lock, INHERIT_NUMA));
    const size_t before = mallinfo2().uordblks;
    for (int i = 0; i < 1000; i++) {
        OK(inherit_init(&lock, INHERIT_NUMA));
        OK(pass_through(&lock));
    }
    CHECK_EQ(mallinfo2().uordblks, before);
}

static int wait_lending_briefly(void *argument)
{
    account *it = argument;
    struct timespec deadline = in_ms(CLOCK_MONOTONIC, 1);
    OK(take(&it->lock));
    return inherit_cond_timed_lending_wait(&it->changed, &it->lock, CLOCK_MONOTONIC, &deadline);
}

/* A C++ mutex has no destructor that could refuse this. */
CASE(a_lock_discarded_while_held_is_left_alone, shared)
{
    static account kept;
    account *unmapped = new_page(), *reused = new_page(), pattern;
    actor *holder = new_actor();
    account *const all[] = {unmapped, reused};
    for (int i = 0; i < COUNT(all); i++) {
        DOES(holder, take, &all[i]->lock);
        DOES(holder, reads, &all[i]->table);
    }
    DOES(holder, writes, &kept.table);
    OK(munmap(unmapped, PAGE));
    memset(&pattern, 0x5a, sizeof pattern);
    *reused = pattern;

    FAILS(holder, wait_lending_briefly, &kept, ETIMEDOUT);
    retire(holder);
    CHECK_EQ(memcmp(reused, &pattern, sizeof pattern), 0);
    OK(try_take(&kept.lock));
    OK(inherit_rwlock_try_acquire_write(&kept.table));
}

static atomic_bool is_parked, may_go_on;

static void park(int signal)
{
    (void)signal;
    is_parked = true;
    WAIT_UNTIL(may_go_on);
}

static int await_a_while(void *monitor)
{
    return await_within(monitor, 50);
}

static int signals(void *cond)
{
    return inherit_cond_signal(cond);
}

static int broadcasts(void *cond)
{
    return inherit_cond_broadcast(cond);
}

/* Stops a waiter that has timed out at its next touch of the condition. Fails if it was too quick. */
static bool park_leaver(actor *waiter, monitor *m)
{
    is_parked = may_go_on = false;
    if (is_blocked(begin(waiter, await_a_while, m))) {
        OK(mprotect(m->cond, PAGE, PROT_NONE));
        WAIT_UNTIL(is_parked || waiter->finished);
        OK(mprotect(m->cond, PAGE, PROT_READ | PROT_WRITE));
    }
    if (!is_parked)
        CHECK_EQ(result_of(waiter), ETIMEDOUT);
    return is_parked;
}

/* Once the waiters are signalled the program may free the condition, and cannot know that one of
 * them had just timed out. */
CASE(a_signal_outlasts_a_waiter_that_is_timing_out, shared)
{
    int (*const wakes[])(void *) = {signals, broadcasts};
    monitor m = {new_page(), new_lock()};
    actor *waiter = new_actor(), *signaller = new_actor();
    CHECK(signal(SIGSEGV, park) != SIG_ERR);
    DOES(waiter, take, m.lock);
    for (int i = 0; i < COUNT(wakes); i++) {
        WAIT_UNTIL(park_leaver(waiter, &m));
        BLOCKS(signaller, wakes[i], m.cond);
        may_go_on = true;
        RESUMES(signaller);
        OK(mprotect(m.cond, PAGE, PROT_NONE));
        CHECK_EQ(result_of(waiter), ETIMEDOUT);
        OK(mprotect(m.cond, PAGE, PROT_READ | PROT_WRITE));
    }
}
