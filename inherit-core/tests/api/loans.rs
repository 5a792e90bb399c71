//! A request that closes a cycle borrows, and no other does.

use std::sync::Barrier;
use std::thread;

use inherit_core::LockError;

use crate::support::*;

/// Every thread takes its own lock, and then all ask for their neighbour's at once.
fn ring(size: usize, new: fn(u32) -> Lock) {
    let locks = leak((0..size).map(|_| new(0)).collect::<Vec<_>>());
    let all_hold_one = leak(Barrier::new(size));
    let member = |seat: usize| {
        thread::spawn(move || {
            let own = hold(&locks[seat]);
            all_hold_one.wait();
            let next = hold(&locks[(seat + 1) % size]);
            *own.borrow_mut() += 1;
            *next.borrow_mut() += 1;
            (loans(), u64::from(own.was_lent()))
        })
    };
    let members: Vec<_> = (0..size).map(member).collect();
    let results = members.into_iter().map(|member| member.join().unwrap());
    let totals = results.fold((0, 0), |sum, one| (sum.0 + one.0, sum.1 + one.1));
    assert_eq!(totals, (1, 1), "borrowers and lenders in a ring of {size}");
    assert!(locks.iter().all(|lock| hold(lock).get() == 2));
}

#[test]
fn one_loan_breaks_a_ring_of_any_size() {
    watched(|| {
        for size in (2..=16).chain([33, 100, 1000]) {
            ring(size, Lock::new);
            ring(size, Lock::fifo);
        }
    });
}

#[test]
fn the_lender_stays_the_owner() {
    watched(|| {
        let cycle = lending();
        cycle.loan.set(7);
        drop(cycle.loan);
        assert!(!is_free(cycle.lent_lock));
        *borrow(cycle.lent_lock).borrow_mut() += 1;
        drop(cycle.conveyor);
        assert_eq!(cycle.lender.join(), (8, true));
        assert!(is_free(cycle.lent_lock) && is_free(cycle.conveyor_lock));
    });
}

#[test]
fn a_chain_that_is_no_cycle_waits() {
    watched(|| {
        let [a, b, c] = locks();
        let root = hold(a);
        let chain = [lender(b, a), lender(c, b)];
        drop(root);
        assert_eq!(chain.map(Sleeper::join), [(0, false); 2]);
    });
}

#[test]
fn a_third_thread_waits_for_borrower_and_lender() {
    watched(|| {
        let cycle = lending();
        let third = blocked(move || (hold(cycle.lent_lock).get(), loans()));
        drop(cycle.loan);
        third.expect_asleep();
        borrow(cycle.lent_lock).set(2);
        drop(cycle.conveyor);
        assert_eq!(cycle.lender.join(), (2, true));
        assert_eq!(third.join(), (2, 0));
    });
}

#[test]
fn a_lent_lock_is_lent_on() {
    watched(|| {
        let [lent, first_conveyor, second_conveyor] = locks();
        let conveyor = hold(second_conveyor);
        let (go, started) = std::sync::mpsc::channel();
        let (borrowed, has_borrowed) = std::sync::mpsc::channel();
        let borrower = blocked(move || {
            let _conveyor = hold(first_conveyor);
            started.recv().unwrap();
            let loan = borrow(lent);
            loan.set(1);
            borrowed.send(()).unwrap();
            let _second = hold(second_conveyor);
            (loan.get(), loan.was_lent(), loan.was_lent())
        });
        let owner = lender(lent, first_conveyor);
        go.send(()).unwrap();
        has_borrowed.recv().unwrap();
        borrower.expect_asleep();
        let loan = borrow(lent);
        drop(conveyor);
        borrower.expect_asleep();
        *loan.borrow_mut() += 10;
        drop(loan);
        assert_eq!(borrower.join(), (11, true, false));
        assert_eq!(owner.join(), (11, true));
    });
}

#[test]
fn a_conveyor_is_released_when_its_loan_is_returned() {
    watched(|| {
        let cycle = lending();
        drop(cycle.conveyor);
        cycle.lender.expect_asleep();
        assert!(!is_free(cycle.conveyor_lock));
        // It is still this thread's: taking it back needs neither a wait nor a loan.
        drop(cycle.conveyor_lock.try_lock().unwrap());
        assert_eq!(loans(), 1);
        cycle.loan.set(1);
        drop(cycle.loan);
        assert_eq!(cycle.lender.join(), (1, true));
    });
}

#[test]
fn a_conveyor_waits_for_the_last_of_its_loans() {
    watched(|| {
        let cycle = lending();
        let [other] = locks();
        let other_lender = lender(other, cycle.conveyor_lock);
        let other_loan = borrow(other);
        drop((cycle.conveyor, cycle.loan));
        cycle.lender.expect_asleep();
        other_lender.expect_asleep();
        other_loan.set(1);
        drop(other_loan);
        assert_eq!(
            (cycle.lender.join(), other_lender.join()),
            ((0, true), (1, true))
        );
    });
}

#[test]
fn acquiring_a_conveyor_again_clears_its_release_flag() {
    watched(|| {
        let cycle = lending();
        drop(cycle.conveyor);
        let conveyor = hold(cycle.conveyor_lock);
        drop(cycle.loan);
        cycle.lender.expect_asleep();
        borrow(cycle.lent_lock).set(1);
        drop(conveyor);
        assert_eq!(cycle.lender.join(), (1, true));
    });
}

#[test]
fn a_lock_that_conveys_nothing_is_released_at_once_during_a_loan() {
    watched(|| {
        let [bystander] = locks();
        let guard = hold(bystander);
        let cycle = lending();
        drop(guard);
        assert!(is_free(bystander));
        cycle.finish();
    });
}

#[test]
fn relocking_a_plain_lock_is_an_error_for_owner_and_borrower() {
    watched(|| {
        let cycle = lending();
        for lock in [cycle.conveyor_lock, cycle.lent_lock] {
            for result in [lock.lock(), lock.try_lock(), lock.try_lock_for(AGES)] {
                assert!(matches!(result, Err(LockError::AlreadyHeld)));
            }
            assert!(!is_free(lock));
        }
        assert_eq!(cycle.finish(), (0, true));
    });
}
