//! Sharing the runs among the strategies, and saying what they have shown.

use std::collections::HashSet;

use super::bounded::{Bounded, Reduction};
use super::conflict::Conflicts;
use super::exhaustive::Exhaustive;
use super::graph::Graph;
use super::random::Random;
use super::shrink::shrink;
use super::trials::{Stop, Trials};
use super::{Finding, Flaw, Phase, Strategy, Verdict, cycle, following, hash};
use crate::{Ending, Halt, Order, Run, RunError, Threads};

/// Which strategy has a turn.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Lane {
    States,
    Traces,
    Exhaustive,
    Unreduced,
    Random,
}

/// The turns of the first [`EARLY_RUNS`], in which a small program is finished.
const EARLY: &[Lane] = {
    use Lane::*;
    &[
        States, States, States, Traces, Exhaustive, Exhaustive, Unreduced, Random,
    ]
};
const EARLY_RUNS: u64 = 2000;
/// The later turns. Random runs have half, since they find the most in a large program.
const LATE: &[Lane] = {
    use Lane::*;
    &[
        States, States, States, States, States, States, Traces, Exhaustive, Exhaustive, Unreduced,
        Random, Random, Random, Random,
    ]
};
/// The turns once the reduced search has finished, which look for what its assumptions hide.
const LAST: &[Lane] = &[Lane::Unreduced, Lane::Unreduced, Lane::Random];
const LAST_RUNS: u64 = 1200;
/// The turns after a finding, which look for one with fewer preemptions.
const IMPROVING: &[Lane] = &[Lane::States, Lane::Traces, Lane::Traces, Lane::Unreduced];
const IMPROVING_RUNS: u64 = 1500;
/// Both also end after about so many steps, since long runs are slow.
const CLOSING_STEPS: u64 = 150_000;
/// A program that declares its state may be endless. Once a run has been cut, those that do not halt
/// at a repeated state get so many steps more than twice the longest that does.
const SPARE_STEPS: usize = 100;
/// In an endless program, [`Lane::States`] takes so many steps for each one of another lane.
const STATES_SHARE: u64 = 6;
/// How many cycles are tried at a time for each thread.
const MOST_LASSOS: usize = 4;

struct Search<'a> {
    trials: Trials<'a>,
    states: Bounded,
    traces: Bounded,
    exhaustive: Exhaustive,
    unreduced: Bounded,
    random: Random,
    graph: Graph,
    /// How many edges the graph had when it was last searched.
    searched_edges: usize,
    tried_lassos: HashSet<u64>,
    /// The longest run of [`Lane::States`].
    longest: usize,
    /// Whether a run of [`Lane::States`] was cut, and whether one of the other systematic lanes was.
    were_states_cut: bool,
    were_others_cut: bool,
    /// The steps of each lane.
    steps: [u64; 5],
    finding: Option<Finding>,
}

pub(super) fn search(trials: Trials) -> Result<Verdict, RunError> {
    let settings = trials.settings;
    let bounded = |reduction| Bounded::new(reduction, settings.preemptions);
    let mut search = Search {
        trials,
        states: bounded(Reduction::States),
        traces: bounded(Reduction::Traces(Conflicts::new(settings))),
        exhaustive: Exhaustive::new(Conflicts::new(settings)),
        unreduced: bounded(Reduction::None),
        random: Random::new(settings.seed, 0),
        graph: Graph::default(),
        searched_edges: 0,
        tried_lassos: HashSet::new(),
        longest: 0,
        were_states_cut: false,
        were_others_cut: false,
        steps: [0; _],
        finding: None,
    };
    match search.go() {
        Err(Stop::Error(error)) => Err(error),
        Ok(()) | Err(Stop::Limit) => Ok(search.verdict()),
    }
}

impl Search<'_> {
    fn go(&mut self) -> Result<(), Stop> {
        // The first run shows whether the program declares its state.
        self.turn(Lane::States)?;
        self.random = Random::new(self.trials.settings.seed, self.longest);
        let is_over = |search: &Self| search.finding.is_some() || search.has_covered();
        self.take_turns(EARLY, |s| is_over(s) || s.trials.runs >= EARLY_RUNS)?;
        loop {
            self.take_turns(LATE, is_over)?;
            self.look_for_cycles()?;
            let had_covered = self.has_covered();
            self.close(LAST, LAST_RUNS, |s| {
                s.finding.is_some() || s.has_run_all() || !s.has_covered()
            })?;
            // The last runs can show that the declared state is not to be trusted.
            if !had_covered || is_over(self) {
                break;
            }
        }
        self.look_for_cycles()?;
        self.improve()
    }

    fn improve(&mut self) -> Result<(), Stop> {
        if self.has_starvation() {
            // A livelock would be worse, and may be in the part of the graph that is still missing.
            self.close(&[Lane::States], IMPROVING_RUNS, |s| !s.has_starvation())?;
            self.look_for_cycles()?;
        }
        let Some(finding) = self.finding.as_mut().filter(|f| !is_cycle(&f.flaw)) else {
            return Ok(());
        };
        if self.unreduced.bound() < finding.preemptions.checked_sub(1) {
            shrink(&mut self.trials, finding)?;
        }
        self.limit_to_better();
        self.close(IMPROVING, IMPROVING_RUNS, |search| {
            let fewer = search
                .finding
                .as_ref()
                .and_then(|f| f.preemptions.checked_sub(1));
            let is_hopeless = [&search.traces, &search.unreduced]
                .iter()
                .all(|bounded| bounded.backlog() as u64 > IMPROVING_RUNS);
            search.unreduced.bound() >= fewer || is_hopeless
        })
    }

    fn has_starvation(&self) -> bool {
        let flaw = self.finding.as_ref().map(|finding| &finding.flaw);
        matches!(flaw, Some(Flaw::Starvation { .. }))
    }

    fn limit_to_better(&mut self) {
        if let Some(finding) = &self.finding {
            for bounded in [&mut self.states, &mut self.traces, &mut self.unreduced] {
                bounded.limit_to(finding.preemptions.saturating_sub(1));
            }
        }
    }

    /// Takes turns for at most `runs` more.
    fn close(&mut self, lanes: &[Lane], runs: u64, is_over: fn(&Self) -> bool) -> Result<(), Stop> {
        let (runs, steps) = (self.trials.runs + runs, self.all_steps() + CLOSING_STEPS);
        self.take_turns(lanes, |s| {
            is_over(s) || s.trials.runs >= runs || s.all_steps() >= steps
        })
    }

    /// Takes turns until `is_over`, or until no lane has a run left.
    fn take_turns(&mut self, lanes: &[Lane], is_over: impl Fn(&Self) -> bool) -> Result<(), Stop> {
        let mut idle = 0;
        for &lane in lanes.iter().cycle() {
            if idle == lanes.len() || is_over(self) {
                break;
            }
            idle = if self.is_open(lane) && self.turn(lane)? {
                0
            } else {
                idle + 1
            };
            // Looking whenever the graph has grown by half takes linear time in all.
            if 2 * self.graph.edges > 3 * self.searched_edges {
                self.look_for_cycles()?;
            }
        }
        Ok(())
    }

    fn all_steps(&self) -> u64 {
        self.steps.iter().sum()
    }

    fn has_states(&self) -> bool {
        self.graph.states > 0
    }

    fn trusts_states(&self) -> bool {
        self.has_states()
            && !self.graph.is_partial
            && !self.graph.is_full()
            && !self.were_states_cut
    }

    fn is_open(&self, lane: Lane) -> bool {
        let settings = self.trials.settings;
        // Declared state says nothing of what has been printed.
        let needs_traces = !self.trusts_states() && !settings.compare_output;
        // The runs that halt at a repeated state are short, so turns alone would give them little time.
        let waits_for_states = self.trusts_states()
            && self.were_others_cut
            && self.states.backlog() > 0
            && !self.has_covered()
            && STATES_SHARE * self.steps[lane as usize] > self.steps[Lane::States as usize];
        match lane {
            Lane::States => self.has_states(),
            _ if waits_for_states => false,
            Lane::Traces => needs_traces,
            Lane::Exhaustive => needs_traces && settings.preemptions.is_none(),
            Lane::Unreduced => true,
            Lane::Random => settings.preemptions.is_none(),
        }
    }

    fn has_run_all(&self) -> bool {
        self.unreduced.has_covered(self.trials.settings.preemptions)
    }

    /// Whether some strategy has covered all that was asked for.
    fn has_covered(&self) -> bool {
        let settings = self.trials.settings;
        let by_states = self.trusts_states() && !settings.compare_output;
        let is_covered = self.has_run_all()
            || by_states && self.states.has_covered(settings.preemptions)
            || self.traces.has_covered(settings.preemptions)
            || self.exhaustive.is_complete();
        // Runs that diverge leave parts out, which random runs may still reach.
        is_covered && self.trials.coverage.diverged_runs == 0
    }

    fn strategy(&mut self, lane: Lane) -> &mut dyn Strategy {
        match lane {
            Lane::States => &mut self.states,
            Lane::Traces => &mut self.traces,
            Lane::Exhaustive => &mut self.exhaustive,
            Lane::Unreduced => &mut self.unreduced,
            Lane::Random => &mut self.random,
        }
    }

    /// Makes a run for `lane`, if it has one left.
    fn turn(&mut self, lane: Lane) -> Result<bool, Stop> {
        let Some((phase, order)) = self.strategy(lane).next() else {
            return Ok(false);
        };
        let (mut order, is_first) = (self.trials.order(order), self.trials.runs == 0);
        order.setup.halts_at_repeat = lane == Lane::States;
        let may_be_endless = lane != Lane::States && self.has_states();
        let enough = (2 * self.longest + SPARE_STEPS).max(order.choices.len());
        if may_be_endless && self.were_others_cut {
            order.setup.most_steps = order.setup.most_steps.min(enough as u32);
        }
        let mut run = self.trials.run(phase, &order)?;
        if may_be_endless && run.ending == Ending::Halted(Halt::StepLimit) {
            cycle::cut(&mut run, enough);
        }
        let has_followed = self.count(lane, &order, &run);
        if self.has_states() || is_first && run.steps.iter().any(|s| s.state != 0) {
            self.graph.add(&run);
        }
        let found = self.trials.judge(&run)?;
        self.strategy(lane).learn(has_followed.then_some(&run));
        if is_first && !self.has_states() {
            // These would all begin with the same run.
            for lane in [Lane::Traces, Lane::Exhaustive, Lane::Unreduced] {
                self.strategy(lane).learn(Some(&run));
            }
            self.were_others_cut = self.were_states_cut;
        }
        if let Some(found) = found {
            let best = self.finding.as_ref();
            if best.is_none_or(|best| is_cycle(&best.flaw) || found.preemptions < best.preemptions)
            {
                self.finding = Some(found);
                self.limit_to_better();
            }
        }
        Ok(true)
    }

    /// Returns whether `run` has followed its choices.
    fn count(&mut self, lane: Lane, order: &Order, run: &Run) -> bool {
        let has_followed = run.steps.len() >= order.choices.len();
        let is_cut = run.ending == Ending::Halted(Halt::StepLimit);
        self.trials.coverage.diverged_runs += u64::from(!has_followed && !is_cut);
        self.trials.coverage.cut_runs += u64::from(is_cut);
        self.steps[lane as usize] += run.steps.len() as u64;
        if lane == Lane::States {
            self.longest = self.longest.max(run.steps.len());
            self.were_states_cut |= is_cut;
        } else {
            self.were_others_cut |= is_cut;
        }
        has_followed
    }

    fn look_for_cycles(&mut self) -> Result<(), Stop> {
        let is_new =
            std::mem::replace(&mut self.searched_edges, self.graph.edges) < self.graph.edges;
        let progressing = self.graph.progressing;
        if !is_new || self.finding.is_some() && !self.has_starvation() || progressing.is_empty() {
            return Ok(());
        }
        let victims = if self.has_starvation() {
            Threads::NONE
        } else {
            progressing
        };
        for victim in [None].into_iter().chain(victims.iter().map(Some)) {
            for lasso in self.graph.lassos(victim, MOST_LASSOS) {
                let name: Vec<_> = lasso.choices.iter().map(|choice| choice.thread).collect();
                if !self.tried_lassos.insert(hash((name, lasso.cycle_start))) {
                    continue;
                }
                let cycle = lasso.cycle_start..lasso.choices.len();
                let order = self.trials.order(following(lasso.choices));
                let order = cycle::many_rounds(&order, cycle.start, cycle::CONFIRMING_STEPS);
                let mut run = self.trials.run(Phase::Confirming, &order)?;
                let Some(mut flaw) = cycle::judge(&mut run, cycle) else {
                    // The run has left the cycle, so the states do not tell all.
                    self.graph.is_partial = true;
                    if let Some(found) = self.trials.judge(&run)? {
                        self.finding = Some(found);
                        return Ok(());
                    }
                    continue;
                };
                if let Flaw::Starvation { starved, .. } = &mut flaw {
                    starved.retain(|&thread| progressing.contains(thread));
                }
                self.finding = Some(Finding::new(flaw, run));
                return Ok(());
            }
        }
        Ok(())
    }

    fn verdict(mut self) -> Verdict {
        let is_faithful = self.trials.were_faithful();
        let by_states = self.trusts_states()
            && !self.trials.settings.compare_output
            && self.states.is_complete()
            && self.searched_edges == self.graph.edges;
        let mut coverage = std::mem::take(&mut self.trials.coverage);
        coverage.states = self.graph.states;
        coverage.state_is_partial = self.graph.is_partial;
        if is_faithful {
            // The strategies end at a finding, and claim nothing for its own number of preemptions.
            let below_finding = |bound: Option<u32>| match &self.finding {
                Some(finding) if is_cycle(&finding.flaw) => None,
                Some(finding) => bound.min(finding.preemptions.checked_sub(1)),
                None => bound,
            };
            // The states do not count here: what is free after one depends on the way to it.
            coverage.bound = below_finding(self.traces.bound().max(self.unreduced.bound()));
            coverage.unreduced_bound = below_finding(self.unreduced.bound());
        }
        if is_faithful && self.finding.is_none() {
            let by_traces = self.traces.is_complete() || self.exhaustive.is_complete();
            coverage.unreduced_complete = self.unreduced.is_complete() && !self.were_others_cut;
            coverage.complete =
                by_states || coverage.unreduced_complete || by_traces && !self.were_others_cut;
            if by_states && self.were_others_cut {
                // Those runs were only a check on the states, and had to be cut somewhere.
                (coverage.cut_runs, coverage.bound, coverage.unreduced_bound) = (0, None, None);
            }
        }
        Verdict {
            finding: self.finding,
            runs: self.trials.runs,
            elapsed: self.trials.start.elapsed(),
            coverage,
        }
    }
}

fn is_cycle(flaw: &Flaw) -> bool {
    matches!(flaw, Flaw::Livelock { .. } | Flaw::Starvation { .. })
}
