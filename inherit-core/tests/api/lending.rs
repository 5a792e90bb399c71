//! The condition wait that also releases outer locks.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use inherit_core::{Condvar, InheritLock, InheritRwLock, LockError, OuterGuards, lock_all};

use crate::support::*;

/// An inner monitor.
#[derive(Default)]
struct Latch {
    is_open: InheritLock<bool>,
    opened: Condvar,
}

impl Latch {
    fn new() -> &'static Self {
        leak(Self::default())
    }

    fn open(&self) {
        hold(&self.is_open).set(true);
        self.opened.notify_all();
    }

    fn pass(&self, mut outer: impl OuterGuards) {
        let mut is_open = hold(&self.is_open);
        while !is_open.get() {
            is_open = self.opened.wait_lending(is_open, &mut outer).unwrap();
        }
    }
}

/// Waits on a condition that nobody signals, and says whether the inner lock was lent.
fn lend_briefly(outer: impl OuterGuards) -> bool {
    let [inner] = locks();
    let wait = Condvar::new().wait_lending_timeout(hold(inner), outer, BRIEF);
    let (inner, result) = wait.unwrap();
    assert!(result.timed_out());
    inner.was_lent()
}

#[test]
fn nested_monitors_hang_with_the_plain_wait() {
    watched(|| {
        let ([outer], latch) = (locks(), Latch::new());
        let waiter = blocked(move || {
            let _outer = hold(outer);
            drop(latch.opened.wait(hold(&latch.is_open)));
        });
        let opener = blocked(move || (hold(outer), latch.open()).1);
        waiter.expect_asleep();
        assert!(!hold(&latch.is_open).get());
        latch.open();
        (waiter.join(), opener.join()).0
    });
}

#[test]
fn nested_monitors_finish_and_was_lent_names_the_used_lock() {
    watched(|| {
        let ([used, unused], latch) = (locks(), Latch::new());
        let mut guards = vec![hold(used), hold(unused)];
        let opener = blocked(move || {
            let used = hold(used);
            used.set(7);
            latch.open();
        });
        latch.pass(&mut guards[..]);
        opener.join();
        assert!(!is_free(used) && !is_free(unused));
        assert_eq!((guards[0].get(), guards[0].was_lent()), (7, true));
        assert!(!guards[1].was_lent());
        guards.clear();
        assert!(is_free(used) && is_free(unused));
    });
}

#[test]
fn a_timeout_leaves_was_lent_as_it_was() {
    watched(|| {
        let [first, second, third] = locks();
        let conveyor = hold(second);
        let lender = blocked(move || {
            let (mut lent, _conveyor, mut other) = (hold(first), hold(second), hold(third));
            assert!(!lend_briefly((&mut lent, &mut other)));
            (lent.was_lent(), other.was_lent())
        });
        drop((borrow(first), conveyor));
        assert_eq!(lender.join(), (true, false));
    });
}

#[test]
fn a_lock_that_was_slept_for_is_not_lent_unless_touched() {
    watched(|| {
        let [lock] = locks();
        let held = hold(lock);
        let sleeper = blocked(move || {
            let mut guard = hold(lock);
            lend_briefly(&mut guard);
            guard.was_lent()
        });
        drop(held);
        assert!(!sleeper.join());
    });
}

#[test]
fn a_waiter_that_slept_for_its_outer_lock_wakes_the_next_sleeper() {
    watched(|| {
        let ([outer], latch) = (locks(), Latch::new());
        let held = hold(outer);
        let waiter = blocked(move || latch.pass(hold(outer)));
        let opener = blocked(move || (hold(outer), latch.open()).1);
        drop(held);
        (waiter.join(), opener.join()).0
    });
}

#[test]
fn a_recursive_lock_comes_back_at_its_depth() {
    watched(|| {
        let (lock, latch) = (leak(InheritLock::recursive(0)), Latch::new());
        let mut guards = [hold(lock), hold(lock), hold(lock)];
        let opener = blocked(move || (hold(lock), latch.open()).1);
        latch.pass(&mut guards);
        opener.join();
        for guard in guards {
            assert!(!is_free(lock));
            drop(guard);
        }
        assert!(is_free(lock));
    });
}

#[test]
fn a_lock_with_a_guard_that_is_not_passed_stays_held() {
    watched(|| {
        let (lock, latch) = (leak(InheritLock::recursive(0)), Latch::new());
        let shared = leak(InheritRwLock::new(0));
        let waiter = blocked(move || {
            let _kept = (hold(lock), shared.read().unwrap());
            latch.pass((&mut hold(lock), &mut shared.read().unwrap()));
        });
        assert!(!is_free(lock) && shared.try_write().is_err());
        latch.open();
        waiter.join();
        assert!(is_free(lock) && shared.try_write().is_ok());
    });
}

#[test]
fn reads_writes_upgrades_and_groups_are_released() {
    watched(|| {
        let [read, upgraded] = [0, 0].map(|value| leak(InheritRwLock::new(value)));
        let ([first, second], latch) = (locks(), Latch::new());
        let mut reads = [read, read, upgraded].map(|lock| lock.read().unwrap());
        let mut write = upgraded.write().unwrap();
        let mut group = lock_all((first, second)).unwrap();
        let opener = blocked(move || {
            read.write().unwrap().set(1);
            upgraded.write().unwrap().set(2);
            drop(lock_all([second, first]));
            latch.open();
        });
        latch.pass((&mut write, Some(&mut group), &mut reads));
        opener.join();
        assert_eq!((reads[0].get(), write.get()), (1, 2));
        assert!(reads[0].was_lent() && write.was_lent());
        let try_read = move || upgraded.try_read().is_ok();
        assert!(!thread::spawn(try_read).join().unwrap());
        drop(write);
        let [once, twice, last] = reads;
        for (lock, guard) in [(read, once), (read, twice), (upgraded, last)] {
            assert!(lock.try_write().is_err());
            drop(guard);
        }
        assert!(read.try_write().is_ok() && upgraded.try_write().is_ok());
    });
}

#[test]
fn a_loan_is_returned_and_comes_back_owned() {
    watched(|| {
        let (mut cycle, latch) = (lending(), Latch::new());
        cycle.loan.set(5);
        let lender = cycle.lender;
        let opener = thread::spawn(move || (lender.join(), latch.open()).0);
        latch.pass((&mut cycle.conveyor, &mut cycle.loan));
        assert_eq!(opener.join().unwrap(), (5, true));
        assert!(cycle.loan.was_lent() && !is_free(cycle.lent_lock));
        drop((cycle.loan, cycle.conveyor));
        assert!(is_free(cycle.lent_lock) && is_free(cycle.conveyor_lock));
    });
}

#[test]
fn a_recalled_guard_comes_back_with_its_lock() {
    watched(|| {
        let mut cycle = lending();
        drop(cycle.conveyor);
        drop(wait_briefly(hold(&Lock::new(0))));
        cycle.lender.join();
        assert!(!is_free(cycle.lent_lock));
        lend_briefly(&mut cycle.loan);
        assert!(!is_free(cycle.lent_lock) && cycle.loan.was_lent());
    });
}

#[test]
fn a_retake_that_closes_a_cycle_is_broken_by_a_loan() {
    watched(|| {
        let ([first, second], latch) = (locks(), Latch::new());
        let waiter = blocked(move || {
            let mut guards = (hold(first), hold(second));
            latch.pass(&mut guards);
            (guards.0.get(), guards.0.was_lent())
        });
        let conveyor = hold(second);
        latch.open();
        waiter.expect_asleep();
        borrow(first).set(3);
        drop(conveyor);
        assert_eq!(waiter.join(), (3, true));
    });
}

#[test]
fn a_panic_under_an_outer_lock_is_reported() {
    watched(|| {
        let ([lock], latch) = (locks(), Latch::new());
        let (mut outer, inner) = (hold(lock), hold(&latch.is_open));
        let opener = blocked(move || {
            let _ = std::panic::catch_unwind(|| {
                let _outer = hold(lock);
                panic!("half done");
            });
            latch.open();
        });
        let result = latch.opened.wait_lending(inner, &mut outer);
        assert!(matches!(result, Err(LockError::Poisoned(inner)) if inner.get()));
        opener.join();
        assert!(!latch.is_open.is_poisoned() && lock.is_poisoned());
    });
}

#[test]
fn forgotten_borrows_and_guards_do_no_harm() {
    watched(|| {
        let freed = Box::new(Lock::new(0));
        std::mem::forget(hold(&freed));
        drop(freed);
        let ([lock], shared, latch) = (locks(), leak(InheritRwLock::new(0)), Latch::new());
        let mut guards = (hold(lock), shared.read().unwrap());
        std::mem::forget((guards.0.borrow_mut(), guards.1.borrow()));
        let opener = blocked(move || {
            hold(lock).set(1);
            shared.write().unwrap().set(2);
            latch.open();
        });
        latch.pass(&mut guards);
        opener.join();
        assert_eq!((guards.0.get(), guards.1.get()), (1, 2));
    });
}

#[test]
fn stress_keeps_exclusion_and_tells_of_every_change() {
    const THREADS: usize = 4;
    const ROUNDS: usize = 1500;
    static INSIDE: [AtomicBool; 3] = [const { AtomicBool::new(false) }; 3];
    static CHANGED: Condvar = Condvar::new();

    fn work(all: [&Lock; 3], thread: usize) {
        for round in 0..ROUNDS {
            let step = 1 + thread % 2;
            let order = [0, 1, 2].map(|place| (round + place * step) % 3);
            let [first, second, inner] = lock_all(order.map(|at| all[at])).unwrap().into_guards();
            let (seen, mut outer) = ([first.get(), second.get(), inner.get()], (first, second));
            CHANGED.notify_one();
            let wait = CHANGED.wait_lending_timeout(inner, &mut outer, Duration::from_micros(50));
            let guards = [outer.0, outer.1, wait.unwrap().0];
            for ((guard, seen), at) in guards.iter().zip(seen).zip(order) {
                assert!(!INSIDE[at].swap(true, SeqCst));
                assert!(guard.was_lent() || guard.get() == seen);
                guard.set(guard.get() + 1);
            }
            thread::yield_now();
            INSIDE.iter().for_each(|inside| inside.store(false, SeqCst));
        }
    }

    watchdog(120, || {
        let all = locks();
        let threads: [_; THREADS] = std::array::from_fn(|at| thread::spawn(move || work(all, at)));
        threads.into_iter().for_each(|it| it.join().unwrap());
        let counts = all.map(|lock| hold(lock).get() as usize);
        assert_eq!(counts, [THREADS * ROUNDS; 3]);
    });
}
