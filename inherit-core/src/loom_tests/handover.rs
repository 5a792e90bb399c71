//! Passing a lock on: the baton, offers, the queue and timeouts.

use core::cell::Cell;

use super::actor::{Actor, Part, deadline, race};
use super::locks::Lock;
use super::search::{Search, keep, note};
use crate::raw::{Options, Patience};
use crate::word::Flag;

fn waiter(lock: &'static Lock) -> Part {
    Actor::holding(&[]).will(move |me| _ = me.visit(lock))
}

fn timed_waiter(lock: &'static Lock) -> Part {
    Actor::holding(&[]).will(move |me| {
        let got = me.attempt(lock, Patience::Until(deadline()));
        note("in time", got && me.has_slept());
    })
}

fn unlock(me: &mut Actor, lock: &'static Lock) {
    note("queue", lock.has(Flag::Queued));
    me.unlock(lock);
}

fn owner(lock: &'static Lock) -> Part {
    Actor::holding(&[lock]).will(move |me| unlock(me, lock))
}

#[test]
fn timeout_races_a_fifo_hand_off() {
    for hasty in [false, true] {
        Search::to_depth(4)
            .hasty(hasty)
            .run(&["queue", "timeout", "in time"], || {
                let lock = Lock::new(Options::FIFO);
                race(&[lock], [timed_waiter(lock), owner(lock)]);
            });
    }
}

/// The sleeper is woken and overtaken, and so joins the queue.
#[test]
fn timeout_races_an_overdue_hand_off() {
    Search::to_depth(4)
        .overdue(true)
        .run(&["queue", "timeout", "in time"], || {
            let lock = Lock::new(Options::PLAIN);
            let overtaker = Actor::holding(&[lock]).will(move |me| {
                me.unlock(lock);
                if me.attempt(lock, Patience::Try) {
                    unlock(me, lock);
                }
            });
            race(&[lock], [timed_waiter(lock), overtaker]);
        });
}

#[test]
fn timeout_strands_no_other_waiter() {
    for options in [Options::PLAIN, Options::FIFO] {
        Search::to_depth(1).run(&["timeout", "in time"], move || {
            let lock = Lock::new(options);
            race(&[lock], [timed_waiter(lock), waiter(lock), owner(lock)]);
        });
    }
}

#[test]
fn grant_to_an_absent_waiter_is_withdrawn() {
    for patience in [Patience::Forever, Patience::Until(deadline())] {
        Search::to_depth(3)
            .hasty(true)
            .run(&["withdrawn", "accepted"], move || {
                let lock = Lock::new(Options::FIFO.with(Options::SKIP_ABSENT));
                let done = keep(Cell::new(false));
                let heir = Actor::holding(&[]).will(move |me| {
                    me.attempt(lock, patience);
                    done.set(true);
                });
                let owner = Actor::holding(&[lock]).will(move |me| {
                    let queued = lock.has(Flag::Queued);
                    me.unlock(lock);
                    let is_back = me.attempt(lock, Patience::Try);
                    note("withdrawn", queued && is_back && !done.get());
                    note("accepted", queued && !is_back);
                });
                race(&[lock], [heir, owner]);
            });
    }
}

#[test]
fn baton_passes_between_two_sleepers() {
    Search::to_depth(2).run(&["both slept"], || {
        let lock = Lock::new(Options::PLAIN);
        let slept = keep(Cell::new(0));
        let sleeper = || {
            Actor::holding(&[]).will(move |me| {
                me.visit(lock);
                let has_slept = me.has_slept();
                slept.set(slept.get() + u32::from(has_slept));
            })
        };
        race(&[lock], [sleeper(), sleeper(), owner(lock)]);
        note("both slept", slept.get() == 2);
    });
}

/// The owner comes straight back, as a newcomer that has to respect its own offer.
#[test]
fn offer_with_two_sleepers() {
    Search::to_depth(1)
        .overdue(true)
        .run(&["offer", "newcomer slept"], || {
            let lock = Lock::new(Options::PLAIN);
            let owner = Actor::holding(&[lock]).will(move |me| {
                me.unlock(lock);
                note("offer", lock.has(Flag::Offered));
                me.visit(lock);
                note("newcomer slept", me.has_slept());
            });
            race(&[lock], [waiter(lock), waiter(lock), owner]);
        });
}
