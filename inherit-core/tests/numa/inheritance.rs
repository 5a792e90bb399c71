//! The inheritance lock with the NUMA option.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use inherit_core::numa::Topology;
use inherit_core::{LockError, NumaInheritLock};

use crate::stress::roaming;
use crate::support::*;

fn numa_lock() -> &'static Lock {
    leak::<NumaInheritLock<u32>>(NumaInheritLock::new(0, &roaming(&[2, 2], &[2, 3])))
}

#[test]
fn only_contenders_enter_the_queue() {
    static ENTRIES: AtomicU64 = AtomicU64::new(0);
    watched(|| {
        let topology = Topology::from_shape(&[2], || ENTRIES.fetch_add(1, SeqCst) as usize);
        let lock = leak(NumaInheritLock::new(0, &topology.unwrap()));
        let guard = hold(lock);
        assert_eq!(ENTRIES.load(SeqCst), 0);
        // A thread whose spins have been in vain skips some.
        let mut tries = (0..300).map(|_| lock.try_lock_for(BRIEF).is_err());
        let has_entered = move || tries.any(|failed| failed && ENTRIES.load(SeqCst) > 0);
        assert!(thread::spawn(has_entered).join().unwrap());
        drop(guard);
    });
}

#[test]
fn cycles_of_any_mix_are_lent() {
    watched(|| {
        let ([plain], one, other) = (locks(), numa_lock(), numa_lock());
        for (lent, conveyor) in [(one, other), (one, plain), (plain, one)] {
            let conveyor_guard = hold(conveyor);
            let lender = lender(lent, conveyor);
            borrow(lent).set(7);
            lender.expect_asleep();
            drop(conveyor_guard);
            assert_eq!(lender.join(), (7, true));
            assert!(is_free(lent) && is_free(conveyor));
        }
    });
}

#[test]
fn waiters_sleep_and_time_out_until_the_last_release() {
    watched(|| {
        let lock = leak(NumaInheritLock::recursive(0, &roaming(&[3], &[1])));
        let (outer, inner) = (hold(lock), hold(lock));
        let waiters = [(); 4].map(|()| blocked(|| lock.try_lock_for(AGES).unwrap().get()));
        drop(inner);
        let times_out = || matches!(lock.try_lock_for(BRIEF), Err(LockError::TimedOut));
        assert!(thread::spawn(times_out).join().unwrap());
        outer.set(3);
        drop(outer);
        assert_eq!(waiters.map(Sleeper::join), [3; 4]);
    });
}

#[test]
fn a_used_lock_can_be_moved() {
    watched(|| {
        let mut lock = NumaInheritLock::new(0, &Topology::single());
        for _ in 0..3 {
            let moved = Box::new(lock);
            let guard = hold(&moved);
            let times_out = || moved.try_lock_for(BRIEF).is_err();
            assert!(thread::scope(|scope| scope
                .spawn(times_out)
                .join()
                .unwrap()));
            drop(guard);
            lock = *moved;
            *lock.get_mut().unwrap() += 1;
        }
        assert_eq!(lock.into_inner().unwrap(), 3);
    });
}

#[test]
fn crossing_threads_lose_no_update() {
    static LOANS: AtomicU64 = AtomicU64::new(0);
    fn cross(locks: [&Lock; 3]) -> u32 {
        let mut updates = 0;
        while LOANS.load(SeqCst) < 1000 {
            let (first, loans_before) = (fastrand::usize(..3), loans());
            let _outer = hold(locks[first]);
            let second = locks[(first + fastrand::usize(1..3)) % 3];
            let inner = match fastrand::u8(..4) {
                0 => second.try_lock_for(Duration::from_micros(20)).ok(),
                _ => Some(hold(second)),
            };
            if let Some(inner) = inner {
                let value = inner.get();
                if fastrand::u8(..64) == 0 {
                    thread::sleep(Duration::from_micros(1));
                }
                inner.set(value + 1);
                updates += 1;
            }
            LOANS.fetch_add(loans() - loans_before, SeqCst);
        }
        updates
    }
    watched(|| {
        let locks = [(); 3].map(|()| numa_lock());
        let threads = [(); 6].map(|()| thread::spawn(move || cross(locks)));
        let updates: u32 = threads.map(|thread| thread.join().unwrap()).iter().sum();
        assert_eq!(
            locks.map(|lock| hold(lock).get()).iter().sum::<u32>(),
            updates
        );
    });
}
