//! Guards that keep their lock alive.

use std::sync::Arc;

use inherit_core::*;

use crate::data::poison;
use crate::support::*;

#[test]
fn the_guard_keeps_the_lock_alive_and_held() {
    watched(|| {
        let lock = Arc::new(InheritLock::new(String::from("text")));
        let (guard, weak) = (lock.lock_arc().unwrap(), Arc::downgrade(&lock));
        assert!(!is_free(&lock) && Arc::ptr_eq(ArcGuard::arc(&guard), &lock));
        assert!(matches!(lock.try_lock_arc(), Err(LockError::AlreadyHeld)));
        drop(lock);
        assert_eq!((guard.with(|text| text.len()), weak.strong_count()), (4, 1));
        drop(guard);
        assert_eq!(weak.strong_count(), 0);
    });
}

#[test]
fn a_poisoned_lock_gives_its_guard() {
    watched(|| {
        let lock = Arc::new(PriorityInheritLock::new(3));
        poison(hold(&lock));
        assert!(matches!(lock.lock_arc(), Err(LockError::Poisoned(guard)) if guard.get() == 3));
        assert!(!lock.is_locked() && Arc::strong_count(&lock) == 1);
    });
}

#[test]
fn a_writer_downgrades() {
    watched(|| {
        let lock = Arc::new(InheritRwLock::new(0));
        let writer = lock.write_arc().unwrap();
        writer.set(1);
        let reader = writer.downgrade();
        assert_eq!((reader.get(), lock.try_read_arc().unwrap().get()), (1, 1));
        assert!(lock.try_write_arc().is_err() && Arc::strong_count(&lock) == 2);
        drop(reader);
        assert!(!lock.is_locked() && Arc::strong_count(&lock) == 1);
    });
}

#[test]
fn a_lending_wait_releases_the_lock() {
    watched(|| {
        let (outer, inner, changed) = (Arc::new(Lock::new(0)), Lock::new(0), Condvar::new());
        let (mut owned, mut guard) = (outer.lock_arc().unwrap(), hold(&inner));
        std::thread::scope(|scope| {
            scope.spawn(|| {
                hold(&outer).set(1);
                hold(&inner).set(1);
                changed.notify_one();
            });
            while guard.get() == 0 {
                guard = changed.wait_lending(guard, &mut owned).unwrap();
            }
            assert!(owned.was_lent() && owned.get() == 1);
        });
    });
}
