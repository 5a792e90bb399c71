//! The loan callback can reach its thread's guards, so it must not run while a wait has returned a loan.

use std::cell::RefCell;
use std::sync::mpsc;

use inherit_core::*;

use crate::support::*;

type Wait = fn(&Condvar, Guard<'static, u32>) -> Guard<'static, u32>;

const WAITS: [Wait; 3] = [
    |changed, guard| changed.wait(guard).unwrap(),
    |changed, guard| changed.wait_lending(guard, ()).unwrap(),
    |changed, guard| changed.alert_wait(guard).unwrap().0,
];

#[test]
fn the_callback_of_a_retake_finds_every_guard_holding_its_lock() {
    watched(|| {
        for wait in WAITS {
            // Its lender stays blocked, so taking this one again is a loan.
            let first = lending();
            let ([second, state], changed) = (locks(), leak(Condvar::new()));
            let mut guard = hold(state);
            let owner = blocked(move || {
                let (owned, state) = (hold(second), hold(state));
                drop(owned);
                state.set(1);
                changed.notify_one();
            });
            let loan = borrow(second);
            let (send, seen) = mpsc::channel();
            set_loan_callback(move |cycle| {
                send.send((cycle.borrower().wants, is_free(second)))
                    .unwrap();
            });
            while guard.get() == 0 {
                guard = wait(changed, guard);
            }
            clear_loan_callback();
            let seen = Vec::from_iter(seen.try_iter());
            assert_eq!(seen, [(first.lent_lock.address(), false)]);
            drop(loan);
            owner.join();
            first.finish();
        }
    });
}

#[test]
fn a_guard_that_the_callback_of_a_retake_keeps_has_a_hold_of_its_own() {
    thread_local!(static KEPT: RefCell<Option<Guard<'static, u32, Recursive>>> = const { RefCell::new(None) });
    watched(|| {
        let (lock, [wanted]) = (leak(RecursiveInheritLock::recursive(0)), locks());
        let conveyor = hold(wanted);
        let owner = lender(lock, wanted);
        let loan = borrow(lock);
        set_loan_callback(move |_| KEPT.set(Some(hold(lock))));
        drop(wait_briefly(hold(&Lock::new(0))));
        clear_loan_callback();
        let kept = KEPT.take().unwrap();
        drop(loan);
        let before = loans();
        drop(hold(lock));
        assert_eq!(loans(), before, "the loan ended with a guard left");
        kept.set(1);
        drop((kept, conveyor));
        assert_eq!(owner.join(), (1, true));
        assert!(is_free(lock));
    });
}
