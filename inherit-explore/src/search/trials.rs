//! Making runs within the limits, keeping count of how they went, and confirming their flaws.

use std::collections::HashSet;
use std::ops::ControlFlow;
use std::time::Instant;

use inherit_trace::MOST_STEPS;

use super::conflict::thread_count;
use super::{Coverage, Finding, Flaw, Phase, Progress, Settings, choices, following, hash};
use crate::{Ending, Halt, Order, Program, Run, RunError, Setup};

/// After so many runs in which a thread strayed, the search ends if they are the majority.
const FEWEST_STRAYS: u64 = 8;
/// How many stuck runs, and how many notes, are kept.
const MOST_KEPT: usize = 16;
/// How often a flaw's plan is run to see the flaw again.
const CONFIRMATIONS: usize = 3;

/// Why there are no more runs.
pub(super) enum Stop {
    Limit,
    Error(RunError),
}

pub(super) struct Trials<'a> {
    program: &'a mut dyn Program,
    progress: &'a mut dyn FnMut(&Progress) -> ControlFlow<()>,
    pub(super) settings: &'a Settings,
    pub(super) start: Instant,
    pub(super) runs: u64,
    pub(super) coverage: Coverage,
    stray_runs: u64,
    stray_places: HashSet<u64>,
    /// The first run that ended well, whose output the others must have.
    model: Option<Run>,
}

impl<'a> Trials<'a> {
    pub(super) fn new(
        program: &'a mut dyn Program,
        settings: &'a Settings,
        progress: &'a mut dyn FnMut(&Progress) -> ControlFlow<()>,
    ) -> Self {
        Self {
            program,
            progress,
            settings,
            start: Instant::now(),
            runs: 0,
            coverage: Coverage::default(),
            stray_runs: 0,
            stray_places: HashSet::new(),
            model: None,
        }
    }

    /// The choices and policy of `order`, with the rest from the settings.
    pub(super) fn order(&self, mut order: Order) -> Order {
        let settings = self.settings;
        order.setup = Setup {
            policy: order.setup.policy,
            most_delay: u64::try_from(settings.most_delay.as_nanos()).unwrap_or(u64::MAX),
            most_steps: settings.most_steps.min(MOST_STEPS as u32),
            lending: settings.lending,
            ..Setup::default()
        };
        order
    }

    /// Makes a run, if the limits allow one more. They always allow the first.
    pub(super) fn run(&mut self, phase: Phase, order: &Order) -> Result<Run, Stop> {
        let (runs, elapsed) = (self.runs, self.start.elapsed());
        self.coverage.gave_up |= self.stray_runs >= FEWEST_STRAYS && 2 * self.stray_runs > runs;
        let is_spent =
            elapsed >= self.settings.time || self.settings.runs.is_some_and(|n| runs >= n);
        let progress = Progress {
            runs,
            elapsed,
            phase,
        };
        if runs > 0 && is_spent || self.coverage.gave_up || (self.progress)(&progress).is_break() {
            return Err(Stop::Limit);
        }
        self.coverage.random_runs += u64::from(phase == Phase::Random);
        self.run_anyway(order)
    }

    fn run_anyway(&mut self, order: &Order) -> Result<Run, Stop> {
        let run = self.program.run(order).map_err(Stop::Error)?;
        self.runs += 1;
        let coverage = &mut self.coverage;
        coverage.most_threads = coverage.most_threads.max(thread_count(&run));
        let notes = &mut coverage.notes;
        if !run.note.is_empty() && notes.len() < MOST_KEPT && !notes.contains(&run.note) {
            notes.push(run.note.clone());
        }
        match run.ending {
            Ending::Halted(Halt::Unsupported) if self.runs == 1 => {
                return Err(Stop::Error(RunError::Unsupported(run.note)));
            }
            Ending::Halted(Halt::Unsupported) => coverage.unsupported_runs += 1,
            Ending::Strayed(_, how) => {
                self.stray_runs += 1;
                let last = run.steps.last().map(|s| (s.action.op, s.action.sites[0]));
                if coverage.stuck.len() < MOST_KEPT && self.stray_places.insert(hash((how, last))) {
                    coverage.stuck.push(run.clone());
                }
            }
            _ => {}
        }
        Ok(run)
    }

    /// Whether every run has shown all that it was meant to, unless it was cut.
    pub(super) fn were_faithful(&self) -> bool {
        self.stray_runs + self.coverage.diverged_runs + self.coverage.unsupported_runs == 0
            && self.coverage.notes.is_empty()
    }

    /// The flaw of `run`, if it has one that its plan shows again.
    pub(super) fn judge(&mut self, run: &Run) -> Result<Option<Finding>, Stop> {
        let flaw = match Flaw::of(run) {
            Some(flaw) => flaw,
            None if self.settings.compare_output && run.ending == Ending::Exited(0) => {
                let model = self.model.get_or_insert_with(|| run.clone());
                if model.stdout_hash == run.stdout_hash {
                    return Ok(None);
                }
                let other = Box::new(model.clone());
                Flaw::Output { other }
            }
            None => return Ok(None),
        };
        let is_confirmed = match &flaw {
            // Output that varies by itself could match by chance, so it must match every time.
            Flaw::Output { other } => {
                self.repeats(run, true)? == CONFIRMATIONS
                    && self.repeats(other, true)? == CONFIRMATIONS
            }
            _ => self.repeats(run, false)? > 0,
        };
        if !is_confirmed {
            self.coverage.diverged_runs += 1;
            self.coverage.unconfirmed_flaws += 1;
        }
        Ok(is_confirmed.then(|| Finding::new(flaw, run.clone())))
    }

    /// How often the plan of `run` ends the same way: until it fails with `output`, or else until it does.
    fn repeats(&mut self, run: &Run, output: bool) -> Result<usize, Stop> {
        let order = self.order(following(choices(&run.steps)));
        let mut count = 0;
        for _ in 0..CONFIRMATIONS {
            let again = self.run_anyway(&order)?;
            let is_same = (again.ending, again.steps.len()) == (run.ending, run.steps.len())
                && (!output || again.stdout_hash == run.stdout_hash);
            count += usize::from(is_same);
            if is_same != output {
                break;
            }
        }
        Ok(count)
    }
}
