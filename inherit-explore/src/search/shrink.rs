//! Removing the preemptions that a finding does not need.

use std::mem::discriminant;

use super::trials::{Stop, Trials};
use super::{Finding, Phase, choices, following, preemptions};
use crate::{Choice, Step};

const MOST_RUNS: u64 = 600;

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
        let run = trials.run(Phase::Confirming, &trials.order(following(choices)))?;
        if preemptions(&run.steps) < finding.preemptions
            && let Some(found) = trials.judge(&run)?
            && discriminant(&found.flaw) == discriminant(&finding.flaw)
        {
            *finding = found;
            return Ok(true);
        }
    }
    Ok(false)
}

/// Schedules like `steps` that do not switch threads at `index`. Not all of them can be followed.
fn without_switch(steps: &[Step], index: usize) -> Vec<Vec<Choice>> {
    let all = choices(steps);
    let mut schedules = vec![all[..index].to_vec()];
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
