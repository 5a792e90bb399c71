//! Timing a wait that may never end, though no cycle proves it.
//!
//! A sleeper wakes now and then to look at its lock's owner.

use core::cell::Cell;
use core::time::Duration;

use super::{Hang, Host};
use crate::forest::{self, REPORT_AFTER};
use crate::sys::futex::Wake;
use crate::thread::{Token, table};
use crate::want::Access;
use crate::word::LockWord;
use crate::{stopwatch, sys::process};

/// How often rescues nest one lock. Code that calls itself under it would go on to overflow the stack.
const MOST_NESTED_RESCUES: u32 = 3;
/// Bounds the cost of a very short [`Host::rescue_after`], and of a rescue that has to be retried.
const SHORTEST_ROUND: Duration = Duration::from_millis(5);

/// A reason to suspect a hang. It must stay the same for the whole time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Suspect {
    pub(super) hang: Hang,
    pub(super) owner: Option<Token>,
    /// Tells one of the owner's condition waits from the next.
    wait: u64,
}

impl Suspect {
    /// A relock by a thread that owes `holds` releases.
    pub(super) fn relock(holds: u32) -> Self {
        let is_endless = holds > MOST_NESTED_RESCUES;
        Self {
            hang: if is_endless {
                Hang::EndlessRelock
            } else {
                Hang::Relock
            },
            owner: None,
            wait: 0,
        }
    }

    /// What is odd about the owner of `lock`.
    pub(super) fn of_owner<H: Host>(lock: &LockWord) -> Option<Self> {
        let token = lock.load().owner()?;
        let suspect = |hang, wait| Self {
            hang,
            owner: Some(token),
            wait,
        };
        let Some(owner) = table::find(token) else {
            return Some(suspect(Hang::OwnerExited, 0));
        };
        // The thread that forked looks like a lost one until it is known.
        let survivor_is_known = process::survivor_is_known();
        if !owner.is_in_this_process() {
            return survivor_is_known.then(|| suspect(Hang::OwnerLostInFork, 0));
        }
        if owner.has_exited() {
            return Some(suspect(Hang::OwnerExited, 0));
        }
        let sleeps = || owner.edge.freeze() && owner.edge.want().access == Access::Condition;
        (H::rescue_after().is_some() && owner.edge.exists() && forest::with(|_| sleeps()))
            .then(|| suspect(Hang::OwnerInCondition, owner.condition_waits.get()))
    }
}

/// What is due for a suspect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Report,
    Rescue,
}

pub(super) struct Patrol {
    /// The time until the next round, or `None` if there is none.
    left: Cell<Option<Duration>>,
    /// The time between the last round and the next.
    interval: Cell<Duration>,
    suspect: Cell<Option<Suspect>>,
    suspected_for: Cell<Duration>,
    has_reported: Cell<bool>,
}

impl Patrol {
    pub(super) fn new() -> Self {
        Self {
            left: Cell::new(None),
            interval: Cell::new(Duration::ZERO),
            suspect: Cell::new(None),
            suspected_for: Cell::new(Duration::ZERO),
            has_reported: Cell::new(false),
        }
    }

    /// Plans the first round. Most waits are over long before it.
    pub(super) fn start<H: Host>(&self, at_once: bool) {
        if H::PATROLS {
            let soon = SHORTEST_ROUND.max(Self::longest_round::<H>() / 8);
            self.plan(Some(if at_once { Duration::ZERO } else { soon }));
        }
    }

    fn longest_round<H: Host>() -> Duration {
        H::rescue_after().map_or(REPORT_AFTER, |time| {
            time.clamp(SHORTEST_ROUND, REPORT_AFTER)
        })
    }

    fn plan(&self, interval: Option<Duration>) {
        self.left.set(interval);
        self.interval.set(interval.unwrap_or_default());
    }

    pub(super) fn is_due(&self) -> bool {
        self.left.get() == Some(Duration::ZERO)
    }

    /// Runs `sleep` with the shorter of `limit` and the time until the next round.
    #[inline]
    pub(super) fn sleep(
        &self,
        limit: Option<Duration>,
        sleep: impl FnOnce(Option<Duration>) -> Wake,
    ) -> Wake {
        let Some(left) = self.left.get() else {
            return sleep(limit);
        };
        let limit = limit.map_or(left, |limit| limit.min(left));
        let (wake, passed) = stopwatch::time(limit, || sleep(Some(limit)));
        self.left.set(Some(left - passed));
        wake
    }

    /// Ends a round in which the waiter has seen `suspect`, and plans the next.
    pub(super) fn judge<H: Host>(&self, suspect: Option<Suspect>) -> Option<Verdict> {
        let is_same = self.suspect.replace(suspect) == suspect;
        let so_far = self.suspected_for.get().saturating_add(self.interval.get());
        let time = if is_same { so_far } else { Duration::ZERO };
        self.suspected_for.set(time);
        let Some(suspect) = suspect else {
            let longer = SHORTEST_ROUND.max(self.interval.get().saturating_mul(2));
            self.plan(Some(longer.min(Self::longest_round::<H>())));
            return None;
        };
        let rescue = H::rescue_after();
        if suspect.hang == Hang::EndlessRelock {
            let left = rescue.map(|after| after.saturating_sub(time));
            self.plan(left.filter(|left| !left.is_zero()));
            return (left == Some(Duration::ZERO)).then_some(Verdict::Report);
        }
        if rescue.is_some_and(|after| time >= after) {
            self.plan(Some(SHORTEST_ROUND));
            return Some(Verdict::Rescue);
        }
        // Healthy programs wait on conditions with outer locks all the time.
        let may_report = !self.has_reported.get() && suspect.hang != Hang::OwnerInCondition;
        let reports = may_report && time >= REPORT_AFTER;
        self.has_reported.update(|earlier| earlier || reports);
        let report = (may_report && !reports).then_some(REPORT_AFTER);
        let next = report.into_iter().chain(rescue).min();
        self.plan(next.map(|next| next - time));
        reports.then_some(Verdict::Report)
    }
}

#[cfg(test)]
#[cfg(not(loom))]
mod tests {
    use super::Verdict::{Report, Rescue};
    use super::*;

    /// Zero is no rescue.
    struct RescuesAfter<const MS: u64>;

    // SAFETY: it only gives a time.
    unsafe impl<const MS: u64> Host for RescuesAfter<MS> {
        const PATROLS: bool = true;

        fn rescue_after() -> Option<Duration> {
            (MS != 0).then_some(Duration::from_millis(MS))
        }
    }

    /// The verdicts of a patrol that always sees `hang`, each with its time in milliseconds.
    fn verdicts<const MS: u64>(hang: Hang) -> Vec<(u128, Verdict)> {
        let (patrol, mut now, mut verdicts) = (Patrol::new(), Duration::ZERO, Vec::new());
        let suspect = Suspect {
            hang,
            ..Suspect::relock(1)
        };
        patrol.start::<RescuesAfter<MS>>(true);
        for _ in 0..10 {
            let Some(left) = patrol.left.get() else {
                return verdicts;
            };
            now += left;
            let verdict = patrol.judge::<RescuesAfter<MS>>(Some(suspect));
            verdicts.extend(verdict.map(|verdict| (now.as_millis(), verdict)));
            if verdict == Some(Rescue) {
                return verdicts;
            }
        }
        panic!("the patrol does not end: {verdicts:?}");
    }

    #[test]
    fn a_hang_is_reported_once_and_rescued_on_time() {
        assert_eq!(verdicts::<0>(Hang::Relock), [(2000, Report)]);
        assert_eq!(verdicts::<50>(Hang::Relock), [(50, Rescue)]);
        assert_eq!(
            verdicts::<5000>(Hang::Relock),
            [(2000, Report), (5000, Rescue)]
        );
    }

    #[test]
    fn an_owner_in_a_condition_wait_is_never_reported() {
        assert_eq!(verdicts::<0>(Hang::OwnerInCondition), []);
        assert_eq!(verdicts::<5000>(Hang::OwnerInCondition), [(5000, Rescue)]);
    }

    #[test]
    fn an_endless_relock_is_reported_in_place_of_its_rescue() {
        assert_eq!(verdicts::<50>(Hang::EndlessRelock), [(50, Report)]);
    }
}
