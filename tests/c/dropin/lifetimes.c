/* Mutexes and conditions that go away early, and owners that do. */
#include "states.h"

static int take_and_unmap(void *lock)
{
    OK(pass_through(lock));
    OK(destroy(lock));
    return munmap(lock, 4096);
}

CASE(mutex_unmapped_by_its_next_owner, glibc preload loans=0)
{
    actor *next = new_actor();
    REPEAT(1500) {
        pthread_mutex_t *lock = map_page(MAP_PRIVATE);
        lock->__data.__kind = round % 4;
        OK(take(lock));
        begin(next, take_and_unmap, lock);
        if (round % 3 == 0)
            STAYS_BLOCKED(next);
        if (round % 15 == 0)
            move_to_queue(next, lock);
        OK(give(lock));
        RESUMES(next);
    }
}

static int arrivals;
static long patience_ms;

static int arrive_and_wait(void *argument)
{
    monitor *m = argument;
    OK(take(m->lock));
    arrivals++;
    int status = await_within(m, patience_ms);
    OK(give(m->lock));
    return status == ETIMEDOUT ? 0 : status;
}

static void unmap_after_waking(long ms)
{
    actor *waiters[] = {new_actor(), new_actor(), new_actor()};
    void *lock = new_lock();
    patience_ms = ms;
    REPEAT(300) {
        monitor m = {map_page(MAP_PRIVATE), lock};
        arrivals = 0;
        for (int i = 0; i < COUNT(waiters); i++)
            begin(waiters[i], arrive_and_wait, &m);
        for (OK(take(lock)); arrivals < COUNT(waiters); OK(take(lock))) {
            OK(give(lock));
            usleep(50);
        }
        usleep(round % 10 * 100);
        for (int i = 0; i < (round % 2 ? 1 : COUNT(waiters)); i++)
            OK(round % 2 ? pthread_cond_broadcast(m.cond) : notify(&m));
        OK(pthread_cond_destroy(m.cond));
        OK(munmap(m.cond, 4096));
        OK(give(lock));
        for (int i = 0; i < COUNT(waiters); i++)
            RESUMES(waiters[i]);
    }
}

CASE(condition_unmapped_after_waking_all, glibc preload loans=0) { unmap_after_waking(HOUR_MS); }
CASE(condition_unmapped_amid_timeouts, glibc preload loans=0) { unmap_after_waking(1); }

CASE(unlock_by_another_thread, glibc preload loans=0)
{
    void *lock = new_lock();
    actor *owner = new_actor();
    DOES(owner, take, lock);
    REPEAT(20) {
        BLOCKS(owner, take, lock);
        if (round % 2)
            move_to_queue(owner, lock);
        OK(give(lock));
        RESUMES(owner);
    }
    OK(give(lock));
    check_usable(lock);
    OK(take_and_unmap(memcpy(map_page(MAP_PRIVATE), lock, sizeof(pthread_mutex_t))));
    retire(owner);
}

CASE(owner_exits_after_its_mutex_is_unmapped, glibc preload loans=0)
{
    void *lock = map_page(MAP_PRIVATE);
    actor *owner = new_actor();
    DOES(owner, take, lock);
    OK(munmap(lock, 4096));
    DOES(owner, pass_through, new_lock());
    retire(owner);
}

CASE(unlock_of_a_free_mutex, glibc preload loans=0)
{
    void *lock = new_lock();
    REPEAT(3) OK(give(lock));
    check_usable(lock);
}

CASE(no_later_thread_is_an_exited_owner, glibc preload loans=0)
{
    for (int type = PTHREAD_MUTEX_RECURSIVE; type <= PTHREAD_MUTEX_ERRORCHECK; type++) {
        void *lock = new_mutex(type), *other = new_lock();
        actor *owner = new_actor();
        pid_t gone = (DOES(owner, take, lock), owner->tid);
        retire(owner);
        REPEAT(300) {
            actor *later = new_actor();
            DOES(later, pass_through, other);
            /* glibc itself is fooled by a thread id that comes round again. */
            if (later->tid != gone) {
                FAILS(later, try_take, lock, EBUSY);
                FAILS(later, give, lock, EPERM);
            }
            retire(later);
        }
    }
}

CASE(copy_of_a_free_mutex, glibc preload loans=0)
{
    EACH_TYPE(type) {
        pthread_mutex_t *original = new_mutex(type);
        check_usable(original);
        pthread_mutex_t copy = *original;
        OK(take(original));
        check_usable(&copy);
        OK(destroy(&copy));
        OK(give(original));
    }
}
