//! Safe code may forget a guard, and then move or free its lock.

use std::mem::{forget, replace};
use std::sync::{Arc, Barrier, RwLock};
use std::thread;

use inherit_core::{InheritRwLock, RecursiveInheritLock};

use crate::support::*;

/// Runs `body` with a lock and a function that frees it, such that any later access faults.
fn with_freeable_lock(body: impl FnOnce(&'static Lock, &dyn Fn())) {
    let (size, access) = (size_of::<Lock>(), libc::PROT_READ | libc::PROT_WRITE);
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: the new mapping is ours alone, aligned, large enough and never unmapped.
    let (page, lock) = unsafe {
        let page = libc::mmap(std::ptr::null_mut(), size, access, flags, -1, 0);
        assert_ne!(page, libc::MAP_FAILED);
        page.cast::<Lock>().write(Lock::new(0));
        (page, &*page.cast())
    };
    body(lock, &|| {
        // SAFETY: callers do not use the lock after they have freed it.
        assert_eq!(unsafe { libc::mprotect(page, size, libc::PROT_NONE) }, 0)
    });
}

#[test]
fn a_moved_lock_stays_held_and_its_successor_is_free() {
    watched(|| {
        let mut lock = Lock::new(1);
        forget(hold(&lock));
        let moved = replace(&mut lock, Lock::new(2));
        assert_eq!(hold(&lock).get(), 2);
        assert!(is_free(&lock) && !is_free(&moved));
        assert_eq!(moved.into_inner().unwrap(), 1);
    });
}

#[test]
fn a_later_thread_does_not_inherit_a_forgotten_guard() {
    watched(|| {
        let [lock] = locks();
        thread::spawn(move || forget(hold(lock))).join().unwrap();
        for _ in 0..100 {
            let refusal = thread::spawn(move || lock.try_lock().unwrap_err().to_string());
            assert_eq!(refusal.join().unwrap(), "another thread holds this lock");
        }
    });
}

#[test]
fn a_forgotten_borrow_ends_with_its_guard() {
    watched(|| {
        let lock = Lock::new(1);
        forget(hold(&lock).borrow_mut());
        assert_eq!(hold(&lock).get(), 1);
    });
}

#[test]
fn a_freed_lock_is_not_touched_by_its_owner() {
    watched(|| {
        let owner = thread::spawn(|| {
            with_freeable_lock(|lock, free| {
                forget(hold(lock));
                free();
            });
            drop(locks::<100>().map(hold));
            lending().finish()
        });
        assert_eq!(owner.join().unwrap(), (0, true));
    });
}

#[test]
fn a_freed_lock_is_not_touched_when_a_wait_or_an_exit_returns_its_loan() {
    watched(|| {
        for waits in [true, false] {
            let (send, owner) = std::sync::mpsc::channel();
            let borrower = thread::spawn(move || {
                with_freeable_lock(|lent, free| {
                    let [wanted] = locks();
                    let conveyor = hold(wanted);
                    send.send(blocked(move || {
                        forget(hold(lent));
                        hold(wanted).get()
                    }))
                    .unwrap();
                    forget(borrow(lent));
                    free();
                    conveyor.set(1);
                    drop(conveyor);
                    if waits {
                        drop(wait_briefly(hold(&Lock::new(0))));
                    }
                })
            });
            borrower.join().unwrap();
            assert_eq!(owner.recv().unwrap().join(), 1);
        }
    });
}

#[test]
fn a_forgotten_loan_does_not_pass_to_the_next_lock_at_its_address() {
    watched(|| {
        let (mut lent, [wanted]) = (Arc::new(Lock::new(1)), locks());
        let (conveyor, shared) = (hold(wanted), Arc::clone(&lent));
        let owner = blocked(move || {
            forget(hold(&shared));
            drop(shared);
            drop(hold(wanted));
        });
        forget(borrow(&lent));
        let moved = replace(Arc::get_mut(&mut lent).unwrap(), Lock::new(2));
        assert_eq!(hold(&lent).get(), 2);
        drop(wait_briefly(conveyor));
        owner.join();
        assert!(is_free(&lent) && !is_free(&moved));
    });
}

#[test]
fn a_forgotten_loan_does_not_defer_the_release_of_the_next_lock_at_its_address() {
    watched(|| {
        let (mut lock, [wanted, lent]) = (Arc::new(Lock::new(1)), locks());
        let (conveyor, shared) = (hold(wanted), Arc::clone(&lock));
        let owner = blocked(move || {
            forget(hold(&shared));
            drop(shared);
            drop(hold(wanted));
        });
        forget(borrow(&lock));
        *Arc::get_mut(&mut lock).unwrap() = Lock::new(2);

        let (next, shared) = (hold(&lock), Arc::clone(&lock));
        let waiter = blocked(move || (hold(lent), hold(&shared)).1.get());
        drop(borrow(lent));
        drop(next);
        assert_eq!(waiter.join(), 2);
        drop(wait_briefly(conveyor));
        owner.join();
    });
}

/// The owner sleeps behind two readers, so that each can borrow from it while the other runs.
#[test]
fn a_forgotten_loan_does_not_pass_for_a_loan_of_another_lock_of_the_same_owner() {
    watched(|| {
        let slots = leak(RwLock::new([0, 1].map(RecursiveInheritLock::recursive)));
        let (table, step) = (leak(InheritRwLock::new(())), leak(Barrier::new(2)));
        let reader = table.read().unwrap();
        let other = thread::spawn(move || {
            let _reader = table.read().unwrap();
            step.wait();
            step.wait();
            let slots = slots.read().unwrap();
            let loan = borrow(&slots[0]);
            step.wait();
            step.wait();
            loan.get()
        });
        step.wait();
        let owner = blocked(move || {
            slots.read().unwrap().iter().for_each(|it| forget(hold(it)));
            drop(table.write().unwrap());
        });
        forget(borrow(&slots.read().unwrap()[0]));
        slots.write().unwrap().swap(0, 1);
        step.wait();
        step.wait();
        assert!(
            slots.read().unwrap()[0].try_lock().is_err(),
            "two running holders"
        );
        step.wait();
        assert_eq!(other.join().unwrap(), 1);
        drop(reader);
        drop(wait_briefly(hold(&Lock::new(0))));
        owner.join();
    });
}
