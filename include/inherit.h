/*
 * inherit.h: locks that cannot deadlock. Link with -linherit_lock.
 *
 * When an acquire would close a wait-for cycle, the caller borrows the lock from its blocked owner
 * and goes on. The price: a lock that you hold may be used by another thread while you are blocked
 * acquiring a second one. Take the locks first, then touch the data; or ask inherit_was_lent().
 *
 * Functions that return int give 0 or an errno value, and leave errno alone. A null pointer gives
 * EINVAL. A call that fails has changed nothing. No function is a cancellation point, and none may
 * be called from a signal handler. Locks and conditions are private to one process.
 */
#ifndef INHERIT_H
#define INHERIT_H

#ifdef __cplusplus
extern "C" {
#endif

struct timespec;

typedef struct inherit_lock inherit_lock;
typedef struct inherit_cond inherit_cond;

/* The holder may acquire the lock again. Its last release releases it. */
#define INHERIT_RECURSIVE 0x1u
/* Waiters get the lock strictly in order of arrival. Without this flag, newcomers may overtake a
 * sleeper for about half a millisecond, which is much faster under contention. */
#define INHERIT_FIFO 0x2u

/* Makes a free lock. `flags` is 0, or INHERIT_ flags joined by |.
 * On failure returns NULL and sets errno: EINVAL for an unknown flag, or ENOMEM. */
inherit_lock *inherit_create(unsigned flags);

/* Frees a lock.
 * EBUSY: a thread holds it, waits for it, or waits on a condition with it. */
int inherit_destroy(inherit_lock *lock);

/* Acquires the lock, or borrows it if waiting would close a cycle. While this call is blocked, the
 * caller's other locks may be lent. Locks still held when a thread exits are released.
 * EDEADLK: the caller holds it already, and it is not recursive.
 * EAGAIN:  the caller holds it 2^32 - 1 times. */
int inherit_acquire(inherit_lock *lock);

/* Like inherit_acquire(), but never waits, so none of the caller's locks is lent.
 * EBUSY: another thread holds it. */
int inherit_try_acquire(inherit_lock *lock);

/* Like inherit_acquire(), but gives up at the absolute time `deadline` on `clock_id`, which is
 * CLOCK_MONOTONIC or CLOCK_REALTIME. None of the caller's locks is lent: a cycle through this call
 * ends in its timeout.
 * ETIMEDOUT: the deadline passed.
 * EINVAL:    another clock, or tv_nsec outside 0 to 999999999. */
int inherit_timed_acquire(inherit_lock *lock, int clock_id, const struct timespec *deadline);

/* Undoes one acquire. Locks may be released in any order.
 * EPERM: the caller does not hold it. */
int inherit_release(inherit_lock *lock);

/* Sets *lent to 1 if another thread may have used the lock since the caller acquired it or last
 * asked, and to 0 if not. Code that checks, acquires a second lock and then acts, checks again if so.
 * EPERM: the caller does not hold it. */
int inherit_was_lent(inherit_lock *lock, int *lent);

/* Makes a condition variable. On failure returns NULL and sets errno to ENOMEM. */
inherit_cond *inherit_cond_create(void);

/* Frees a condition. That is safe right after a broadcast.
 * EBUSY: a thread waits on it. */
int inherit_cond_destroy(inherit_cond *cond);

/* Releases `lock`, sleeps until signalled, and acquires `lock` again. A recursive lock is released
 * whole, and comes back at the same depth. Locks that the caller has borrowed are returned for the
 * time of the sleep, and count as lent. Locks that it owns stay held.
 * EPERM: the caller does not hold `lock`. */
int inherit_cond_wait(inherit_cond *cond, inherit_lock *lock);

/* Like inherit_cond_wait(), with a deadline as for inherit_timed_acquire().
 * ETIMEDOUT: the deadline passed. The caller holds `lock` again all the same. */
int inherit_cond_timed_wait(inherit_cond *cond, inherit_lock *lock, int clock_id,
                            const struct timespec *deadline);

/* Wakes the thread that has waited longest, if there is one. */
int inherit_cond_signal(inherit_cond *cond);

/* Wakes all waiting threads. */
int inherit_cond_broadcast(inherit_cond *cond);

#ifdef __cplusplus
}
#endif

#endif /* INHERIT_H */
