//! Removing the preemptions that a finding does not need.

use std::mem::discriminant;

use super::conflict::Pending;
use super::trials::{Stop, Trials};
use super::{Finding, Phase, choices, following, preemptions};
use crate::{Choice, Run, Step};

const MOST_RUNS: u64 = 600;
/// Each costs a run, for each preemption that is to go.
const MOST_PUT_BACK: usize = 3;

/// Replaces `finding` with ones that have the same kind of flaw and fewer preemptions.
pub(super) fn shrink(trials: &mut Trials, finding: &mut Finding) -> Result<(), Stop> {
    let end = trials.runs + MOST_RUNS;
    loop {
        let before = finding.preemptions;
        let mut index = 0;
        while index < finding.run.steps.len() && trials.runs < end {
            if !(finding.run.steps[index].preempts() && remove(trials, finding, index)?) {
                index += 1;
            }
        }
        if finding.preemptions == before {
            return Ok(());
        }
    }
}

/// Tries to do without the preemption at step `index`.
fn remove(trials: &mut Trials, finding: &mut Finding, index: usize) -> Result<bool, Stop> {
    for choices in without_switch(&finding.run.steps, index) {
        if attempt(trials, finding, choices)?.is_none() {
            return Ok(true);
        }
    }
    // Leave the rest to the default policy, and put the later preemptions back one by one.
    let steps = finding.run.steps.clone();
    let mut later = (index + 1..steps.len())
        .filter(|&at| steps[at].preempts())
        .take(MOST_PUT_BACK);
    let mut next = Some(choices(&steps[..index]));
    while let Some(choices) = next {
        let Some(run) = attempt(trials, finding, choices)? else {
            return Ok(true);
        };
        next = later.find_map(|at| put_back(&steps, at, &run));
    }
    Ok(false)
}

/// Makes a run, and gives it back unless it has replaced `finding`.
fn attempt(
    trials: &mut Trials,
    finding: &mut Finding,
    choices: Vec<Choice>,
) -> Result<Option<Run>, Stop> {
    let run = trials.run(Phase::Confirming, &trials.order(following(choices)))?;
    if preemptions(&run.steps) < finding.preemptions
        && let Some(found) = trials.judge(&run)?
        && discriminant(&found.flaw) == discriminant(&finding.flaw)
    {
        *finding = found;
        return Ok(None);
    }
    Ok(Some(run))
}

/// The choices of `run` up to a preemption like that of `steps[at]`: after the same step of the same thread.
fn put_back(steps: &[Step], at: usize, run: &Run) -> Option<Vec<Choice>> {
    let (victim, wanted) = (steps[at - 1].action.thread, steps[at].action.thread);
    let is_victim = |step: &Step| step.action.thread == victim;
    let done = steps[..at].iter().filter(|step| is_victim(step)).count();
    let index = (1..run.steps.len())
        .filter(|&i| is_victim(&run.steps[i - 1]))
        .nth(done - 1)?;
    let others = run.steps[index]
        .enabled
        .iter()
        .filter(|&thread| thread != victim);
    let thread = others.max_by_key(|&thread| thread == wanted)?;
    Pending::new(run).branch(thread, index)
}

/// Schedules like `steps` that do not switch threads at `index`. Not all of them can be followed.
fn without_switch(steps: &[Step], index: usize) -> Vec<Vec<Choice>> {
    let all = choices(steps);
    let mut schedules = Vec::new();
    let Some(thread) = index.checked_sub(1).map(|last| all[last].thread) else {
        return schedules;
    };
    let is_its = |choice: &&Choice| choice.thread == thread;
    let start = index - all[..index].iter().rev().take_while(is_its).count();
    let resume = index + all[index..].iter().take_while(|c| !is_its(c)).count();
    let end = resume + all[resume..].iter().take_while(is_its).count();
    let (before, first, others) = (&all[..start], &all[start..index], &all[index..resume]);
    let (second, after) = (&all[resume..end], &all[end..]);
    if !second.is_empty() {
        schedules.push([before, first, second, others, after].concat());
    }
    schedules.push([before, others, first, second, after].concat());
    schedules
}
