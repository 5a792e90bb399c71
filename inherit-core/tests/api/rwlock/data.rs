//! Borrows, errors and poison.

use std::mem::forget;
use std::panic::catch_unwind;

use inherit_core::LockError;

use super::*;

#[test]
fn readers_borrow_at_once() {
    watched(|| {
        let lock = InheritRwLock::from(String::from("text"));
        let reader = read(&lock);
        let text = reader.borrow();
        assert_eq!(elsewhere(|| read(&lock).borrow().len()), text.len());
    });
}

#[test]
fn holders_keep_out_tries_and_timed_acquires() {
    watched(|| {
        let lock = rwlock();
        let refuses_writers = || {
            assert!(matches!(lock.try_write(), Err(LockError::WouldBlock)));
            assert!(matches!(
                lock.try_write_for(BRIEF),
                Err(LockError::TimedOut)
            ));
        };
        let reader = read(lock);
        refuses_writers();
        elsewhere(refuses_writers);
        assert!(elsewhere(|| lock.try_read().is_ok()));
        drop(reader);

        let writer = lock.try_write_for(AGES).unwrap();
        elsewhere(|| {
            refuses_writers();
            assert!(matches!(lock.try_read(), Err(LockError::WouldBlock)));
            assert!(matches!(lock.try_read_for(BRIEF), Err(LockError::TimedOut)));
        });
        let waiter = blocked(move || lock.try_read_for(AGES).unwrap().get());
        writer.set(1);
        drop(writer);
        assert_eq!((waiter.join(), loans()), (1, 0));
    });
}

#[test]
fn a_writer_cannot_acquire_again() {
    watched(|| {
        let lock = rwlock();
        let writer = write(lock);
        assert!(matches!(lock.write(), Err(LockError::AlreadyHeld)));
        assert!(matches!(lock.read(), Err(LockError::AlreadyHeld)));
        drop(writer);
        assert!(is_unused(lock));
    });
}

#[test]
fn an_upgrade_cannot_change_what_its_reader_has_borrowed() {
    watched(|| {
        let lock = rwlock();
        let reader = read(lock);
        let (first, second) = (reader.borrow(), reader.borrow());
        let writer = write(lock);
        drop(first);
        assert!(writer.try_borrow_mut().is_none());
        drop(second);
        let data = writer.borrow_mut();
        assert!(reader.try_borrow().is_none() && writer.try_borrow().is_none());
        drop(data);
        assert_eq!(reader.get(), 0);
    });
}

#[test]
fn a_borrow_that_a_lender_keeps_makes_the_borrower_panic() {
    watched(|| {
        let (lock, [wanted]) = (rwlock(), locks());
        let conveyor = hold(wanted);
        let lender = blocked(move || {
            let reader = read(lock);
            let (kept, _wanted) = (reader.borrow(), hold(wanted));
            (*kept, reader.was_lent())
        });
        let panic = catch_unwind(|| on_loan(|| write(lock)).set(1)).unwrap_err();
        assert!(
            panic
                .downcast_ref::<&str>()
                .unwrap()
                .contains("may be lent")
        );
        drop(conveyor);
        assert_eq!(lender.join(), (0, true));
        assert!(lock.is_poisoned());
    });
}

#[test]
fn a_forgotten_borrow_ends_with_its_guard() {
    watched(|| {
        let lock = rwlock();
        let (careless, careful) = (read(lock), read(lock));
        let kept = careful.borrow();
        forget((careless.borrow(), careless.borrow()));
        drop(careless);
        assert!(write(lock).try_borrow_mut().is_none());
        drop(kept);
        forget(write(lock).borrow_mut());
        assert_eq!(careful.get(), 0);
    });
}

#[test]
fn only_a_writer_that_a_panic_interrupts_poisons() {
    struct WritesOnDrop<'a>(&'a RwLock);

    impl Drop for WritesOnDrop<'_> {
        fn drop(&mut self) {
            write(self.0).set(1);
        }
    }

    fn panic_with<G>(_guard: G) {
        panic!("half done");
    }

    watched(|| {
        let mut lock = RwLock::default();
        catch_unwind(|| panic_with(read(&lock))).unwrap_err();
        catch_unwind(|| panic_with(WritesOnDrop(&lock))).unwrap_err();
        assert_eq!(read(&lock).get(), 1);

        catch_unwind(|| panic_with(write(&lock))).unwrap_err();
        assert!(matches!(lock.read(), Err(LockError::Poisoned(guard)) if guard.get() == 1));
        assert!(matches!(lock.write(), Err(LockError::Poisoned(_))));
        assert!(matches!(lock.get_mut(), Err(LockError::Poisoned(1))));
        lock.clear_poison();
        assert_eq!(lock.into_inner().unwrap(), 1);
    });
}

#[test]
fn debug_never_waits_and_the_data_may_be_unsized() {
    watched(|| {
        let lock: &InheritRwLock<[u8]> = &InheritRwLock::new([1, 2]);
        let text = |data| format!("InheritRwLock {{ data: {data}, poisoned: false }}");
        assert_eq!(format!("{lock:?}"), text("[1, 2]"));
        let writer = lock.write().unwrap();
        assert_eq!(format!("{lock:?}"), text("<locked>"));
        let _data = writer.borrow_mut();
        assert_eq!(format!("{writer:?}"), "<borrowed>");
    });
}
