//! The watcher's thread: it glances at the run, and inspects it when something has stood still.

use std::collections::HashSet;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use inherit_inspect::{Finding, Inspection};
use inherit_report::model::Verdict;

use super::Shared;
use super::budget::Budget;
use super::stillness::{Age, Due, Stillness, WaitId};
use crate::run::clock;

const SHORTEST_PAUSE: Duration = Duration::from_millis(350);
/// One costly glance, as at a thousand new threads, must not blind the watcher. So it is paid for over
/// several pauses of this length, unless more than [`MOST_OWED`] of pausing is left to do.
const LONGEST_PAUSE: Duration = Duration::from_secs(3);
const MOST_OWED: Duration = Duration::from_secs(40);

/// The four budgets come to 0.8% of a core. Inspections have three, so that the waits of a healthy run
/// do not use up the time for a hang.
const GLANCES: Budget = Budget::new(180, Duration::from_millis(20));
const URGENT: Budget = Budget::new(1200, Duration::from_millis(500));
const URGENT_AND_LASTING: Budget = Budget::new(1200, Duration::from_secs(2));
const OTHERS: Budget = Budget::new(1500, Duration::from_millis(200));

pub(super) struct Rounds {
    shared: Arc<Shared>,
    stillness: Stillness,
    /// The threads of each finding that was reported.
    reported: HashSet<Vec<u32>>,
    /// The waits for locks that the kept report shows.
    lock_waits: Vec<WaitId>,
}

impl Rounds {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self {
            shared,
            stillness: Stillness::default(),
            reported: HashSet::new(),
            lock_waits: Vec::new(),
        }
    }

    pub(super) fn run(mut self) {
        let (mut glances, mut urgent, mut lasting, mut others) =
            (GLANCES, URGENT, URGENT_AND_LASTING, OTHERS);
        loop {
            let delay = glances.delay(clock::now());
            let pause = delay.clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
            thread::sleep(pause.max(delay.saturating_sub(MOST_OWED)));
            if self.shared.state().is_over {
                return;
            }
            let (due, cost) = clock::cost_of(|| self.glance());
            let now = clock::now();
            glances.spend(cost, now);
            let Some(due) = due else { continue };
            let budget = match (due.is_urgent, due.age) {
                (true, Age::Lasting) => &mut lasting,
                (true, _) => &mut urgent,
                (false, Age::Lasting) => &mut others,
                (false, _) => continue,
            };
            if budget.delay(now).is_zero() {
                let ((), cost) = clock::cost_of(|| self.inspect(&due));
                budget.spend(cost, now);
            }
        }
    }

    fn glance(&mut self) -> Option<Due> {
        let had_waiter = self
            .lock_waits
            .iter()
            .any(|&(tid, _)| self.stillness.has_thread(tid));
        self.stillness.glance(&self.shared.living(), clock::now());
        // Ctrl-C may have ended a waiter just now, so the report outlives it by a round.
        self.lock_waits
            .retain(|&wait| match self.stillness.has_thread(wait.0) {
                true => self.stillness.long_wait(wait.0) == Some(wait),
                false => had_waiter,
            });
        let mut state = self.shared.state();
        state.kept.take_if(|_| self.lock_waits.is_empty());
        state.may_have_lock_waiter = self.stillness.has_uninspected_lock_waiter();
        drop(state);
        self.stillness.due()
    }

    fn inspect(&mut self, due: &Due) {
        // The program may well be healthy, so no thread is stopped yet. Nor is a failure worth a word.
        let Ok(inspection) = inherit_inspect::inspect_quietly(&due.pids) else {
            return self.stillness.note_inspected(false);
        };
        if inspection.findings.iter().any(|it| self.is_ready(it)) {
            self.report();
        }
        let must_return = inspection.findings.iter().any(|it| self.is_news(it));
        self.stillness.note_inspected(must_return);
        self.keep(inspection);
    }

    fn is_news(&self, finding: &Finding) -> bool {
        finding.verdict != Verdict::None
            && !finding.is_seen_by_library
            && !finding.may_await_signal
            && !self.reported.contains(&finding.threads)
    }

    fn is_ready(&self, finding: &Finding) -> bool {
        self.is_news(finding)
            && (finding.verdict == Verdict::Deadlock
                || self.stillness.stands_around(&finding.threads))
    }

    /// Looks again, at all of the run and with whole stacks.
    fn report(&mut self) {
        let Ok(inspection) = self.shared.inspect() else {
            return;
        };
        if !inspection.findings.iter().any(|it| self.is_ready(it)) {
            return;
        }
        for finding in inspection.findings {
            let is_proven = finding.verdict == Verdict::Deadlock && !finding.is_seen_by_library;
            self.shared.state().met_deadlock |= is_proven;
            self.reported.insert(finding.threads);
        }
        self.shared.show(None, &inspection.report);
    }

    fn keep(&mut self, inspection: Inspection) {
        let waiters = inspection.lock_waiters.iter();
        self.lock_waits = waiters
            .filter_map(|&tid| self.stillness.long_wait(tid))
            .collect();
        let mut state = self.shared.state();
        state.kept = (!self.lock_waits.is_empty()).then_some(inspection.report);
        state.may_have_lock_waiter = false;
    }
}
