//! A recursive lock is released by its last release.

use inherit_core::InheritLock;

use crate::support::*;

#[test]
fn only_the_last_release_hands_the_lock_on() {
    watched(|| {
        for lock in [InheritLock::recursive(0), InheritLock::recursive_fifo(0)].map(leak) {
            let guards = [
                hold(lock),
                lock.try_lock().unwrap(),
                lock.try_lock_for(AGES).unwrap(),
            ];
            let waiter = blocked(move || hold(lock).get());
            for guard in guards {
                waiter.expect_asleep();
                *guard.borrow_mut() += 1;
            }
            assert_eq!(waiter.join(), 3);
        }
    });
}

#[test]
fn borrower_and_lender_count_their_own_acquires() {
    watched(|| {
        let (lent, [wanted]) = (leak(InheritLock::recursive(0)), locks());
        let conveyor = hold(wanted);
        let owner = blocked(move || {
            let (outer, inner) = (hold(lent), hold(lent));
            drop((hold(wanted), inner));
            assert!(!is_free(lent));
            outer.get()
        });
        let guards = [borrow(lent), hold(lent), hold(lent)];
        drop(conveyor);
        for guard in guards {
            owner.expect_asleep();
            *guard.borrow_mut() += 1;
        }
        assert_eq!(owner.join(), 3);
        assert!(is_free(lent));
    });
}

#[test]
fn a_recursive_conveyor_is_flagged_only_by_its_last_release() {
    watched(|| {
        let ([lent], wanted) = (locks(), leak(InheritLock::recursive(0)));
        let (outer, inner) = (hold(wanted), hold(wanted));
        let owner = lender(lent, wanted);
        drop((inner, borrow(lent)));
        let loan = borrow(lent);
        drop(outer);
        owner.expect_asleep();
        loan.set(1);
        drop(loan);
        assert_eq!(owner.join(), (1, true));
    });
}
