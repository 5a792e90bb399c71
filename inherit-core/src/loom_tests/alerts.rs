//! Alerts that race with waits and with signals.

use core::cell::Cell;
use core::convert::Infallible;

use super::actor::Actor;
use super::conditions::Monitor;
use super::locks::Lock;
use super::search::{Search, keep, note};
use crate::raw::alert::AlertStatus::{self, Alerted, Signalled};
use crate::raw::alert::{Handle, test_alert};
use crate::raw::{ConditionLock, RawCondition};

/// A handle for the newest actor.
fn handle() -> &'static Handle {
    keep(Handle::current())
}

fn alert_wait(monitor: Monitor, me: &Actor) -> AlertStatus {
    wait_with(monitor.lock, monitor, me)
}

fn wait_with(
    lock: &impl ConditionLock<Error = Infallible>,
    monitor: Monitor,
    me: &Actor,
) -> AlertStatus {
    // SAFETY: the condition lasts for the whole execution.
    let Ok(status) = me.blocked(|| unsafe { RawCondition::alert_wait(monitor.condition, lock) });
    note("alerted", status == Alerted);
    note("signalled", status == Signalled);
    status
}

#[test]
fn alert_ends_a_wait_and_publishes_writes() {
    Search::to_depth(4).run(&["alerted"], || {
        let monitor = Monitor::new();
        let reason = keep(loom::cell::Cell::new(0));
        let waiter = Actor::holding(&[monitor.lock]).will(move |me| {
            assert_eq!(alert_wait(monitor, me), Alerted);
            assert_eq!((reason.get(), test_alert()), (1, false));
        });
        let target = handle();
        let alerter = Actor::holding(&[]).will(move |_| {
            reason.set(1);
            target.alert();
        });
        monitor.race([waiter, alerter]);
    });
}

/// Each of a signal and an alert either ends the wait or is left for another.
#[test]
fn alert_races_a_signal_with_one_waiter() {
    Search::to_depth(2).run(&["alerted", "signalled"], || {
        let monitor = Monitor::new();
        let (sent, status) = keep((Cell::new(false), Cell::new(Alerted)));
        let signaller = Actor::holding(&[]).will(move |me| {
            monitor.set(me);
            sent.set(monitor.signal());
        });
        let alerter = Actor::holding(&[]);
        let waiter = Actor::holding(&[monitor.lock]);
        let target = handle();
        monitor.race([
            waiter.will(move |me| status.set(alert_wait(monitor, me))),
            signaller,
            alerter.will(move |_| target.alert()),
        ]);
        assert_eq!(sent.get(), status.get() == Signalled, "a signal was lost");
        assert_eq!(test_alert(), sent.get(), "an alert was lost or kept");
    });
}

/// A lock whose release by a wait is followed by an action. That puts the action at a point where
/// the waiter is known to have arrived, and saves the search a thread.
struct Then<F>(&'static Lock, F);

impl<F: Fn()> ConditionLock for Then<F> {
    type Error = Infallible;

    fn unlock(&self) -> Result<(), Infallible> {
        self.0.unlock().map(|()| self.1())
    }

    fn relock(&self) -> Result<(), Infallible> {
        self.0.relock()
    }
}

/// The older waiter is alerted once the younger has arrived, so the one signal, whenever it comes,
/// finds a waiter. One wait must end as signalled. The other is ended by an alert.
#[test]
fn alert_races_a_signal_with_two_waiters() {
    let outcomes = ["the older got the signal", "the younger got the signal"];
    Search::to_depth(2).run(&outcomes, move || {
        let monitor = Monitor::new();
        let statuses = keep([const { Cell::new(Alerted) }; 2]);
        let (signaller, younger) = (Actor::holding(&[]), Actor::holding(&[]));
        let younger_handle = handle();
        let older = Actor::holding(&[monitor.lock]);
        let older_handle = handle();
        let older = older.will(move |me| {
            statuses[0].set(alert_wait(monitor, me));
            if statuses[0].get() == Signalled {
                younger_handle.alert();
            }
        });
        let younger = younger.will(move |me| {
            me.lock(monitor.lock);
            let lock = Then(monitor.lock, || older_handle.alert());
            statuses[1].set(wait_with(&lock, monitor, me));
        });
        let signaller = signaller.will(move |me| {
            me.visit(monitor.lock);
            assert!(monitor.signal(), "a signal found no waiter");
        });
        monitor.race([older, signaller, younger]);
        let signalled = statuses.each_ref().map(|status| status.get() == Signalled);
        assert_ne!(signalled[0], signalled[1], "not one signalled wait");
        assert_eq!(test_alert(), signalled[0], "an alert was lost or kept");
        note(outcomes[usize::from(signalled[1])], true);
    });
}
