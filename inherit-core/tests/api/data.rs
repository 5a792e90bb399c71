//! Reaching the data: checked borrows, `lock_all` and poison.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use inherit_core::{Guard, InheritLock, LockError, RecursiveInheritLock, lock_all};

use crate::support::*;

/// Drops `guard` in a panic.
pub fn poison(guard: Guard<'_, u32>) {
    let unwind = move || {
        let _guard = guard;
        resume_unwind(Box::new(()))
    };
    catch_unwind(AssertUnwindSafe(unwind)).unwrap_err();
}

fn panic_message<R>(body: impl FnOnce() -> R) -> &'static str {
    let payload = catch_unwind(AssertUnwindSafe(body))
        .err()
        .expect("no panic");
    *payload.downcast().unwrap()
}

#[test]
fn a_lock_takes_sixteen_bytes() {
    assert_eq!(size_of::<InheritLock<()>>(), 16);
    assert_eq!(size_of::<RecursiveInheritLock<u64>>(), 24);
}

#[test]
fn a_borrower_cannot_reach_data_that_the_lender_still_borrows() {
    watched(|| {
        let [a, b] = locks();
        let conveyor = hold(b);
        let owner = blocked(move || {
            let guard = hold(a);
            let data = guard.borrow();
            drop(hold(b));
            *data
        });
        let loan = borrow(a);
        assert!(loan.try_borrow().is_none() && loan.try_borrow_mut().is_none());
        let message = panic_message(|| loan.set(1));
        assert!(message.contains("lent to another thread"), "{message}");
        assert!(message.contains("take all the locks first"), "{message}");
        drop((loan, conveyor));
        assert_eq!(owner.join(), 0);
    });
}

#[test]
fn borrows_on_one_thread_are_checked() {
    watched(|| {
        let lock = InheritLock::recursive(0);
        let (outer, inner) = (hold(&lock), hold(&lock));
        let shared = (outer.borrow(), outer.borrow());
        assert!(panic_message(|| outer.borrow_mut()).contains("this guard"));
        drop(shared.0);
        assert!(panic_message(|| inner.borrow_mut()).contains("another guard"));
        drop(shared.1);
        let _exclusive = inner.borrow_mut();
        assert!(inner.try_borrow().is_none() && outer.try_borrow().is_none());
    });
}

#[test]
fn a_panic_releases_and_poisons() {
    watched(|| {
        let mut lock = Lock::new(3);
        poison(hold(&lock));
        assert!(matches!(lock.try_lock(), Err(LockError::Poisoned(guard)) if guard.get() == 3));
        assert!(matches!(lock.get_mut(), Err(LockError::Poisoned(3))));
        lock.clear_poison();
        assert!(is_free(&lock));
        poison(hold(&lock));
        assert!(matches!(lock.into_inner(), Err(LockError::Poisoned(3))));
    });
}

#[test]
fn a_borrower_that_panics_returns_its_loan() {
    watched(|| {
        let cycle = lending();
        drop(cycle.conveyor);
        poison(cycle.loan);
        assert_eq!(cycle.lender.join(), (0, true));
        assert!(cycle.lent_lock.is_poisoned() && !cycle.conveyor_lock.is_poisoned());
    });
}

#[test]
fn lock_all_hides_a_loan_on_the_way() {
    watched(|| {
        let (text, [number]) = (leak(InheritLock::new(String::new())), locks());
        let conveyor = hold(number);
        let taker = blocked(move || {
            let both = lock_all((text, number)).unwrap();
            {
                let (mut text, mut number) = both.borrow_mut();
                text.push('b');
                *number += 1;
            }
            both.into_guards().0.was_lent()
        });
        borrow(text).borrow_mut().push('a');
        drop(conveyor);
        assert!(!taker.join());
        assert_eq!(
            (hold(text).borrow().as_str(), hold(number).get()),
            ("ab", 1)
        );
    });
}

#[test]
fn lock_all_refuses_a_lock_that_is_named_twice() {
    watched(|| {
        let many = locks::<40>();
        let [a, b, ..] = many;
        assert!(matches!(
            lock_all((a, b, a)),
            Err(LockError::NamedTwice(0, 2))
        ));
        assert!(matches!(
            lock_all([a, b, b]),
            Err(LockError::NamedTwice(1, 2))
        ));
        assert!(matches!(
            lock_all([&many[..], &[b]].concat()),
            Err(LockError::NamedTwice(1, 40))
        ));
        assert_eq!(lock_all(&many[..]).unwrap().borrow_mut().len(), 40);
    });
}

#[test]
fn lock_all_keeps_its_locks_only_for_poison() {
    watched(|| {
        let [a, b] = locks();
        let guard = hold(b);
        assert!(matches!(lock_all([a, b]), Err(LockError::AlreadyHeld)));
        assert!(is_free(a));
        poison(guard);
        let result = lock_all([a, b]);
        assert!(matches!(result, Err(LockError::Poisoned(_))) && !is_free(a));
    });
}
