//! The timed mutex, in known states.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};
use std::{mem, panic, thread};

use inherit_core::numa::{Mutex, RawMutex, Topology};
use lock_api::{RawMutex as _, RawMutexTimed};

use crate::support::{AGES, BRIEF, Sleeper, blocked, leak, watched};

thread_local!(static LEAF: Cell<usize> = const { Cell::new(0) });

fn three_levels() -> &'static RawMutex {
    let topology = Topology::from_shape(&[2, 2], || LEAF.get()).unwrap();
    leak(RawMutex::new(&topology))
}

fn unlock(lock: &RawMutex) {
    assert!(lock.is_locked());
    // SAFETY: the tests call this in the thread that holds the lock.
    unsafe { lock.unlock() };
}

fn in_leaf<R: Send + 'static>(leaf: usize, body: impl FnOnce() -> R + Send + 'static) -> R {
    let thread = thread::spawn(move || {
        LEAF.set(leaf);
        body()
    });
    thread.join().unwrap()
}

#[test]
fn a_static_mutex_needs_no_topology() {
    static COUNT: Mutex<u32> = Mutex::new(0);
    watched(|| {
        let mut count = COUNT.lock();
        let waiter = blocked(|| *COUNT.try_lock_for(Duration::MAX).unwrap());
        *count = 7;
        drop(count);
        assert_eq!(waiter.join(), 7);
        assert!(!COUNT.is_locked());
    });
}

#[test]
fn a_free_lock_is_taken_without_waiting_from_any_leaf() {
    watched(|| {
        let lock = three_levels();
        for leaf in [0, 3, 1, 2, usize::MAX] {
            LEAF.set(leaf);
            assert!(lock.try_lock());
            assert!(!in_leaf(1, || lock.try_lock()));
            unlock(lock);
            assert!(lock.try_lock_for(Duration::ZERO));
            unlock(lock);
            assert!(lock.is_idle());
        }
    });
}

#[test]
fn threads_time_out_at_every_level_and_exit_while_queued() {
    watched(|| {
        let lock = three_levels();
        for leaf in 0..4 {
            lock.lock();
            let start = Instant::now();
            assert!(!in_leaf(leaf, || lock.try_lock_for(BRIEF)));
            assert!(start.elapsed() >= BRIEF);
            assert!(!lock.is_idle());
            unlock(lock);
            assert!(lock.is_idle());
        }
    });
}

#[test]
fn a_waiter_is_served_behind_abandoned_nodes() {
    watched(|| {
        let lock = three_levels();
        for (quitter, leaf) in (0..16).map(|pair| (pair / 4, pair % 4)) {
            lock.lock();
            assert!(!in_leaf(quitter, || lock.lock_while(|| false)));
            let waiter = blocked(move || {
                LEAF.set(leaf);
                assert!(lock.try_lock_for(AGES));
                unlock(lock);
            });
            unlock(lock);
            waiter.join();
            assert!(lock.is_idle());
        }
    });
}

#[test]
fn more_threads_than_seats_are_served_after_all_seats_were_abandoned() {
    watched(|| {
        // SAFETY: this only asks for a number.
        let cpus = unsafe { libc::sysconf(libc::_SC_NPROCESSORS_CONF) } as usize;
        let (lock, crowd) = (three_levels(), 0..40 + 2 * cpus);
        lock.lock();
        for leaf in crowd.clone() {
            assert!(!in_leaf(leaf, || lock.lock_while(|| false)));
        }
        let pass = || {
            lock.lock();
            unlock(lock);
        };
        let waiters: Vec<_> = crowd.map(|_| blocked(pass)).collect();
        assert!(!in_leaf(0, || lock.try_lock_for(BRIEF)));
        unlock(lock);
        waiters.into_iter().for_each(Sleeper::join);
        assert!(lock.is_idle());
    });
}

#[test]
fn a_relock_times_out_and_leaves_the_hold_intact() {
    watched(|| {
        let lock = three_levels();
        lock.lock();
        assert!(!lock.try_lock() && !lock.try_lock_for(BRIEF));
        assert!(!in_leaf(0, || lock.try_lock_for(BRIEF)));
        unlock(lock);
        assert!(lock.is_idle());
    });
}

#[test]
fn the_seat_of_a_forgotten_guard_gives_no_second_hold() {
    watched(|| {
        let lock = leak(Mutex::new(0));
        in_leaf(0, || mem::forget(lock.lock()));
        assert!(in_leaf(0, || lock.try_lock_for(BRIEF).is_none()));
    });
}

#[test]
fn thread_local_destructors_may_lock() {
    static COUNT: Mutex<u32> = Mutex::new(0);
    struct Last;
    impl Drop for Last {
        fn drop(&mut self) {
            *COUNT.lock() += 1;
        }
    }
    thread_local!(static LAST: Last = const { Last });
    watched(|| {
        in_leaf(0, || LAST.with(|_| *COUNT.lock() += 1));
        assert_eq!(*COUNT.lock(), 2);
    });
}

#[test]
fn a_panic_in_the_placement_leaves_the_lock_usable() {
    static CALLS: AtomicUsize = AtomicUsize::new(0);
    watched(|| {
        let topology = Topology::from_shape(&[2], || 1 / CALLS.fetch_add(1, SeqCst)).unwrap();
        let lock = panic::AssertUnwindSafe(RawMutex::new(&topology));
        assert!(panic::catch_unwind(|| lock.lock()).is_err());
        assert!(lock.is_idle() && lock.try_lock());
    });
}
