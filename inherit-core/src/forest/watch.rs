//! A waiter's duty to look for a cycle again, and how long its cycle has stood.

use core::cell::Cell;
use core::time::Duration;

use super::Finding;
use crate::stopwatch;
use crate::sys::atomic::{AtomicBool, Ordering::Relaxed};
use crate::sys::futex::Wake;
use crate::thread::Record;

/// The waiter looks at growing intervals. Only one that is on a cycle, or has been, does so.
///
/// - A stalled waiter has closed a cycle, so no other thread need know of that cycle.
/// - A thread that is pinned through a loose link may get its lock, and so gain waiters without
///   adding an edge. Any cycle that this closes runs through the borrower.
#[derive(Default)]
pub(crate) struct Watch {
    interval: Cell<Option<Duration>>,
    /// The sum of the intervals so far. Sleeps that are cut short make it too high.
    total: Cell<Duration>,
    /// Names the waits of the last cycle that was not proven.
    cycle: Cell<u64>,
    /// How long the waiter has slept since it first saw that cycle. Never too high.
    age: Cell<Duration>,
    pub(super) has_reported: Cell<bool>,
}

impl Watch {
    const FIRST: Duration = Duration::from_micros(100);
    const LONGEST: Duration = Duration::from_millis(50);
    /// How long a waiter that cannot be woken sleeps before it looks whether it was nudged. Each time
    /// costs it its place among waiters of its priority, so that is rare until one was nudged.
    pub(crate) const SLICE: Duration = Duration::from_secs(1);
    const SLICE_ONCE_NUDGED: Duration = Duration::from_millis(2);
    const OVERDUE: Duration = Duration::from_secs(1);

    pub(crate) fn new() -> Self {
        Self::default()
    }

    /// Takes note of a look that did not end the wait, and reports a suspected cycle. Call it
    /// outside the forest lock.
    pub(crate) fn note(&self, finding: &Finding, me: &'static Record) {
        if let Finding::Suspected(cycle) = finding {
            cycle.announce(me);
        }
        let is_timing = matches!(finding, Finding::Unproven | Finding::Suspected(_));
        me.edge.set_timing(is_timing);
        let is_loose = || me.hops.items().iter().any(|hop| hop.get().is_loose());
        let watches = is_timing || matches!(finding, Finding::Stalled) || is_loose();
        let next = |last: Duration| Self::LONGEST.min(2 * last);
        self.interval
            .set(watches.then(|| self.interval.get().map_or(Self::FIRST, next)));
        let total = self.interval.get().map(|next| self.total.get() + next);
        self.total.set(total.unwrap_or_default());
    }

    /// Runs `sleep`, which lasts until `limit` at most, and adds its time to the cycle's age.
    #[inline]
    pub(crate) fn sleep(&self, limit: Option<Duration>, sleep: impl FnOnce() -> Wake) -> Wake {
        let Some(limit) = limit.filter(|_| self.interval().is_some()) else {
            return sleep();
        };
        let (wake, passed) = stopwatch::time(limit, sleep);
        self.age.update(|age| age + passed);
        wake
    }

    /// How long `cycle` has stood.
    pub(super) fn age_of(&self, cycle: u64) -> Duration {
        if self.cycle.replace(cycle) != cycle {
            self.age.take();
            self.has_reported.take();
        }
        self.age.get()
    }

    /// [`Watch::interval`] for a waiter that a nudge cannot wake.
    pub(crate) fn slice(&self, me: &Record) -> Duration {
        static EVER_NUDGED: AtomicBool = AtomicBool::new(false);
        if me.edge.take_nudge() {
            EVER_NUDGED.store(true, Relaxed);
        }
        self.interval().unwrap_or(match EVER_NUDGED.load(Relaxed) {
            true => Self::SLICE_ONCE_NUDGED,
            false => Self::SLICE,
        })
    }

    pub(crate) fn is_overdue(&self) -> bool {
        self.total.get() > Self::OVERDUE
    }

    /// How long the waiter may sleep before it looks again.
    pub(crate) fn interval(&self) -> Option<Duration> {
        self.interval.get()
    }
}
