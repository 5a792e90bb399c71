//! Signals, broadcasts, timeouts, and waits with a loan out. A lock's data is the predicate.

use core::cell::Cell;
use core::convert::Infallible;

use super::actor::{Actor, Part, deadline, race};
use super::locks::Lock;
use super::search::{Search, keep, note};
use crate::raw::{
    ConditionLock, Deadline, Hold, Native, Options, Patience, RawCondition, WaitOutcome,
};

impl ConditionLock for Lock {
    type Error = Infallible;

    fn unlock(&self) -> Result<(), Infallible> {
        self.release();
        Ok(())
    }

    fn relock(&self) -> Result<(), Infallible> {
        self.acquire(Patience::Forever).unwrap();
        Ok(())
    }
}

#[derive(Clone, Copy)]
pub(super) struct Monitor {
    pub(super) lock: &'static Lock,
    pub(super) condition: &'static RawCondition,
}

impl Monitor {
    pub(super) fn new() -> Self {
        Self {
            lock: Lock::new(Options::PLAIN),
            condition: keep(RawCondition::new()),
        }
    }

    pub(super) fn is_set(self) -> bool {
        self.lock.add(0) != 0
    }

    pub(super) fn wait(self, me: &Actor, deadline: Option<Deadline>) -> WaitOutcome {
        // SAFETY: the condition lasts for the whole execution.
        let wait =
            || unsafe { RawCondition::wait::<Native, _>(self.condition, self.lock, deadline) };
        let Ok(outcome) = me.blocked(wait);
        note("timeout", outcome == WaitOutcome::TimedOut);
        note("signalled", outcome == WaitOutcome::Signalled);
        outcome
    }

    /// Waits at most once, since no wait ends without cause. Says whether it did.
    pub(super) fn wait_until_set(self, me: &Actor) -> bool {
        let waits = !self.is_set();
        if waits {
            assert_eq!(self.wait(me, None), WaitOutcome::Signalled);
            assert!(self.is_set(), "a wait ended without cause");
        }
        waits
    }

    pub(super) fn set(self, me: &mut Actor) {
        me.lock(self.lock);
        self.lock.add(1);
        me.unlock(self.lock);
    }

    pub(super) fn signal(self) -> bool {
        // SAFETY: the condition lasts for the whole execution.
        unsafe { RawCondition::signal(self.condition) }
    }

    pub(super) fn race<const N: usize>(self, parts: [Part; N]) {
        race(&[self.lock], parts);
        assert!(!self.condition.has_waiters());
        self.condition.wait_until_unused();
    }
}

#[test]
fn signal() {
    Search::to_depth(4).run(&["signalled", "no wait"], || {
        let monitor = Monitor::new();
        let waiter = Actor::holding(&[]).will(move |me| {
            me.lock(monitor.lock);
            note("no wait", !monitor.wait_until_set(me));
        });
        let signaller = Actor::holding(&[]).will(move |me| {
            monitor.set(me);
            monitor.signal();
        });
        monitor.race([waiter, signaller]);
    });
}

#[test]
fn broadcast() {
    Search::to_depth(2).run(&["both waited"], || {
        let monitor = Monitor::new();
        let waits = keep(Cell::new(0));
        let waiter = || {
            Actor::holding(&[]).will(move |me| {
                me.lock(monitor.lock);
                let waited = monitor.wait_until_set(me);
                waits.set(waits.get() + u32::from(waited));
            })
        };
        let broadcaster = Actor::holding(&[]).will(move |me| {
            monitor.set(me);
            // SAFETY: the condition lasts for the whole execution.
            unsafe { RawCondition::broadcast(monitor.condition) };
        });
        monitor.race([waiter(), waiter(), broadcaster]);
        note("both waited", waits.get() == 2);
    });
}

#[test]
fn timeout_uses_up_no_signal() {
    for hasty in [false, true] {
        Search::to_depth(3)
            .hasty(hasty)
            .run(&["timeout", "signalled"], || {
                let monitor = Monitor::new();
                let (sent, received) = keep((Cell::new(false), Cell::new(false)));
                let waiter = Actor::holding(&[monitor.lock]).will(move |me| {
                    received.set(monitor.wait(me, Some(deadline())) == WaitOutcome::Signalled);
                });
                let signaller = Actor::holding(&[]).will(move |me| {
                    monitor.set(me);
                    sent.set(monitor.signal());
                });
                monitor.race([waiter, signaller]);
                assert_eq!(sent.get(), received.get());
            });
    }
}

/// The signaller is the lender, so it can run only if the wait returns the loan. The waiter waits
/// with the conveyor, or with the borrowed lock itself.
#[test]
fn wait_with_a_loan_out() {
    for holds_the_monitor in [true, false] {
        Search::to_depth(3).run(&["waited as a borrower"], move || {
            let (monitor, other) = (Monitor::new(), Lock::new(Options::PLAIN));
            let (mine, theirs) = match holds_the_monitor {
                true => (monitor.lock, other),
                false => (other, monitor.lock),
            };
            let waiter = Actor::holding(&[mine]).will(move |me| {
                let borrowed = me.lock(theirs) == Hold::Borrowed;
                if !holds_the_monitor {
                    me.unlock(other);
                }
                let waited = monitor.wait_until_set(me);
                note("waited as a borrower", borrowed && waited);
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
