//! Cycles, walks and release flags.

use core::cell::Cell;

use super::actor::{Actor, Part, deadline, race};
use super::locks::Lock;
use super::search::{Search, keep, note};
use crate::raw::{Hold, Options, Patience};
use crate::word::Flag;

fn plain_locks<const N: usize>() -> [&'static Lock; N] {
    [Options::PLAIN; N].map(Lock::new)
}

fn nest(held: &'static Lock, wanted: &'static Lock) -> Part {
    Actor::holding(&[held]).will(move |me| _ = me.lock(wanted))
}

#[test]
fn cycle_of_two() {
    for options in [Options::PLAIN, Options::FIFO] {
        Search::to_depth(3).run(&["loan", "no loan"], move || {
            let [a, b] = [options; 2].map(Lock::new);
            let part = |first, second| {
                Actor::holding(&[]).will(move |me| {
                    me.lock(first);
                    note("no loan", me.lock(second) == Hold::Owned);
                })
            };
            race(&[a, b], [part(a, b), part(b, a)]);
        });
    }
}

#[test]
fn cycle_of_three() {
    Search::to_depth(2).run(&["loan"], || {
        let [a, b, c] = plain_locks();
        race(&[a, b, c], [nest(a, b), nest(b, c), nest(c, a)]);
    });
}

#[test]
fn two_close_one_cycle_at_once() {
    Search::to_depth(3).run(&["first borrows", "second borrows"], || {
        let [a, b] = plain_locks();
        let loans = keep(Cell::new(0));
        let part = |held, wanted, outcome| {
            Actor::holding(&[held]).will(move |me| {
                let borrowed = me.lock(wanted) == Hold::Borrowed;
                note(outcome, borrowed);
                loans.set(loans.get() + u32::from(borrowed));
            })
        };
        race(
            &[a, b],
            [part(a, b, "first borrows"), part(b, a, "second borrows")],
        );
        assert_eq!(loans.get(), 1);
    });
}

/// The owner of `a` lets go of it before it waits for `b`, so there never is a cycle.
#[test]
fn walk_races_an_owner_change() {
    Search::to_depth(1).run(&["walker slept"], || {
        let [a, b] = plain_locks();
        let walker = Actor::holding(&[b]).will(move |me| {
            assert_eq!(me.lock(a), Hold::Owned, "a loan without a cycle");
            note("walker slept", me.has_slept());
        });
        let owner = Actor::holding(&[a]).will(move |me| {
            me.unlock(a);
            assert_eq!(me.lock(b), Hold::Owned, "a loan without a cycle");
        });
        let newcomer = Actor::holding(&[]).will(move |me| _ = me.attempt(a, Patience::Try));
        race(&[a, b], [walker, owner, newcomer]);
    });
}

#[test]
fn flagged_release() {
    for takes_it_back in [false, true] {
        Search::to_depth(3).run(&["release flag"], move || {
            let [a, b] = plain_locks();
            let part = |held: &'static Lock, wanted| {
                Actor::holding(&[held]).will(move |me| {
                    let hold = me.lock(wanted);
                    me.unlock(held);
                    if hold == Hold::Borrowed {
                        assert!(held.has(Flag::Flagged), "the conveyor was released");
                        note("release flag", true);
                        if takes_it_back {
                            me.lock(held);
                            me.unlock(wanted);
                        }
                    }
                })
            };
            race(&[a, b], [part(a, b), part(b, a)]);
        });
    }
}

/// A third thread unlocks `a`, which may be the lent lock or the conveyor, and tries to take it.
#[test]
fn unlock_by_another_thread_races_a_loan() {
    Search::to_depth(1).run(&["lent", "conveyed", "deferred", "taken"], || {
        let [a, b] = [Options::SEMAPHORE, Options::PLAIN].map(Lock::new);
        let owner = Actor::holding(&[]).will(move |me| {
            note("conveyed", me.lock(b) == Hold::Borrowed);
        });
        // The owner neither uses `a` nor releases it.
        a.acquire(Patience::Forever).unwrap();
        let other = Actor::holding(&[b]).will(move |me| note("lent", me.lock(a) == Hold::Borrowed));
        let third = Actor::holding(&[]).will(move |me| {
            a.release();
            note("deferred", a.has(Flag::Flagged));
            note("taken", me.attempt(a, Patience::Try));
        });
        race(&[a, b], [owner, other, third]);
    });
}

#[test]
fn timed_waiter_neither_lends_nor_borrows() {
    Search::to_depth(3).run(&["timeout"], || {
        let [a, b] = plain_locks();
        let timed = Actor::holding(&[a]).will(move |me| {
            assert!(!me.attempt(b, Patience::Until(deadline())));
        });
        race(&[a, b], [timed, nest(b, a)]);
    });
}
