//! Cycles through a join.

use super::actor::{Actor, Part, race};
use super::locks::{Lock, Request, RwLock};
use super::search::{Search, keep, note};
use crate::raw::{Hold, Native, Options, Preference, Site, wait_for_thread};
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{Acquire, Release};
use crate::sys::futex::{Futex, Limit};

/// A thread that one other may join.
#[derive(Clone, Copy)]
struct Joinable {
    id: u32,
    ended: &'static AtomicU32,
}

impl Joinable {
    /// `script` must end with nothing held.
    fn spawn(actor: Actor, script: impl FnOnce(&mut Actor) + 'static) -> (Self, Part) {
        let (id, ended) = (actor.thread_id(), keep(AtomicU32::new(0)));
        let part = actor.will(move |me| {
            script(me);
            ended.store(1, Release);
            Futex::of(ended).wake_one();
        });
        (Self { id, ended }, part)
    }

    fn join(self, me: &Actor) {
        let sleep = || {
            while self.ended.load(Acquire) == 0 {
                Futex::of(self.ended).wait(0, Limit::Never);
            }
        };
        // SAFETY: it only sleeps.
        me.blocked(|| unsafe { wait_for_thread::<Native, _>(self.id, Site(0), sleep) });
    }
}

/// The joiner has `held`, and the joined thread cannot end without `wanted`.
fn join_while_holding(held: Request, wanted: Request) -> [Part; 2] {
    let (worker, part) = Joinable::spawn(Actor::holding(&[]), move |me| {
        assert_eq!(me.visit(wanted), Hold::Borrowed);
        note("worker closes", !me.has_slept());
        note("joiner closes", me.has_slept());
    });
    let joiner = Actor::holding(&[]).and(held);
    [joiner.will(move |me| worker.join(me)), part]
}

const EITHER_ORDER: &[&str] = &["worker closes", "joiner closes"];

#[test]
fn join_with_a_mutex_in_either_order() {
    for options in [Options::PLAIN, Options::FIFO] {
        Search::to_depth(3)
            .racing_polls(0)
            .run(EITHER_ORDER, move || {
                let lock = Lock::new(options);
                race(&[lock], join_while_holding(lock.into(), lock.into()));
            });
    }
}

#[test]
fn join_with_an_rwlock_in_either_order() {
    Search::to_depth(3).racing_polls(0).run(EITHER_ORDER, || {
        let lock = RwLock::new(Preference::Readers);
        race(&[lock], join_while_holding(lock.read(), lock.write()));
    });
}

#[test]
fn join_after_the_unlock_lends_nothing() {
    Search::to_depth(3).racing_polls(0).run(&["slept"], || {
        let lock = Lock::new(Options::PLAIN);
        let (worker, part) = Joinable::spawn(Actor::holding(&[]), move |me| {
            assert_eq!(me.visit(lock), Hold::Owned, "a loan without a cycle");
            note("slept", me.has_slept());
        });
        let joiner = Actor::holding(&[lock]).will(move |me| {
            me.unlock(lock);
            worker.join(me);
        });
        race(&[lock], [joiner, part]);
    });
}

/// The joiner may have borrowed `b` from the thread that it joins, and released the conveyor.
#[test]
fn joiner_returns_its_loans() {
    let outcomes = &["joined with a loan"];
    Search::to_depth(3).racing_polls(0).run(outcomes, || {
        let [a, b] = [Options::PLAIN; 2].map(Lock::new);
        let (worker, part) = Joinable::spawn(Actor::holding(&[b]), move |me| {
            me.visit(a);
            me.unlock(b);
        });
        let joiner = Actor::holding(&[a]).will(move |me| {
            let borrowed = me.lock(b) == Hold::Borrowed;
            me.unlock(a);
            worker.join(me);
            note("joined with a loan", borrowed);
        });
        race(&[a, b], [joiner, part]);
    });
}
