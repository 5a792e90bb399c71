//! Safe code may forget a guard, and then move or drop its lock.

use std::ffi::c_void;
use std::mem::{forget, replace};
use std::sync::Arc;

use inherit_core::Condvar;

use super::*;
use crate::allocation::frees;

#[test]
fn a_moved_lock_stays_held_and_its_successor_is_free() {
    watched(|| {
        let mut lock = RwLock::new(1);
        forget(read(&lock));
        let moved = replace(&mut lock, RwLock::new(2));
        assert_eq!((write(&lock).get(), loans()), (2, 0));
        assert!(is_unused(&lock) && !is_unused(&moved));
        assert_eq!(moved.into_inner().unwrap(), 1);
    });
}

#[test]
fn a_lock_is_leaked_only_if_it_is_dropped_in_use() {
    watched(|| {
        let is_freed_after = |action: fn(&RwLock)| {
            let lock = RwLock::new(0);
            action(&lock);
            frees(lock)
        };
        assert!(is_freed_after(|lock| drop(write(lock))));
        assert!(!is_freed_after(|lock| forget(read(lock))));
        assert!(!is_freed_after(|lock| forget(write(lock))));
    });
}

#[test]
fn a_later_thread_does_not_inherit_a_forgotten_guard() {
    watched(|| {
        let (was_read, was_written) = (rwlock(), rwlock());
        let forgetful = thread::spawn(move || forget((read(was_read), write(was_written))));
        forgetful.join().unwrap();
        for _ in 0..100 {
            assert!(!is_unused(was_read));
            let refusal = elsewhere(|| was_written.try_read().unwrap_err().to_string());
            assert_eq!(refusal, "another thread holds this lock");
        }
    });
}

#[test]
fn an_exit_returns_the_loan_of_a_dropped_lock() {
    watched(|| {
        let borrower = thread::spawn(move || {
            let (lent, [wanted]) = (Arc::new(RwLock::new(0)), locks());
            let (conveyor, shared) = (hold(wanted), Arc::clone(&lent));
            let owner = blocked(move || {
                forget(read(&shared));
                drop(shared);
                hold(wanted).get()
            });
            forget(on_loan(|| write(&lent)));
            drop(Arc::into_inner(lent).unwrap());
            conveyor.set(1);
            owner
        });
        assert_eq!(borrower.join().unwrap().join(), 1);
    });
}

#[test]
fn a_lock_is_not_freed_while_a_wait_has_returned_its_loan() {
    watched(|| {
        let (lent, [wanted]) = (Arc::new(RwLock::new(0)), locks());
        let (conveyor, shared, signal) = (hold(wanted), Arc::clone(&lent), leak(Condvar::new()));
        let owner = blocked(move || {
            let (reader, wanted) = (read(&shared), hold(wanted));
            drop(reader);
            let was_freed = frees(Arc::into_inner(shared).unwrap());
            wanted.set(1);
            signal.notify_one();
            was_freed
        });
        forget(on_loan(|| write(&lent)));
        drop(lent);
        drop(signal.wait_while(conveyor, |done| *done == 0));
        assert!(!owner.join());
    });
}

#[test]
fn a_guard_that_outlives_its_loan_cannot_alias_the_lender() {
    struct Late {
        loan: WriteGuard<'static, u32>,
        key: libc::pthread_key_t,
        rounds: u32,
        lender_writes: mpsc::Receiver<()>,
        was_refused: mpsc::Sender<bool>,
    }

    /// Puts itself off until the runtime's own destructor has returned the loan.
    unsafe extern "C" fn at_exit(value: *mut c_void) {
        // SAFETY: the key's value is a leaked box, which is put back or freed here.
        let late = unsafe {
            let late = &mut *value.cast::<Late>();
            late.rounds += 1;
            if late.rounds < 3 {
                libc::pthread_setspecific(late.key, value);
                return;
            }
            Box::from_raw(late)
        };
        late.lender_writes.recv().unwrap();
        let refused = late.loan.try_borrow().is_none();
        drop(late.loan);
        late.was_refused.send(refused).unwrap();
    }

    watched(|| {
        let (lock, [wanted]) = (rwlock(), locks());
        let (writes, lender_writes) = mpsc::channel();
        let (was_refused, refusal) = mpsc::channel();
        let borrower = thread::spawn(move || {
            let _conveyor = hold(wanted);
            let lender = blocked(move || {
                let (writer, _wanted) = (write(lock), hold(wanted));
                let _data = writer.borrow_mut();
                writes.send(()).unwrap();
                (refusal.recv().unwrap(), is_unused(lock))
            });
            let (loan, mut key) = (on_loan(|| write(lock)), 0);
            // SAFETY: `at_exit` expects this value.
            unsafe {
                assert_eq!(libc::pthread_key_create(&mut key, Some(at_exit)), 0);
                let late = Late {
                    loan,
                    key,
                    rounds: 0,
                    lender_writes,
                    was_refused,
                };
                libc::pthread_setspecific(key, Box::into_raw(Box::new(late)).cast());
            }
            lender
        });
        assert_eq!(borrower.join().unwrap().join(), (true, false));
        assert!(is_unused(lock));
    });
}
