//! Taking several locks in one call.

use std::rc::Rc;
use std::sync::Arc;

use inherit_core::*;

use crate::data::poison;
use crate::support::*;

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

#[test]
fn lock_all_takes_any_lock_behind_any_pointer() {
    watched(|| {
        let (shared, boxed) = (Arc::new(Lock::new(1)), Box::new(InheritLock::recursive(2)));
        let (urgent, local) = (PriorityInheritLock::new(3), Rc::new(InheritRwLock::new(0)));
        let table = Arc::new(InheritRwLock::new(4));
        let all = lock_all((&shared, &boxed, &urgent, &local, table.reading())).unwrap();
        all.with(|(a, b, c, mut sum, d)| *sum = *a + *b + *c + *d);
        assert!(shared.is_locked() && boxed.is_locked() && urgent.is_locked());
        assert!(local.is_locked_exclusive() && table.is_locked() && !table.is_locked_exclusive());
        drop(all);
        assert_eq!(local.read().unwrap().get(), 10);

        let many = vec![Arc::new(Lock::new(2)), shared];
        assert_eq!(lock_all(&many).unwrap().with(|data| *data[0] + *data[1]), 3);
        assert_eq!(lock_all(&many[1..]).unwrap().borrow_mut().len(), 1);
        let twice = lock_all((&many[0], &table, table.reading()));
        assert!(matches!(twice, Err(LockError::NamedTwice(1, 2))));
        let twice = lock_all((&many[0], &*many[0]));
        assert!(matches!(twice, Err(LockError::NamedTwice(0, 1))));
    });
}

#[test]
fn a_group_says_once_that_any_of_its_locks_was_lent() {
    watched(|| {
        for lends in [[true, false], [false, true], [true, true]] {
            let (table, [lock, wanted]) = (leak(InheritRwLock::new(0)), locks());
            let conveyor = hold(wanted);
            let taker = blocked(move || {
                let both = lock_all((lock, table.reading())).unwrap();
                let before = both.was_lent();
                drop(hold(wanted));
                [before, both.was_lent(), both.was_lent()]
            });
            drop(lends[0].then(|| borrow(lock)));
            drop(lends[1].then(|| table.write().unwrap()));
            drop(conveyor);
            assert_eq!(taker.join(), [false, true, false]);
        }
    });
}
