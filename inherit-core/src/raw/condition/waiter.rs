//! One thread's wait on a condition.
//!
//! | A waiter's state  | Meaning                                                               |
//! |-------------------|-----------------------------------------------------------------------|
//! | `WAITING`         | In the queue.                                                         |
//! | `CHOSEN`          | A signaller has unlinked it, and still needs its memory.              |
//! | `SIGNALLED`       | Free to go.                                                           |
//! | `LEAVING`         | Timed out, cancelled or alerted. It unlinks itself, and is passed by. |
//! | any with `ASLEEP` | Whoever makes it `SIGNALLED` or `NUDGED` must wake it.                |
//! | any with `NUDGED` | It has been told to look for an alert, a cancellation or a fork.      |

use core::cell::Cell;
use core::ptr;
use core::time::Duration;

use super::{RawCondition, WaitOutcome};
use crate::raw::alert::{AlertStatus, Alerts};
use crate::raw::{Deadline, Host};
use crate::sys::atomic::{AtomicU32, Ordering::*};
use crate::sys::futex::{Futex, Limit, Wake};
use crate::sys::process;
use crate::thread::Record;

const WAITING: u32 = 0;
const CHOSEN: u32 = 1;
const SIGNALLED: u32 = 2;
const LEAVING: u32 = 3;
const ASLEEP: u32 = 1 << 2;
const NUDGED: u32 = 1 << 3;

/// A state without its flags.
fn phase(state: u32) -> u32 {
    state & !(ASLEEP | NUDGED)
}

pub(in crate::raw) struct Waiter {
    state: AtomicU32,
    pub(super) priority: u8,
    pub(super) may_be_cancelled: bool,
    /// A signal chose it over others. If it is cancelled it must pass that signal on, so it stays
    /// counted, which keeps the condition alive, until it is past that danger.
    pub(super) lingers: Cell<bool>,
    signaller_core: Cell<u32>,
    pub(super) next: Cell<*mut Waiter>,
    pub(super) previous: Cell<*mut Waiter>,
    /// The next of its thread's [`Sleepers`](super::Sleepers).
    pub(super) outer: Cell<*mut Waiter>,
    /// The process in which the wait began.
    epoch: u32,
}

/// The unsafe methods need `condition` to be the one that the waiter arrived at.
impl Waiter {
    pub(super) fn new<H: Host>() -> Self {
        Self {
            state: AtomicU32::new(WAITING),
            priority: H::priority(),
            may_be_cancelled: H::CANCELS,
            lingers: Cell::new(false),
            signaller_core: Cell::new(0),
            next: Cell::new(ptr::null_mut()),
            previous: Cell::new(ptr::null_mut()),
            outer: Cell::new(ptr::null_mut()),
            epoch: process::epoch(),
        }
    }

    /// Fails if the waiter is leaving.
    pub(super) fn choose(&self) -> bool {
        self.claim(CHOSEN)
    }

    /// Lets a chosen waiter go.
    pub(super) fn let_go(&self) {
        let futex = Futex::of(&self.state);
        self.signaller_core.set(process::core());
        // Partner: `is_signalled`. After this the waiter and its condition may be freed.
        if self.state.fetch_add(SIGNALLED - CHOSEN, Release) & ASLEEP != 0 {
            futex.wake_one();
        }
    }

    /// Has the waiter look round.
    ///
    /// # Safety
    /// `this` must stay in place until it is nudged.
    pub(in crate::raw) unsafe fn nudge(this: *const Self) {
        // SAFETY: the caller's promise.
        let state = unsafe { &(*this).state };
        let futex = Futex::of(state);
        // Partner: `sleep_until`. After this the waiter may be freed.
        if state.fetch_or(NUDGED, Release) & ASLEEP != 0 {
            futex.wake_one();
        }
    }

    /// Moves on from `WAITING`. A signaller and the waiter itself race for this, and one wins.
    fn claim(&self, new: u32) -> bool {
        let claim = |state| (phase(state) == WAITING).then_some(state | new);
        self.state.fetch_update(Relaxed, Relaxed, claim).is_ok()
    }

    fn is_signalled(&self) -> bool {
        phase(self.state.load(Acquire)) == SIGNALLED
    }

    pub(super) fn is_leaving(&self) -> bool {
        phase(self.state.load(Relaxed)) == LEAVING
    }

    /// Whether a signal handler has carried the wait into a child, whose queue has forgotten it.
    fn has_forked(&self) -> bool {
        self.epoch != process::epoch()
    }

    fn sleep_once(&self, limit: Limit) -> Wake {
        match self.state.fetch_or(ASLEEP, Relaxed) & !ASLEEP {
            SIGNALLED => Wake::Woken,
            state if state & NUDGED != 0 => {
                // Partner: `nudge`.
                self.state.fetch_and(!NUDGED, Acquire);
                Wake::Interrupted
            }
            state => Futex::of(&self.state).wait(state | ASLEEP, limit),
        }
    }

    pub(super) unsafe fn sleep<H: Host>(
        &self,
        condition: *const RawCondition,
        me: &Record,
        deadline: Option<Deadline>,
    ) -> WaitOutcome {
        H::test_cancel();
        // A real-time thread's spin could keep the signaller off its core.
        if self.priority == 0 {
            me.condition_spin.until(|| self.is_signalled());
        }
        let core = process::core();
        if !self.is_signalled() {
            // SAFETY: the caller's promise. If the wait is ended by force, the caller removes it.
            let early_end = unsafe {
                if H::CANCELS {
                    me.refresh();
                    me.sleepers.add(self);
                }
                let early_end = self.sleep_for_signal::<H>(condition, deadline);
                if H::CANCELS {
                    me.sleepers.remove(self);
                }
                early_end
            };
            if let Some(outcome) = early_end {
                return outcome;
            }
        }
        me.condition_spin
            .note_signal(self.signaller_core.get() != core);
        WaitOutcome::Signalled
    }

    /// `None` if a signal ends the sleep.
    unsafe fn sleep_for_signal<H: Host>(
        &self,
        condition: *const RawCondition,
        deadline: Option<Deadline>,
    ) -> Option<WaitOutcome> {
        while !self.is_signalled() {
            H::test_cancel();
            if self.has_forked() {
                // It may have missed a signal, so it wakes as if there was one.
                // SAFETY: the caller's promise.
                unsafe { self.leave(condition) };
                return Some(WaitOutcome::Signalled);
            }
            let sleep = |longest: Option<Duration>| {
                self.sleep_once(deadline.map_or(longest.into(), Limit::Until))
            };
            if H::cancellable(sleep) == Wake::TimedOut && deadline.is_some() {
                // SAFETY: the caller's promise.
                return Some(unsafe { self.leave(condition) });
            }
        }
        None
    }

    /// Sleeps until a signal or an alert, and chooses the outcome.
    pub(super) unsafe fn sleep_alertably(
        &self,
        condition: *const RawCondition,
        me: &Record,
    ) -> AlertStatus {
        me.condition_spin
            .until(|| self.is_signalled() || me.alerts.is_pending());
        let core = process::core();
        while !self.is_signalled() {
            // The alert is cleared before the waiter leaves. The other way round, this would also
            // clear an alert that was sent after a signal had found the waiter gone.
            if !me.alerts.take() {
                self.listen(&me.alerts);
                continue;
            }
            // SAFETY: the caller's promise.
            if unsafe { self.leave(condition) } != WaitOutcome::Signalled {
                return AlertStatus::Alerted;
            }
            me.alerts.put_back();
        }
        me.condition_spin
            .note_signal(self.signaller_core.get() != core);
        AlertStatus::Signalled
    }

    /// Sleeps until it is signalled or an alert is pending.
    fn listen(&self, alerts: &Alerts) {
        // SAFETY: this returns only when no nudge can come any more.
        if !unsafe { alerts.listen(self) } {
            return;
        }
        let is_nudged = |state| state & NUDGED != 0;
        self.sleep_until(|state| is_nudged(state) || phase(state) == SIGNALLED);
        if !alerts.stop_listening() {
            self.sleep_until(is_nudged);
            self.state.fetch_and(!NUDGED, Relaxed);
        }
    }

    fn sleep_until(&self, is_done: impl Fn(u32) -> bool) {
        loop {
            // Partner: `nudge`.
            let state = self.state.fetch_or(ASLEEP, Acquire);
            if is_done(state) {
                return;
            }
            Futex::of(&self.state).wait(state | ASLEEP, Limit::Never);
        }
    }

    /// Stops waiting, unless a signal came first.
    unsafe fn leave(&self, condition: *const RawCondition) -> WaitOutcome {
        if self.claim(LEAVING) {
            // SAFETY: the waiter is still counted, so the condition is alive.
            let condition = unsafe { &*condition };
            // After a fork it is in the queue only if it had not yet arrived.
            let is_queued =
                || !self.has_forked() || condition.queued().any(|other| ptr::eq(other, self));
            if condition.lock.is_current() {
                condition.with_queue(|| is_queued().then(|| condition.unlink(self)));
            }
        }
        // A fork leaves behind the signaller that chose it.
        while !self.is_leaving() && !self.is_signalled() && !self.has_forked() {
            self.sleep_once(Limit::Never);
        }
        if self.is_leaving() {
            WaitOutcome::TimedOut
        } else {
            WaitOutcome::Signalled
        }
    }

    /// Stops waiting without using up a signal.
    pub(super) unsafe fn abandon(&self, condition: *const RawCondition) {
        // SAFETY: the caller's promise, and a lingering waiter keeps the condition alive.
        unsafe {
            if self.leave(condition) == WaitOutcome::Signalled && self.lingers.get() {
                RawCondition::signal(condition);
            }
            self.stop_lingering(condition);
        }
    }

    pub(super) unsafe fn stop_lingering(&self, condition: *const RawCondition) {
        if self.lingers.take() && !self.has_forked() {
            // SAFETY: the waiter is still counted. Partner: `wait_until_unused`.
            unsafe { (*condition).waiters.fetch_sub(1, Release) };
        }
    }
}
