//! Try and timed acquires end by themselves, so they are no part of a cycle.

use std::time::Instant;

use inherit_core::LockError;

use crate::support::*;

fn assert_refused(lock: &Lock) {
    assert!(matches!(lock.try_lock(), Err(LockError::WouldBlock)));
    let start = Instant::now();
    assert!(matches!(lock.try_lock_for(BRIEF), Err(LockError::TimedOut)));
    assert!(start.elapsed() >= BRIEF);
}

#[test]
fn a_thread_with_no_loan_does_not_borrow() {
    watched(|| {
        let [a, b] = locks();
        let root = hold(b);
        let owner = lender(a, b);
        assert_refused(a);
        drop(root);
        assert_eq!(owner.join(), (0, false));
    });
}

#[test]
fn a_timed_waiter_does_not_lend() {
    watched(|| {
        let [a, b] = locks();
        let root = hold(b);
        let timed = blocked(move || {
            let own = hold(a);
            let result = b.try_lock_for(BRIEF * 250);
            own.set(1);
            matches!(result, Err(LockError::TimedOut))
        });
        assert_eq!((hold(a).get(), loans()), (1, 0));
        assert!(timed.join());
        drop(root);
    });
}

#[test]
fn a_borrower_borrows_more() {
    watched(|| {
        let cycle = lending();
        let [other] = locks();
        let owner = lender(other, cycle.conveyor_lock);
        *other.try_lock().unwrap().borrow_mut() += 1;
        *other.try_lock_for(AGES).unwrap().borrow_mut() += 1;
        assert_eq!(loans(), 3);
        cycle.finish();
        assert_eq!(owner.join(), (2, true));
    });
}

#[test]
fn a_borrower_is_refused_a_lock_of_another_root() {
    watched(|| {
        let cycle = lending();
        let [other] = locks();
        let (done, finished) = std::sync::mpsc::channel();
        let root = blocked(move || (hold(other), finished.recv()).1);
        assert_refused(other);
        done.send(()).unwrap();
        root.join().unwrap();
        cycle.finish();
    });
}

#[test]
fn a_timed_waiter_gets_a_lock_that_is_released_in_time() {
    watched(|| {
        for lock in [Lock::new(0), Lock::fifo(0)].map(leak) {
            let guard = hold(lock);
            std::thread::spawn(move || assert_refused(lock))
                .join()
                .unwrap();
            let waiter = blocked(move || lock.try_lock_for(AGES).unwrap().get());
            guard.set(1);
            drop(guard);
            assert_eq!(waiter.join(), 1);
        }
    });
}

#[test]
fn a_deadline_is_waited_for_and_no_longer() {
    watched(|| {
        let ([lock], table) = (locks(), leak(inherit_core::InheritRwLock::new(0)));
        let guards = (hold(lock), table.write().unwrap());
        let attempts: [&(dyn Fn(Instant) -> bool + Sync); 3] = [
            leak(move |deadline| lock.try_lock_until(deadline).is_ok()),
            leak(move |deadline| table.try_read_until(deadline).is_ok()),
            leak(move |deadline| table.try_write_until(deadline).is_ok()),
        ];
        let patient = attempts.map(|attempt| {
            let deadline = Instant::now() + BRIEF;
            assert!(
                !std::thread::spawn(move || attempt(deadline))
                    .join()
                    .unwrap()
            );
            assert!(Instant::now() >= deadline);
            blocked(move || attempt(deadline + AGES))
        });
        drop(guards);
        assert_eq!(patient.map(Sleeper::join), [true; 3]);
    });
}
