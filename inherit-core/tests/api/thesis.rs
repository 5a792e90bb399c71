//! The thesis's deadlock and starvation tests (6.1.1), and its check-then-acquire (Algorithm 5).

use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;

use crate::support::*;

/// Releases and retakes `lock` on each turn. The other player holds its own lock meanwhile, so the
/// two are never free together.
fn take_turns(
    lock: &Lock,
    ready: &Barrier,
    turn: Receiver<()>,
    pass: Sender<()>,
    stop: &AtomicBool,
) {
    let mut guard = hold(lock);
    ready.wait();
    while turn.recv().is_ok() && !stop.load(SeqCst) {
        drop(guard);
        guard = loop {
            // A player that blocked could not pass the turn to the one that the slave waits for.
            if let Ok(guard) = lock.try_lock_for(BRIEF) {
                break guard;
            }
            let _ = pass.send(());
            if turn.recv().is_err() || stop.load(SeqCst) {
                return;
            }
        };
        let _ = pass.send(());
    }
}

fn starvation(new: fn(u32) -> Lock) {
    let (a, b) = (leak(new(0)), leak(new(0)));
    let (ready, stop) = (leak(Barrier::new(3)), leak(AtomicBool::new(false)));
    let ((to_master, master_turn), (to_partner, partner_turn)) = (channel(), channel());
    to_master.send(()).unwrap();
    let players = [(a, master_turn, to_partner), (b, partner_turn, to_master)]
        .map(|(lock, turn, pass)| thread::spawn(move || take_turns(lock, ready, turn, pass, stop)));
    ready.wait();
    let both = (hold(a), hold(b));
    assert!(!is_free(a) && !is_free(b));
    assert_eq!(loans(), 0);
    stop.store(true, SeqCst);
    drop(both);
    players
        .into_iter()
        .for_each(|player| player.join().unwrap());
}

#[test]
fn two_threads_that_want_each_others_lock_finish() {
    watched(|| {
        let cycle = lending();
        cycle.loan.set(1);
        assert_eq!(cycle.finish(), (1, true));
    });
}

#[test]
fn a_thread_gets_two_locks_that_are_never_free_together() {
    watched(|| {
        starvation(Lock::new);
        starvation(Lock::fifo);
    });
}

#[test]
fn was_lent_prevents_an_overdraft() {
    watched(|| {
        let (from, [to]) = (leak(Lock::new(10)), locks());
        let conveyor = hold(to);
        let transfer = blocked(move || {
            let from = hold(from);
            let mut covered = from.get() >= 10;
            assert!(covered && !from.was_lent());
            let to = hold(to);
            if from.was_lent() {
                covered = from.get() >= 10;
            }
            assert!(!from.was_lent() && !to.was_lent());
            covered
        });
        *borrow(from).borrow_mut() -= 5;
        drop(conveyor);
        assert!(!transfer.join());
    });
}

#[test]
fn a_new_owner_is_not_told_of_an_old_loan() {
    watched(|| {
        let [a, b] = locks();
        let conveyor = hold(b);
        let owner = blocked(move || drop((hold(a), hold(b))));
        drop((borrow(a), conveyor));
        owner.join();
        assert!(!hold(a).was_lent());
    });
}
