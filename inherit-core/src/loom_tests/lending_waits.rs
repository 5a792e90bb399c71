//! Condition waits that also set an outer lock aside.

use core::cell::Cell;
use core::convert::Infallible;

use super::actor::{Actor, Part, deadline, race};
use super::conditions::Monitor;
use super::locks::{Lock, Request, RwLock};
use super::search::{Search, note};
use crate::raw::lending::RwAside;
use crate::raw::{Aside, ConditionLock, Deadline, Hold, Native, Options, Preference, RawCondition};

/// A lock that a wait can give up whole.
trait Outer: Copy {
    type Aside: Copy;
    fn set_aside(self) -> Self::Aside;
    fn take_back(self, aside: Self::Aside);
}

impl Outer for &Lock {
    type Aside = Aside;

    fn set_aside(self) -> Aside {
        // SAFETY: the lock stays in place, and has no guards.
        unsafe { self.raw.set_aside(Options::PLAIN) }.unwrap()
    }

    fn take_back(self, aside: Aside) {
        // SAFETY: as above.
        assert!(unsafe { self.raw.take_back::<Native>(aside, Options::PLAIN) });
    }
}

impl Outer for &RwLock {
    type Aside = RwAside;

    fn set_aside(self) -> RwAside {
        // SAFETY: the lock stays in place, and has no guards.
        unsafe { self.raw.set_aside(Options::PLAIN) }.unwrap()
    }

    fn take_back(self, aside: RwAside) {
        // SAFETY: as above.
        unsafe { self.raw.take_back::<Native>(aside, Options::PLAIN) };
    }
}

struct Nested<O: Outer> {
    outer: O,
    inner: &'static Lock,
    asides: Cell<Option<(O::Aside, Aside)>>,
}

impl<O: Outer> ConditionLock for Nested<O> {
    type Error = Infallible;

    fn unlock(&self) -> Result<(), Infallible> {
        self.asides
            .set(Some((self.outer.set_aside(), self.inner.set_aside())));
        Ok(())
    }

    fn relock(&self) -> Result<(), Infallible> {
        let (outer, inner) = self.asides.take().unwrap();
        self.outer.take_back(outer);
        self.inner.take_back(inner);
        Ok(())
    }
}

fn wait_lending(me: &Actor, monitor: Monitor, outer: impl Outer, deadline: Option<Deadline>) {
    let nested = Nested {
        outer,
        inner: monitor.lock,
        asides: Cell::new(None),
    };
    // SAFETY: the condition lasts for the whole execution.
    let wait = || unsafe { RawCondition::wait::<Native, _>(monitor.condition, &nested, deadline) };
    let Ok(_) = me.blocked(wait);
}

/// It can reach the monitor only through `outer`.
fn signaller(monitor: Monitor, outer: Request) -> Part {
    Actor::holding(&[]).will(move |me| {
        assert_eq!(me.lock(outer), Hold::Owned, "a loan without a cycle");
        note("signaller slept", me.has_slept());
        monitor.set(me);
        monitor.signal();
    })
}

#[test]
fn lending_wait_lets_the_signaller_in() {
    Search::to_depth(3).run(&["signaller slept"], || {
        let (monitor, outer) = (Monitor::new(), Lock::new(Options::PLAIN));
        let waiter = Actor::holding(&[outer, monitor.lock]).will(move |me| {
            wait_lending(me, monitor, outer, None);
            assert!(monitor.is_set(), "a wait ended without cause");
            assert_eq!(outer.raw.take_was_lent(), Ok(true));
        });
        race(
            &[outer, monitor.lock],
            [waiter, signaller(monitor, outer.into())],
        );
    });
}

#[test]
fn lending_wait_lets_a_writer_in() {
    for held in [RwLock::read, RwLock::write] {
        Search::to_depth(2)
            .racing_polls(0)
            .run(&["signaller slept"], move || {
                let (monitor, outer) = (Monitor::new(), RwLock::new(Preference::Fair));
                let waiter = Actor::holding(&[]).and(held(outer)).and(monitor.lock);
                let waiter = waiter.will(move |me| {
                    wait_lending(me, monitor, outer, None);
                    assert_eq!(outer.raw.take_was_lent(), Ok(true));
                });
                race(
                    &[outer, monitor.lock],
                    [waiter, signaller(monitor, outer.write())],
                );
            });
    }
}

#[test]
fn lending_wait_knows_if_the_lock_was_used() {
    Search::to_depth(3).run(&["used", "untouched"], || {
        let (monitor, outer) = (Monitor::new(), Lock::new(Options::PLAIN));
        let waiter = Actor::holding(&[outer, monitor.lock]).will(move |me| {
            wait_lending(me, monitor, outer, Some(deadline()));
            let (was_used, was_lent) = (outer.add(0) != 0, outer.raw.take_was_lent().unwrap());
            assert!(was_lent || !was_used, "a use went unnoticed");
            note("used", was_used);
            note("untouched", !was_lent);
        });
        let visitor = Actor::holding(&[]).will(move |me| {
            me.lock(outer);
            outer.add(1);
        });
        race(&[outer, monitor.lock], [waiter, visitor]);
    });
}

/// The waiter has slept for the outer lock itself, so it must wake the signaller that sleeps behind it.
#[test]
fn lending_wait_wakes_the_next_sleeper() {
    Search::to_depth(1).run(&["slept and waited"], || {
        let (monitor, outer) = (Monitor::new(), Lock::new(Options::PLAIN));
        let waiter = Actor::holding(&[]).will(move |me| {
            me.lock(outer);
            me.lock(monitor.lock);
            if !monitor.is_set() {
                note("slept and waited", me.has_slept());
                wait_lending(me, monitor, outer, None);
            }
        });
        let holder = Actor::holding(&[outer]).will(|_| ());
        race(
            &[outer, monitor.lock],
            [waiter, signaller(monitor, outer.into()), holder],
        );
    });
}

/// The lender is the signaller, and the outer lock is the loan or its conveyor.
#[test]
fn lending_wait_with_a_loan_out() {
    for borrows_the_outer in [true, false] {
        Search::to_depth(2).run(&["waited as a borrower"], move || {
            let (monitor, outer) = (Monitor::new(), Lock::new(Options::PLAIN));
            let (mine, theirs) = match borrows_the_outer {
                true => (monitor.lock, outer),
                false => (outer, monitor.lock),
            };
            let waiter = Actor::holding(&[mine]).will(move |me| {
                let borrowed = me.lock(theirs) == Hold::Borrowed;
                if !monitor.is_set() {
                    note("waited as a borrower", borrowed);
                    wait_lending(me, monitor, outer, None);
                    assert_eq!(outer.raw.take_was_lent(), Ok(true));
                }
            });
            let signaller = Actor::holding(&[theirs]).will(move |me| {
                me.lock(mine);
                monitor.lock.add(1);
                monitor.signal();
            });
            race(&[mine, theirs], [waiter, signaller]);
        });
    }
}
