//! Random schedules, for flaws beyond the bounds that can be finished.
//!
//! A round starts with random priorities (PCT). Each of its other runs adds a preemption to the run
//! before, at a call site chosen evenly, so that a rare site gets as many tries as a busy loop.

use std::collections::BTreeMap;

use super::conflict::Pending;
use super::{Phase, Strategy, following, hash};
use crate::{Choice, Order, Policy, Run};

/// The depths that rounds aim at, in turn. Most flaws are shallow.
const DEPTHS: [u32; 10] = [1, 2, 3, 2, 3, 1, 2, 3, 4, 6];
const RUNS_PER_ROUND: u64 = 3;

pub(super) struct Random {
    seed: u64,
    draws: u64,
    runs: u64,
    /// A moving average of the length of runs.
    length: usize,
    /// The choices of the next run, if it varies the last.
    variation: Option<Vec<Choice>>,
    /// How many choices the current run was given.
    given: usize,
}

impl Random {
    pub(super) fn new(seed: u64, length: usize) -> Self {
        Self {
            seed,
            draws: 0,
            runs: 0,
            length,
            variation: None,
            given: 0,
        }
    }

    fn draw(&mut self) -> u64 {
        self.draws += 1;
        hash((self.seed, self.draws))
    }

    fn pick<T>(&mut self, mut items: impl Iterator<Item = T> + Clone) -> Option<T> {
        let index = self.draw().checked_rem(items.clone().count() as u64)?;
        items.nth(index as usize)
    }

    fn vary(&mut self, run: &Run) -> Option<Vec<Choice>> {
        let mut sites = BTreeMap::<_, Vec<usize>>::new();
        for (index, step) in run.steps.iter().enumerate().skip(self.given) {
            if step.enabled.len() > 1 {
                let site = (step.action.sites[0], step.action.op, step.action.label);
                sites.entry(site).or_default().push(index);
            }
        }
        let site = self.pick(sites.values())?;
        let index = *self.pick(site.iter())?;
        let step = &run.steps[index];
        let thread = self.pick(step.enabled.iter().filter(|&t| t != step.action.thread))?;
        Pending::new(run).branch(thread, index)
    }
}

impl Strategy for Random {
    fn next(&mut self) -> Option<(Phase, Order)> {
        let mut order = following(self.variation.take().unwrap_or_default());
        self.given = order.choices.len();
        // Priorities can keep the preempted thread waiting for longer than the default policy does.
        if self.given == 0 || self.draw().is_multiple_of(2) {
            let round = (self.runs / RUNS_PER_ROUND) as usize;
            order.setup.policy = Policy::Random {
                seed: self.draw(),
                depth: if self.given == 0 {
                    DEPTHS[round % DEPTHS.len()]
                } else {
                    1
                },
                steps: self.length.max(1) as u32,
            };
        }
        Some((Phase::Random, order))
    }

    fn learn(&mut self, run: Option<&Run>) {
        self.runs += 1;
        let Some(run) = run else { return };
        self.length = (3 * self.length + run.steps.len()).div_ceil(4);
        if !self.runs.is_multiple_of(RUNS_PER_ROUND) {
            self.variation = self.vary(run);
        }
    }
}
