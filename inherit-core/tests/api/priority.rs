//! Locks that inherit priority keep the rules of the others. The C cases check the scheduling.

use std::thread;

use inherit_core::{Condvar, LockError, PriorityInheritLock};

use crate::support::*;

#[test]
fn the_value_is_reached_through_a_guard_or_by_its_owner() {
    watched(|| {
        let mut lock = PriorityInheritLock::new(1);
        *lock.get_mut().unwrap() += 1;
        *hold(&lock).borrow_mut() += 1;
        assert_eq!(lock.into_inner().unwrap(), 3);
    });
}

#[test]
fn only_the_last_guard_releases_a_recursive_lock() {
    watched(|| {
        let lock = PriorityInheritLock::recursive(0);
        let (outer, inner) = (hold(&lock), hold(&lock));
        drop(outer);
        assert!(!is_free(&lock));
        drop(inner);
        assert!(is_free(&lock));
    });
}

#[test]
fn try_and_timed_acquires_give_up_or_succeed() {
    static LOCK: PriorityInheritLock<u32> = PriorityInheritLock::new(0);
    watched(|| {
        let guard = hold(&LOCK);
        assert!(!is_free(&LOCK));
        let brief = thread::spawn(|| matches!(LOCK.try_lock_for(BRIEF), Err(LockError::TimedOut)));
        assert!(brief.join().unwrap());
        let patient = blocked(|| LOCK.try_lock_for(AGES).unwrap().get());
        guard.set(7);
        drop(guard);
        assert_eq!(patient.join(), 7);
    });
}

#[test]
fn cycles_of_any_mix_are_lent() {
    watched(|| {
        let [a, b] = [0; 2].map(|value| &**leak(PriorityInheritLock::new(value)));
        let [ordinary] = locks();
        for (lent, conveyor) in [(a, b), (a, ordinary), (ordinary, b)] {
            let root = hold(conveyor);
            let owner = lender(lent, conveyor);
            let loan = borrow(lent);
            drop(root);
            assert!(!is_free(conveyor));
            let value = loan.get() + 1;
            loan.set(value);
            drop(loan);
            assert_eq!(owner.join(), (value, true));
        }
    });
}

#[test]
fn a_wait_releases_the_lock() {
    static LOCK: PriorityInheritLock<u32> = PriorityInheritLock::new(0);
    static CHANGED: Condvar = Condvar::new();
    watched(|| {
        let waiter = blocked(|| CHANGED.wait(hold(&LOCK)).unwrap().get());
        wait_briefly(hold(&LOCK)).set(7);
        CHANGED.notify_one();
        assert_eq!(waiter.join(), 7);
    });
}

#[test]
fn a_panic_poisons_and_releases_the_lock() {
    static LOCK: PriorityInheritLock<u32> = PriorityInheritLock::new(0);
    watched(|| {
        let owner = thread::spawn(|| {
            let _guard = hold(&LOCK);
            panic!("on purpose");
        });
        assert!(owner.join().is_err() && LOCK.is_poisoned());
        LOCK.clear_poison();
        assert!(is_free(&LOCK));
    });
}
