//! Alerts. `tests/alert_histories` checks their races with signals.

use std::sync::mpsc;
use std::thread;

use inherit_core::AlertStatus::{self, Alerted, Signalled};
use inherit_core::{Condvar, LockError, ThreadHandle, test_alert};

use crate::support::*;

/// A thread in an alertable wait. It gives the outcome, and whether an alert was left.
fn waiter(
    lock: &'static Lock,
    changed: &'static Condvar,
) -> (ThreadHandle, Sleeper<(AlertStatus, bool)>) {
    let (sender, handle) = mpsc::channel();
    let sleeper = blocked(move || {
        sender.send(ThreadHandle::current()).unwrap();
        let (_guard, status) = changed.alert_wait(hold(lock)).unwrap();
        assert!(!is_free(lock));
        (status, test_alert())
    });
    (handle.recv().unwrap(), sleeper)
}

#[test]
fn an_alert_ends_only_the_wait_of_its_target() {
    watched(|| {
        let ([lock], changed) = (locks(), leak(Condvar::new()));
        let [(_, first), (handle, second), (_, third)] = [(); 3].map(|()| waiter(lock, changed));
        handle.alert();
        assert_eq!(second.join(), (Alerted, false));
        for other in [first, third] {
            changed.notify_one();
            assert_eq!(other.join(), (Signalled, false));
        }
    });
}

#[test]
fn an_alert_after_a_signal_stays_pending() {
    watched(|| {
        let ([lock], changed) = (locks(), leak(Condvar::new()));
        let (handle, sleeper) = waiter(lock, changed);
        let guard = hold(lock);
        changed.notify_one();
        handle.alert();
        drop(guard);
        assert_eq!(sleeper.join(), (Signalled, true));
    });
}

#[test]
fn a_plain_wait_leaves_an_alert_pending() {
    watched(|| {
        ThreadHandle::current().alert();
        drop(wait_briefly(hold(&Lock::new(0))));
        assert!(test_alert());
    });
}

#[test]
fn a_handle_never_reaches_a_later_thread() {
    watched(|| {
        // Enough for the records of the first threads to be swept and used again.
        let mut exited: Vec<ThreadHandle> = Vec::new();
        for _ in 0..1_200 {
            let later = || {
                let me = ThreadHandle::current();
                exited.iter().for_each(ThreadHandle::alert);
                assert!(!test_alert());
                me.clone().alert();
                me
            };
            let handle = thread::scope(|scope| scope.spawn(later).join().unwrap());
            exited.push(handle);
        }
    });
}

#[test]
fn an_alertable_wait_returns_loans() {
    watched(|| {
        let cycle = lending();
        drop(cycle.conveyor);
        let me = ThreadHandle::current();
        thread::spawn(move || {
            cycle.lender.join();
            me.alert();
        });
        let [lock] = locks();
        assert_eq!(Condvar::new().alert_wait(hold(lock)).unwrap().1, Alerted);
        assert!(cycle.loan.was_lent());
    });
}

#[test]
fn a_poisoned_wait_still_gives_its_outcome() {
    watched(|| {
        let [lock] = locks();
        let (guard, me) = (hold(lock), ThreadHandle::current());
        thread::spawn(move || {
            let _guard = hold(lock);
            me.alert();
            panic!("poisons the lock");
        });
        let result = Condvar::new().alert_wait(guard);
        assert!(matches!(result, Err(LockError::Poisoned((_, Alerted)))));
    });
}
