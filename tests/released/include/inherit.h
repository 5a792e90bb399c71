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

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct timespec;

typedef struct inherit_lock inherit_lock;
typedef struct inherit_rwlock inherit_rwlock;
typedef struct inherit_cond inherit_cond;

/* The holder may acquire the lock again. Its last release releases it. */
#define INHERIT_RECURSIVE 0x1u
/* Waiters get the lock strictly in order of arrival. Without this flag, newcomers may overtake a
 * sleeper for about half a millisecond, which is much faster under contention. */
#define INHERIT_FIFO 0x2u
/* The owner runs at the priority of its highest waiter, through chains of such locks and through
 * loans, and the lock goes to the highest waiter. */
#define INHERIT_PRIORITY 0x4u
/* For a hot lock on a machine with several sockets: contenders spin in a queue that follows the
 * machine's topology, and only its head polls the lock. It takes 12 KiB or more, and a lack of that
 * memory aborts the process. */
#define INHERIT_NUMA 0x8u

/* Makes a free lock. `flags` is 0, or INHERIT_ flags joined by |.
 * On failure returns NULL and sets errno: ENOMEM, or EINVAL for an unknown flag, for more than one of
 * INHERIT_FIFO, INHERIT_PRIORITY and INHERIT_NUMA, or for a topology in sysfs that is malformed. */
inherit_lock *inherit_create(unsigned flags);

/* Frees a lock. No other thread may be about to use it, or be just entering an acquire of it.
 * EBUSY: a thread holds it, is blocked waiting for it, or waits on a condition with it. */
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

/* Makes a free reader-writer lock. Readers and writers take turns, so neither starves. `flags` is 0.
 * On failure returns NULL and sets errno: EINVAL for an unknown flag, or ENOMEM. */
inherit_rwlock *inherit_rwlock_create(unsigned flags);

/* Frees it. No other thread may be about to use it, or be just entering an acquire of it.
 * EBUSY: a thread holds it, is blocked waiting for it, or has returned its loan for a wait. */
int inherit_rwlock_destroy(inherit_rwlock *lock);

/* Acquires the lock for reading, or borrows it if waiting would close a cycle. The caller waits
 * behind a queued writer, unless it reads the lock already. While this call is blocked, the caller's
 * other locks may be lent. Holds that remain when a thread exits are released.
 * EDEADLK: the caller holds it for writing.
 * EAGAIN:  the lock can count no more readers. */
int inherit_rwlock_acquire_read(inherit_rwlock *lock);

/* Acquires the lock for writing, or borrows it once every other holder is blocked because of the
 * caller. A reader may call this to upgrade, which counts as a loan. It then has two holds. Of two
 * readers that upgrade at once one writes first, and inherit_rwlock_was_lent() tells the other.
 * EDEADLK: the caller holds it for writing. */
int inherit_rwlock_acquire_write(inherit_rwlock *lock);

/* Like the two above, but never wait, so none of the caller's locks is lent. A reader upgrades
 * in this way only if it has a loan already.
 * EBUSY: the caller would have to wait. */
int inherit_rwlock_try_acquire_read(inherit_rwlock *lock);
int inherit_rwlock_try_acquire_write(inherit_rwlock *lock);

/* With a deadline and errors as for inherit_timed_acquire(). They upgrade as a try does. */
int inherit_rwlock_timed_acquire_read(inherit_rwlock *lock, int clock_id,
                                      const struct timespec *deadline);
int inherit_rwlock_timed_acquire_write(inherit_rwlock *lock, int clock_id,
                                       const struct timespec *deadline);

/* Undoes the caller's acquire for writing if it has one, and otherwise one for reading.
 * EPERM: the caller does not hold it. */
int inherit_rwlock_release(inherit_rwlock *lock);

/* Like inherit_was_lent(). Readers beside a reader do not count. */
int inherit_rwlock_was_lent(inherit_rwlock *lock, int *lent);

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

/* Like inherit_cond_wait(), but releases every inherit_lock and inherit_rwlock that the caller holds,
 * so that it cannot keep out the thread that is to signal it. When this returns, the caller holds them
 * all again, each at the same depth, and inherit_was_lent() tells which ones others have used. A
 * reader-writer lock always counts as lent, and none of them can be destroyed meanwhile. Pthread
 * mutexes stay held, and so does everything but `lock` in a loan callback.
 * ENOMEM: there was no memory for the list of locks. */
int inherit_cond_lending_wait(inherit_cond *cond, inherit_lock *lock);

/* Like inherit_cond_lending_wait(), with a deadline as for inherit_cond_timed_wait(). */
int inherit_cond_timed_lending_wait(inherit_cond *cond, inherit_lock *lock, int clock_id,
                                    const struct timespec *deadline);

/* Wakes the thread that has waited longest, if there is one. */
int inherit_cond_signal(inherit_cond *cond);

/* Wakes all waiting threads. */
int inherit_cond_broadcast(inherit_cond *cond);

/* Alerts are polite interrupts: a thread learns of one only when it asks. */
typedef struct inherit_handle inherit_handle;

/* Makes a handle for the calling thread. Any thread may use it, even after its thread has exited.
 * On failure returns NULL and sets errno to ENOMEM. */
inherit_handle *inherit_handle_create(void);

/* Frees a handle. The thread's other handles, and its pending alert, are not affected. */
int inherit_handle_destroy(inherit_handle *thread);

/* Makes an alert pending for the thread. Alerts do not add up, and one to a thread that has exited
 * does nothing. Unlike the other functions, this and the next may be called from a signal handler. */
int inherit_alert(const inherit_handle *thread);

/* Sets *alerted to 1 if an alert is pending for the caller, and clears it. Otherwise sets it to 0. */
int inherit_test_alert(int *alerted);

/* Like inherit_cond_wait(), but an alert ends the wait too. Sets *alerted to 1 if it has cleared an
 * alert, and then it has used up no signal. Sets it to 0 if signalled, and then any alert stays
 * pending. Either way the caller holds `lock` again. */
int inherit_alert_wait(inherit_cond *cond, inherit_lock *lock, int *alerted);

/* The two structures below may gain fields at their ends. Pass sizeof yours as `size`: no more than
 * that is written, and fields that the library does not know become zero. */

/* Totals over all threads of the process, past and present. */
typedef struct inherit_counters {
    uint64_t acquires;        /* Successful acquires, with loans and nested acquires. */
    uint64_t sleeps;          /* Times that a thread went to sleep for a lock. */
    uint64_t condition_waits; /* Waits on a condition. */
    uint64_t loans;           /* Loans. Each broke a cycle. */
} inherit_counters;

/* Reads the counters. Running threads may add to them meanwhile.
 * EINVAL: `size` is not that of one or more whole fields. */
int inherit_read_counters(inherit_counters *counters, size_t size);

/* What a thread of a cycle waits for. The last three occur only under libinherit.so. */
#define INHERIT_WAIT_LOCK 0      /* A lock with one owner. */
#define INHERIT_WAIT_READ 1      /* A reader-writer lock, to read. */
#define INHERIT_WAIT_WRITE 2     /* A reader-writer lock, to write. */
#define INHERIT_WAIT_JOIN 3      /* The end of a thread. `wants` is NULL. */
#define INHERIT_WAIT_ONCE 4      /* An initialiser. `wants` is the once control or guard. */
#define INHERIT_WAIT_CONDITION 5 /* A signal, if INHERIT_RESCUE_AFTER is set. `wants` is the condition. */

/* One thread of a cycle. A lock is one of this header's or, under libinherit.so, of the C library's.
 * A place in the code is a return address, or NULL if unknown. */
typedef struct inherit_thread {
    int64_t id;            /* As from gettid(). */
    const void *holds;     /* The lock that it holds or is queued to write, or the once that it runs,
                            * for which another thread waits. NULL if the thread itself is awaited. */
    const void *held_at;   /* Where it took that lock. */
    const void *wants;     /* The lock that it wants. */
    const void *wanted_at; /* Where it asked for that lock. */
    int64_t wait;          /* An INHERIT_WAIT_ value. */
    int64_t lends;         /* 1 if the borrower has entered its critical section, else 0. */
    int64_t waits_for;     /* The id of the thread that it waits for. 0 for the borrower. */
} inherit_thread;

/* A loan that has just been made. It is valid only in the callback, and on its thread. */
typedef struct inherit_loan inherit_loan;
typedef void (*inherit_loan_callback)(const inherit_loan *loan, void *context);

/* Has each borrower call `callback` once its loan is made, before its acquire returns. NULL removes
 * the callback. Calls of an earlier one that have begun may still run, with their own context.
 *
 * The other threads of the cycle stay blocked meanwhile, so the callback must not wait for them. It
 * must return normally, and must not acquire or release a lock of the cycle: under libinherit.so
 * that may be the lock of malloc(). It may take locks that its thread does not hold, and loans of
 * those do not call it again.
 * It runs with cancellation disabled, and errno is restored after it. */
int inherit_set_loan_callback(inherit_loan_callback callback, void *context);

/* Describes a thread of the cycle that `loan` broke: 0 is the borrower, 1 the lender, and so on.
 * A reader-writer lock may have several lenders, each of which starts a path that ends at an earlier
 * thread. It may also have none: a lone reader that upgrades is the only thread, and a reader that
 * overtakes a queued writer enters nobody's critical section.
 * ERANGE: the cycle has no more than `index` threads.
 * EINVAL: `size` is not that of one or more whole fields. */
int inherit_loan_thread(const inherit_loan *loan, size_t index, inherit_thread *thread, size_t size);

#ifdef __cplusplus
}
#endif

#endif /* INHERIT_H */
