//! Cycles through a reader-writer lock, and near misses.

use inherit_core::{Condvar, LockError};

use super::*;

#[test]
fn a_writer_borrows_from_blocked_readers() {
    watched(|| {
        for readers in [1, 3] {
            let (lock, [wanted]) = (rwlock(), locks());
            let conveyor = hold(wanted);
            let lenders: Vec<_> = (0..readers).map(|_| reading_lender(lock, wanted)).collect();
            let loan = on_loan(|| write(lock));
            drop(conveyor);
            lenders.iter().for_each(Sleeper::expect_asleep);
            loan.set(1);
            drop(loan);
            for lender in lenders {
                assert_eq!(lender.join(), (1, true));
            }
            assert!(is_unused(lock) && is_free(wanted));
        }
    });
}

#[test]
fn a_reader_and_a_writer_borrow_from_a_blocked_writer() {
    watched(|| {
        let (lock, [wanted]) = (rwlock(), locks());
        let conveyor = hold(wanted);
        let lender = writing_lender(lock, wanted);
        on_loan(|| write(lock)).set(1);
        let loan = on_loan(|| read(lock));
        assert!(elsewhere(|| lock.try_read().is_err()));
        assert_eq!(loan.get(), 1);
        drop((loan, conveyor));
        assert_eq!(lender.join(), (1, true));
        assert!(is_unused(lock));
    });
}

#[test]
fn a_released_rwlock_does_not_wake_the_lender_during_the_loan() {
    watched(|| {
        let (lock, [lent]) = (rwlock(), locks());
        let conveyor = read(lock);
        let lender = blocked(move || {
            let (owned, _wanted) = (hold(lent), write(lock));
            (owned.get(), owned.was_lent())
        });
        let loan = borrow(lent);
        drop(conveyor);
        lender.expect_asleep();
        loan.set(1);
        drop(loan);
        assert_eq!(lender.join(), (1, true));
    });
}

#[test]
fn two_readers_borrow_from_one_writer_in_turn() {
    watched(|| {
        let (lock, [lent]) = (rwlock(), locks());
        let conveyor = read(lock);
        let (ask, told) = mpsc::channel();
        let second = blocked(move || {
            let _conveyor = read(lock);
            told.recv().unwrap();
            borrow(lent).get()
        });
        let lender = blocked(move || drop((hold(lent), write(lock))));
        let loan = borrow(lent);
        ask.send(()).unwrap();
        second.expect_asleep();
        loan.set(1);
        drop(loan);
        assert_eq!(second.join(), 1);
        drop(conveyor);
        lender.join();
    });
}

#[test]
fn two_rwlocks_are_taken_in_opposite_orders() {
    watched(|| {
        let (a, b) = (rwlock(), rwlock());
        let conveyor = write(a);
        let lender = blocked(move || {
            let (first, second) = (read(b), read(a));
            (first.get(), first.was_lent(), second.was_lent())
        });
        on_loan(|| write(b)).set(1);
        drop(conveyor);
        assert_eq!(lender.join(), (1, true, false));
    });
}

#[test]
fn readers_in_opposite_orders_need_no_loan() {
    watched(|| {
        let (lock, [wanted]) = (rwlock(), locks());
        let outer = hold(wanted);
        let other = reading_lender(lock, wanted);
        drop((read(lock), outer));
        assert_eq!((other.join(), loans()), ((0, false), 0));
    });
}

#[test]
fn a_writer_borrows_only_when_a_running_reader_has_left() {
    watched(|| {
        let (lock, [wanted]) = (rwlock(), locks());
        let leave = running_reader(lock);
        let (send, lender) = mpsc::channel();
        let writer = thread::spawn(move || {
            let _conveyor = hold(wanted);
            send.send(reading_lender(lock, wanted)).unwrap();
            on_loan(|| write(lock)).set(1);
        });
        let lender = lender.recv().unwrap();
        // Newcomers are refused once the writer has queued.
        while lock.try_read().is_ok() {
            thread::yield_now();
        }
        assert!(matches!(lock.try_read_for(BRIEF), Err(LockError::TimedOut)));
        assert_eq!(leave(), (0, false));
        writer.join().unwrap();
        assert_eq!(lender.join(), (1, true));
    });
}

#[test]
fn a_reader_overtakes_a_queued_writer_that_waits_because_of_it() {
    watched(|| {
        let (lock, [wanted]) = (rwlock(), locks());
        let conveyor = hold(wanted);
        let reader = reading_lender(lock, wanted);
        let writer = blocked(move || write(lock).set(1));
        assert_eq!(on_loan(|| read(lock)).get(), 0);
        drop(conveyor);
        assert_eq!(reader.join(), (0, false));
        writer.join();
    });
}

#[test]
fn a_reader_does_not_overtake_because_a_bystander_waits_for_it() {
    watched(|| {
        let (lock, [outer]) = (rwlock(), locks());
        let leave = running_reader(lock);
        let writer = blocked(move || write(lock).set(1));
        let (ask, told) = mpsc::channel();
        let reader = blocked(move || {
            let _outer = hold(outer);
            told.recv().unwrap();
            (read(lock).get(), loans())
        });
        let bystander = reading_lender(rwlock(), outer);
        ask.send(()).unwrap();
        reader.expect_asleep();
        leave();
        assert_eq!(reader.join(), (1, 0));
        writer.join();
        bystander.join();
    });
}

/// The writer could borrow from the first reader, but the second has only to overtake it.
#[test]
fn a_writer_leaves_its_cycle_to_a_reader_that_can_overtake_it() {
    watched(|| {
        let (lock, [outer]) = (rwlock(), locks());
        let (ask, told) = mpsc::channel();
        let second = blocked(move || {
            let _outer = hold(outer);
            told.recv().unwrap();
            (read(lock).get(), loans())
        });
        let first = reading_lender(lock, outer);
        // It holds the second reader back, and closes no cycle.
        let timed = blocked(move || drop(lock.try_write_for(AGES).unwrap()));
        ask.send(()).unwrap();
        second.expect_asleep();
        write(lock).set(1);
        assert_eq!(
            (loans(), first.join(), second.join()),
            (0, (0, false), (0, 1))
        );
        timed.join();
    });
}

#[test]
fn a_lone_reader_upgrades_and_may_release_either_hold_first() {
    watched(|| {
        let lock = rwlock();
        let (reader, writer) = (read(lock), on_loan(|| write(lock)));
        drop(reader);
        assert!(elsewhere(|| lock.try_read().is_err()));
        drop(writer);

        let (reader, writer) = (read(lock), on_loan(|| write(lock)));
        writer.set(1);
        drop(writer);
        assert_eq!(elsewhere(|| lock.try_read().unwrap().get()), 1);
        assert!(!is_unused(lock) && !reader.was_lent());
        drop(reader);
        assert!(is_unused(lock));
    });
}

#[test]
fn of_two_that_upgrade_the_second_writes_first() {
    watched(|| {
        let lock = rwlock();
        let reader = read(lock);
        let first = blocked(move || {
            let (reader, writer) = (read(lock), write(lock));
            (writer.get(), reader.was_lent())
        });
        on_loan(|| write(lock)).set(1);
        assert!(!reader.was_lent());
        drop(reader);
        assert_eq!(first.join(), (1, true));
        assert!(is_unused(lock));
    });
}

#[test]
fn an_upgrade_waits_for_a_running_reader() {
    watched(|| {
        let lock = rwlock();
        let leave = running_reader(lock);
        let upgrader = blocked(move || {
            let _reader = read(lock);
            write(lock).set(1);
        });
        assert_eq!(leave(), (0, false));
        upgrader.join();
        assert_eq!(read(lock).get(), 1);
    });
}

#[test]
fn a_timed_waiter_does_not_lend() {
    watched(|| {
        let (lock, [outer]) = (rwlock(), locks());
        let reader = read(lock);
        let waiter = thread::spawn(move || {
            let outer = hold(outer);
            assert!(lock.try_write_for(25 * BRIEF).is_err());
            outer.was_lent()
        });
        // Newcomers are refused while the writer is queued.
        elsewhere(|| {
            while !waiter.is_finished() && lock.try_read().is_ok() {
                thread::yield_now();
            }
        });
        drop((hold(outer), reader));
        assert_eq!((waiter.join().unwrap(), loans()), (false, 0));
    });
}

#[test]
fn a_condition_wait_returns_a_borrowed_rwlock_and_takes_it_again() {
    watched(|| {
        let (lock, [wanted], signal) = (rwlock(), locks(), leak(Condvar::new()));
        let conveyor = hold(wanted);
        let lender = blocked(move || {
            let (writer, wanted) = (write(lock), hold(wanted));
            *writer.borrow_mut() += 10;
            wanted.set(1);
            signal.notify_one();
        });
        let loan = on_loan(|| write(lock));
        loan.set(1);
        let conveyor = signal.wait_while(conveyor, |done| *done == 0).unwrap();
        assert!(elsewhere(|| lock.try_read().is_err()));
        assert_eq!((loan.get(), loan.was_lent()), (11, true));
        drop((loan, conveyor));
        lender.join();
        assert!(is_unused(lock));
    });
}
