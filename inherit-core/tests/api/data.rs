//! Reaching the data: checked borrows and poison.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use inherit_core::{
    Guard, InheritLock, InheritRwLock, LockError, RecursiveInheritLock, Ref, RefMut, lock_all,
};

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
fn the_panic_names_the_borrow_that_was_kept() {
    watched(|| {
        let ([lock, wanted], table) = (locks(), leak(InheritRwLock::new(0)));
        let conveyor = hold(wanted);
        let (send, lines) = std::sync::mpsc::channel();
        let owner = blocked(move || {
            let (guard, reader, both) = (hold(lock), table.read().unwrap(), locks::<2>());
            let both = lock_all(both).unwrap();
            let (_others, ended) = (both.borrow_mut(), guard.borrow());
            let kept = (Ref::map(guard.borrow(), |it| it), line!());
            let read = (reader.borrow(), line!());
            drop(ended);
            send.send([kept.1, read.1]).unwrap();
            drop(hold(wanted));
        });
        let messages = [
            panic_message(|| hold(lock).get()),
            panic_message(|| table.write().unwrap().set(1)),
        ];
        for (message, line) in messages.iter().zip(lines.recv().unwrap()) {
            assert!(
                message.contains(&format!("at {}:{line}:", file!())),
                "{message}"
            );
            assert_eq!(message.matches(file!()).count(), 1, "{message}");
        }
        drop(conveyor);
        owner.join();
    });
}

#[test]
fn a_forgotten_borrow_is_not_named_once_its_guard_is_gone() {
    watched(|| {
        let lock = Lock::new(0);
        (0..100).for_each(|_| std::mem::forget(hold(&lock).borrow_mut()));
        let guard = hold(&lock);
        let (_kept, line) = (guard.borrow(), line!());
        let message = panic_message(|| guard.set(1));
        assert!(message.contains(&format!(":{line}:")), "{message}");
        assert_eq!(message.matches(file!()).count(), 1, "{message}");
    });
}

#[test]
fn a_narrowed_borrow_still_excludes() {
    watched(|| {
        let lock = InheritLock::new((1, vec![2]));
        let guard = hold(&lock);
        let mut part = RefMut::map(guard.borrow_mut(), |data| data.1.as_mut_slice());
        part[0] += 1;
        assert!(guard.try_borrow().is_none());
        drop(part);
        let part = Ref::filter_map(guard.borrow(), |data| data.1.first()).unwrap();
        assert!(*part == 3 && guard.try_borrow_mut().is_none());
        drop(part);
        let unwind = || Ref::map(guard.borrow(), |_| -> &u8 { resume_unwind(Box::new(())) });
        catch_unwind(AssertUnwindSafe(unwind)).unwrap_err();
        assert_eq!(guard.with(|data| data.0), 1);
    });
}
