//! Turning a write into a read.

use super::*;

#[test]
fn waiting_readers_enter_and_no_writer_comes_between() {
    watched(|| {
        let lock = rwlock();
        let writer = write(lock);
        let later_writer = blocked(move || write(lock).set(2));
        let reader = blocked(move || read(lock).get());
        writer.set(1);
        let mine = writer.downgrade();
        assert_eq!(reader.join(), 1);
        later_writer.expect_asleep();
        assert_eq!(
            (mine.get(), read(lock).get(), mine.was_lent()),
            (1, 1, false)
        );
        drop(mine);
        later_writer.join();
        assert!(is_unused(lock));
    });
}

#[test]
fn the_read_is_lent_like_any_other() {
    watched(|| {
        let (lock, [wanted]) = (rwlock(), locks());
        let conveyor = hold(wanted);
        let lender = blocked(move || {
            let (reader, _wanted) = (write(lock).downgrade(), hold(wanted));
            (reader.get(), reader.was_lent())
        });
        on_loan(|| write(lock)).set(1);
        drop(conveyor);
        assert_eq!(lender.join(), (1, true));
    });
}

#[test]
fn a_loan_goes_on_as_a_read() {
    watched(|| {
        for (lends, admits_readers) in [
            (reading_lender as fn(_, _) -> _, true),
            (writing_lender, false),
        ] {
            for waits in [false, true] {
                let (lock, [wanted]) = (rwlock(), locks());
                let conveyor = hold(wanted);
                let lender = lends(lock, wanted);
                let writer = on_loan(|| write(lock));
                writer.set(1);
                let reader = writer.downgrade();
                assert_eq!(elsewhere(|| lock.try_read().is_ok()), admits_readers);
                if waits {
                    drop(wait_briefly(conveyor));
                    assert_eq!(lender.join(), (1, true));
                    assert!(lock.is_locked() && !lock.is_locked_exclusive());
                    drop(reader);
                } else {
                    drop(conveyor);
                    lender.expect_asleep();
                    assert_eq!(read(lock).get(), 1);
                    drop(reader);
                    assert_eq!(lender.join(), (1, true));
                }
                assert!(is_unused(lock));
            }
        }
    });
}

#[test]
fn an_upgrade_is_undone_and_a_forgotten_borrow_ends() {
    watched(|| {
        let lock = rwlock();
        let (first, writer) = (read(lock), write(lock));
        std::mem::forget(writer.borrow_mut());
        let second = writer.downgrade();
        assert_eq!(elsewhere(|| read(lock).get()), first.get());
        drop(first);
        assert!(!is_unused(lock));
        drop(second);
        assert!(is_unused(lock));
    });
}

/// With no writer left, the second read is no part of the loan.
#[test]
fn a_wait_returns_a_downgraded_loan_from_under_a_later_read() {
    watched(|| {
        let (lock, [wanted]) = (rwlock(), locks());
        let conveyor = hold(wanted);
        let lender = blocked(move || drop((read(lock), hold(wanted))));
        let borrowed = write(lock).downgrade();
        let later = read(lock);
        drop(wait_briefly(conveyor));
        lender.join();
        drop(borrowed);
        // An upgrade must account for every read, so one entry too many would stall it for ever.
        write(lock).set(1);
        assert_eq!(later.get(), 1);
    });
}
