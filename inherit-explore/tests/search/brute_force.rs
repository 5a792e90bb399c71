//! Random programs, against a walk of all their schedules.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use inherit_explore::search::{Coverage, Phase, Settings, explore};
use inherit_explore::{Ending, Order, Program, Run, RunError};

use crate::machine::Code::*;
use crate::machine::{Code, Machine, Script, hash};
use crate::{search, within};

const PROGRAMS: usize = 200;
/// Programs with more schedules are passed over.
const MOST_SCHEDULES: u64 = 3000;

/// A program in which variable n is guarded by mutex n, and variable 2 is touched only after markers.
fn program(seed: u64) -> Script {
    let mut draws = 0;
    let mut below = |limit: u64| {
        draws += 1;
        hash((seed, draws)) % limit
    };
    let count = 2 + usize::from(below(4) == 0);
    let mut workers: Vec<Vec<Code>> = vec![vec![]; count];
    for worker in &mut workers {
        for _ in 0..=below(4 - count as u64) {
            let (m, time) = (below(2) as usize, below(3));
            worker.extend(match below(14) {
                0..=2 => vec![Lock(m), Stamp(m), Unlock(m)],
                3 => vec![Lock(m), Lock(1 - m), Stamp(m), Unlock(1 - m), Unlock(m)],
                4 | 5 => vec![Try(m, 2), Stamp(m), Unlock(m)],
                6 => vec![
                    Lock(0),
                    If(0, 0, 2),
                    Jump(4),
                    Wait(0),
                    Wake(0, time),
                    Lock(0),
                    Stamp(0),
                    Unlock(0),
                ],
                7 => vec![Lock(0), Stamp(0), Unlock(0), Signal(0)],
                8 => vec![Down(1), Stamp(3), Up(1)],
                9 => vec![if m == 0 { Down(0) } else { Up(0) }],
                10 => vec![Sleep(time + 1), Stamp(2)],
                11 => vec![Mark, Stamp(2)],
                12 => vec![Yield, Stamp(2)],
                _ => vec![Lock(m), If(m, time + 1, 2), Jump(2), Abort, Unlock(m)],
            });
        }
    }
    Script::joining(
        workers,
        count - usize::from(count > 2 || below(3) == 0),
        &[],
    )
}

/// What all schedules come to.
#[derive(Default)]
struct Truth {
    /// The fewest preemptions for each result.
    results: BTreeMap<u64, u32>,
    /// The same for any flaw.
    flaw: Option<u32>,
    schedules: u64,
    with_two_preemptions: u64,
}

impl Truth {
    fn walk(&mut self, machine: &Machine, cost: u32) {
        if let Some(ending) = machine.ending {
            self.schedules += 1;
            self.with_two_preemptions += u64::from(cost <= 2);
            let fewest = self.results.entry(machine.result()).or_insert(cost);
            *fewest = cost.min(*fewest);
            if ending != Ending::Exited(0) {
                self.flaw = Some(cost.min(self.flaw.unwrap_or(cost)));
            }
        } else if self.schedules <= MOST_SCHEDULES {
            let (enabled, free) = machine.options;
            for thread in enabled.iter() {
                let mut next = machine.clone();
                next.take(thread);
                self.walk(&next, cost + u32::from(!free.contains(thread)));
            }
        }
    }

    fn results_within(&self, bound: u32) -> BTreeSet<u64> {
        let within = self.results.iter().filter(|&(_, &cost)| cost <= bound);
        within.map(|(&result, _)| result).collect()
    }
}

fn programs() -> &'static [(Script, Truth)] {
    static PROGRAMS_WITH_TRUTH: std::sync::OnceLock<Vec<(Script, Truth)>> =
        std::sync::OnceLock::new();
    let with_truth = |script| {
        let mut truth = Truth::default();
        truth.walk(&Machine::new(&script), 0);
        (truth.schedules <= MOST_SCHEDULES).then_some((script, truth))
    };
    PROGRAMS_WITH_TRUTH.get_or_init(|| {
        (0..)
            .map(program)
            .filter_map(with_truth)
            .take(PROGRAMS)
            .collect()
    })
}

/// What the runs of one kind of phase have come to.
#[derive(Default)]
struct Tally {
    results: BTreeSet<u64>,
    runs: u64,
}

/// Hides flaws, so that the search goes on, and keeps the results of the reduced phases.
struct Recorder<'a> {
    script: Script,
    phase: &'a Cell<Phase>,
    bounded: Tally,
    exhaustive: Tally,
    is_exhaustive_last: bool,
}

impl Program for Recorder<'_> {
    fn run(&mut self, order: &Order) -> Result<Run, RunError> {
        let mut run = self.script.run(order)?;
        run.ending = Ending::Exited(0);
        let result = u64::from_ne_bytes(run.stdout[..].try_into().unwrap());
        if self.bounded.runs == 0 {
            // They share the first run.
            self.exhaustive.results.insert(result);
        }
        let tally = match self.phase.get() {
            Phase::Bounded(_) => &mut self.bounded,
            Phase::Exhaustive => &mut self.exhaustive,
            _ => return Ok(run),
        };
        tally.runs += 1;
        tally.results.insert(result);
        self.is_exhaustive_last = self.phase.get() == Phase::Exhaustive;
        Ok(run)
    }
}

/// Searches until the reduced phases have ended. Gives the tally of the one that ended them.
fn record(script: &Script, preemptions: Option<u32>) -> (Coverage, Tally) {
    let (phase, mut since) = (Cell::new(Phase::Random), 0);
    let mut recorder = Recorder {
        script: script.clone(),
        phase: &phase,
        bounded: Tally::default(),
        exhaustive: Tally::default(),
        is_exhaustive_last: false,
    };
    let settings = Settings {
        preemptions,
        ..within(50_000)
    };
    let verdict = explore(&mut recorder, &settings, &mut |progress| {
        phase.set(progress.phase);
        let is_reduced = matches!(progress.phase, Phase::Bounded(_) | Phase::Exhaustive);
        since = if is_reduced { 0 } else { since + 1 };
        if since > 10 {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    });
    let tally = if recorder.is_exhaustive_last {
        recorder.exhaustive
    } else {
        recorder.bounded
    };
    (verdict.unwrap().coverage, tally)
}

#[test]
fn each_bound_gives_exactly_its_results_in_fewer_runs() {
    let (mut reduced, mut all) = (0, 0);
    for (script, truth) in programs() {
        for bound in 0..=3 {
            let (coverage, tally) = record(script, Some(bound));
            assert_eq!(
                tally.results,
                truth.results_within(bound),
                "{bound} in {script:?}"
            );
            if coverage.complete {
                assert_eq!(tally.results.len(), truth.results.len(), "{script:?}");
            } else {
                assert_eq!(coverage.bound, Some(bound), "{script:?}");
            }
            if bound == 2 {
                (reduced, all) = (reduced + tally.runs, all + truth.with_two_preemptions);
            }
        }
    }
    println!("{reduced} runs for {all} schedules");
    assert!(3 * reduced < 2 * all);
}

#[test]
fn a_complete_search_gives_every_result_in_far_fewer_runs() {
    let (mut reduced, mut all) = (0, 0);
    for (script, truth) in programs() {
        let (coverage, tally) = record(script, None);
        assert!(coverage.complete, "{script:?}");
        assert_eq!(tally.results, truth.results_within(u32::MAX), "{script:?}");
        (reduced, all) = (reduced + tally.runs, all + truth.schedules);
    }
    println!("{reduced} runs for {all} schedules");
    assert!(10 * reduced < all);
}

#[test]
fn a_flaw_is_found_with_the_fewest_preemptions() {
    let mut seen = BTreeSet::new();
    for (script, truth) in programs().iter().filter(|(_, truth)| truth.flaw.is_some()) {
        let verdict = search(&mut script.clone(), &within(50_000));
        let preemptions = verdict.finding.map(|finding| finding.preemptions);
        assert_eq!(preemptions, truth.flaw, "{script:?}");
        assert_eq!(verdict.coverage.bound, preemptions.unwrap().checked_sub(1));
        seen.extend(preemptions);
    }
    assert!(seen.len() > 1, "{seen:?}");
}
