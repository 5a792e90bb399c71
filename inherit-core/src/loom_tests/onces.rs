//! Cycles through a wait for an initialisation.

use super::actor::{Actor, Part, race};
use super::locks::{Data, Lock, Request, RwLock};
use super::search::{Search, keep, note};
use crate::raw::{Hold, Native, Options, Preference, Site, begin_once, end_once, wait_for_once};
use crate::sys::atomic::AtomicU32;
use crate::sys::atomic::Ordering::{Acquire, Release};
use crate::sys::futex::{Futex, Limit};

/// An initialisation that one other thread may wait for.
struct Once {
    is_done: AtomicU32,
    value: Data,
}

impl Once {
    /// Has the current actor begin it before the race, run `routine`, end it, and run `afterwards`.
    fn begun_by(
        actor: Actor,
        routine: impl FnOnce(&mut Actor) + 'static,
        afterwards: impl FnOnce(&mut Actor) + 'static,
    ) -> (&'static Self, Part) {
        let once = keep(Self {
            is_done: AtomicU32::new(0),
            value: Data::new(),
        });
        // SAFETY: no lock is there, and the part ends it.
        unsafe { begin_once::<Native>(once.address(), Site(0)) };
        let part = actor.will(move |me| {
            routine(me);
            once.value.add(1);
            // SAFETY: as above.
            unsafe { end_once(once.address()) };
            once.is_done.store(1, Release);
            Futex::of(&once.is_done).wake_one();
            afterwards(me);
        });
        (once, part)
    }

    fn address(&self) -> usize {
        core::ptr::from_ref(self).addr()
    }

    fn wait(&self, me: &Actor) {
        let sleep = || {
            while self.is_done.load(Acquire) == 0 {
                Futex::of(&self.is_done).wait(0, Limit::Never);
            }
        };
        // SAFETY: it only sleeps.
        me.blocked(|| unsafe { wait_for_once::<Native, _>(self.address(), Site(0), sleep) });
        assert_eq!(self.value.add(0), 1);
    }
}

fn search() -> Search {
    Search::to_depth(3).racing_polls(0)
}

/// The waiter has `held`, and the initialiser needs `wanted`.
fn wait_while_holding(held: Request, wanted: Request) {
    let routine = move |me: &mut Actor| {
        assert_eq!(me.visit(wanted), Hold::Borrowed);
        note("initialiser closes", !me.has_slept());
        note("waiter closes", me.has_slept());
    };
    let (once, initialiser) = Once::begun_by(Actor::holding(&[]), routine, |_| ());
    let waiter = Actor::holding(&[]).and(held).will(|me| once.wait(me));
    race(&[held.lock()], [waiter, initialiser]);
}

const EITHER_ORDER: &[&str] = &["initialiser closes", "waiter closes"];

#[test]
fn once_with_a_mutex_in_either_order() {
    search().run(EITHER_ORDER, || {
        let lock = Lock::new(Options::PLAIN);
        wait_while_holding(lock.into(), lock.into());
    });
}

#[test]
fn once_with_an_rwlock_in_either_order() {
    search().run(EITHER_ORDER, || {
        let lock = RwLock::new(Preference::Readers);
        wait_while_holding(lock.read(), lock.write());
    });
}

/// The waiter may still have its edge when the former initialiser asks for its lock.
#[test]
fn once_that_has_ended_lends_nothing() {
    search().run(&["slept"], || {
        let lock = Lock::new(Options::PLAIN);
        let afterwards = move |me: &mut Actor| {
            assert_eq!(me.visit(lock), Hold::Owned, "a loan without a cycle");
            note("slept", me.has_slept());
        };
        let (once, initialiser) = Once::begun_by(Actor::holding(&[]), |_| (), afterwards);
        let waiter = Actor::holding(&[lock]).will(|me| once.wait(me));
        race(&[lock], [waiter, initialiser]);
    });
}

/// The waiter may have borrowed `b` from the initialiser, and released the conveyor.
#[test]
fn once_waiter_returns_its_loans() {
    search().run(&["waited with a loan"], || {
        let [a, b] = [Options::PLAIN; 2].map(Lock::new);
        let routine = move |me: &mut Actor| {
            me.visit(a);
            me.unlock(b);
        };
        let (once, initialiser) = Once::begun_by(Actor::holding(&[b]), routine, |_| ());
        let waiter = Actor::holding(&[a]).will(move |me| {
            let borrowed = me.lock(b) == Hold::Borrowed;
            me.unlock(a);
            once.wait(me);
            note("waited with a loan", borrowed);
        });
        race(&[a, b], [waiter, initialiser]);
    });
}
