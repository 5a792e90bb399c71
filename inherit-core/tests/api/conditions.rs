//! Condition variables, alone and among loans.

use inherit_core::{Condvar, LockError};

use crate::support::*;

fn condition() -> (&'static Lock, &'static Condvar) {
    (leak(Lock::new(0)), leak(Condvar::new()))
}

#[test]
fn notify_one_wakes_the_oldest_waiter_and_notify_all_the_rest() {
    watched(|| {
        let (lock, changed) = condition();
        changed.notify_one();
        let [oldest, rest @ ..] =
            [(); 4].map(|()| blocked(move || changed.wait(hold(lock)).unwrap().get()));
        hold(lock).set(1);
        changed.notify_one();
        assert_eq!(oldest.join(), 1);
        rest.iter().for_each(Sleeper::expect_asleep);
        hold(lock).set(2);
        changed.notify_all();
        assert_eq!(rest.map(Sleeper::join), [2; 3]);
    });
}

#[test]
fn no_notification_is_lost() {
    watched(|| {
        let (lock, changed) = condition();
        let play = move |parity| {
            for _ in 0..2000 {
                let guard = changed.wait_while(hold(lock), |turn| *turn % 2 != parity);
                *guard.unwrap().borrow_mut() += 1;
                changed.notify_one();
            }
        };
        let other = blocked(move || play(1));
        play(0);
        other.join();
        assert_eq!(hold(lock).get(), 4000);
    });
}

#[test]
fn a_timed_wait_says_how_it_ended() {
    watched(|| {
        let (lock, changed) = condition();
        let timed_out = move |timeout| {
            let result = changed.wait_timeout_while(hold(lock), timeout, |value| *value == 0);
            let (_guard, result) = result.unwrap();
            assert!(!is_free(lock));
            result.timed_out()
        };
        assert!(timed_out(BRIEF));
        let waiter = blocked(move || timed_out(AGES));
        hold(lock).set(1);
        changed.notify_one();
        assert!(!waiter.join());
    });
}

#[test]
fn a_wait_reports_poison() {
    watched(|| {
        let (lock, changed) = condition();
        let waiter =
            blocked(move || matches!(changed.wait(hold(lock)), Err(LockError::Poisoned(_))));
        crate::data::poison(hold(lock));
        changed.notify_one();
        assert!(waiter.join());
    });
}

/// The lender is the thread that signals, so a wait that kept the loan would never end.
#[test]
fn a_wait_on_the_conveyor_or_on_the_loan_lets_the_lender_run() {
    watched(|| {
        for on_conveyor in [true, false] {
            let ((wanted, changed), [lent]) = (condition(), locks());
            let conveyor = hold(wanted);
            let signaller = blocked(move || {
                let guards = [hold(lent), hold(wanted)];
                guards.iter().for_each(|guard| guard.set(1));
                changed.notify_one();
            });
            let loan = borrow(lent);
            if on_conveyor {
                assert_eq!(changed.wait(conveyor).unwrap().get(), 1);
                assert!(loan.was_lent());
                assert_eq!(loan.get(), 1);
                assert!(!is_free(lent));
                drop(loan);
            } else {
                drop(conveyor);
                assert_eq!(changed.wait(loan).unwrap().get(), 1);
            }
            signaller.join();
            assert!(is_free(lent) && is_free(wanted));
        }
    });
}

#[test]
fn a_wait_on_a_third_lock_carries_out_flagged_releases() {
    watched(|| {
        let cycle = lending();
        drop(cycle.conveyor);
        drop(wait_briefly(hold(&Lock::new(0))));
        assert_eq!(cycle.lender.join(), (0, true));
        assert!(cycle.loan.was_lent());
        assert!(!is_free(cycle.lent_lock));
    });
}

#[test]
fn a_wait_keeps_an_unreleased_conveyor_and_borrows_again() {
    watched(|| {
        let mut cycle = lending();
        cycle.loan = wait_briefly(cycle.loan);
        assert_eq!(loans(), 2);
        cycle.loan.set(1);
        assert_eq!(cycle.finish(), (1, true));
    });
}

#[test]
fn a_waiter_that_retakes_its_lock_lends() {
    watched(|| {
        let ((lock, changed), [outer]) = (condition(), locks());
        let waiter = blocked(move || {
            let outer = hold(outer);
            let _inner = changed.wait_timeout(hold(lock), AGES).unwrap();
            (outer.get(), outer.was_lent())
        });
        let conveyor = hold(lock);
        changed.notify_one();
        waiter.expect_asleep();
        borrow(outer).set(1);
        drop(conveyor);
        assert_eq!(waiter.join(), (1, true));
    });
}

#[test]
fn a_waiter_that_retakes_its_lock_borrows() {
    watched(|| {
        let ((lock, changed), [outer]) = (condition(), locks());
        let waiter = blocked(move || {
            let _outer = hold(outer);
            changed.wait(hold(lock)).unwrap().set(1);
            loans()
        });
        let owner = lender(lock, outer);
        changed.notify_one();
        assert_eq!((waiter.join(), owner.join()), (1, (1, true)));
    });
}
