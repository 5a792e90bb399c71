//! Judging a cycle by a run that goes round it many times.

use std::ops::Range;

use inherit_trace::MOST_STEPS;

use super::Flaw;
use super::conflict::Pending;
use crate::{Action, Ending, Halt, Op, Order, Run, Step, Threads};

/// For how many steps a cycle must go on. A loop with an undeclared counter that ends later is taken
/// for endless, and more steps take longer to confirm.
pub(super) const CONFIRMING_STEPS: usize = 100_000;
/// The same in a replay, whose cycle a search has confirmed.
pub(super) const REPLAYED_STEPS: usize = 1000;
const FEWEST_ROUNDS: usize = 100;

/// How many steps a run has that goes round `cycle` many times.
fn length(cycle: &Range<usize>, steps: usize) -> usize {
    let rounds = (steps / cycle.len()).max(FEWEST_ROUNDS);
    (cycle.start + rounds * cycle.len()).min(MOST_STEPS)
}

/// `order`, with its choices from `start` on repeated, and nothing after them.
pub(super) fn many_rounds(order: &Order, start: usize, steps: usize) -> Order {
    let (stem, round) = order.choices.split_at(start);
    let length = length(&(start..order.choices.len()), steps);
    let choices = stem.iter().chain(round.iter().cycle()).take(length);
    let mut setup = order.setup;
    (setup.most_steps, setup.halts_at_repeat) = (length as u32, false);
    Order {
        choices: choices.copied().collect(),
        setup,
    }
}

/// The threads that a fair scheduler cannot pass over for ever, if step `index` keeps coming back:
/// those that are enabled, and those that time will enable.
pub(super) fn due(pending: &Pending, index: usize, step: &Step) -> Threads {
    let has_timer = |action: &&Action| action.timed != 0 || action.op == Op::Sleep;
    let timed = pending.all(index).filter(has_timer);
    step.enabled | timed.map(|action| action.thread).collect()
}

/// The threads that make progress in `steps`.
pub(super) fn progressing(steps: &[Step]) -> Threads {
    let progress = steps.iter().filter(|step| step.action.op == Op::Progress);
    progress.map(|step| step.action.thread).collect()
}

/// The flaw of a run of [`many_rounds`]. If it has one, the run is cut after the first round.
pub(super) fn judge(run: &mut Run, cycle: Range<usize>) -> Option<Flaw> {
    if run.ending != Ending::Halted(Halt::StepLimit)
        || run.steps.len() < length(&cycle, REPLAYED_STEPS)
    {
        return None;
    }
    let (pending, round) = (Pending::new(run), run.steps.get(cycle.clone())?);
    let stepping: Threads = round.iter().map(|step| step.action.thread).collect();
    let mut later = run.steps[cycle.start..].iter().zip(round.iter().cycle());
    let repeats = later.all(|(step, first)| {
        step.state != 0 && step.state == first.state && (step.enabled - stepping).is_empty()
    });
    if !repeats || !(due(&pending, cycle.start, &round[0]) - stepping).is_empty() {
        return None;
    }
    let (cycle_start, now, ever) = (
        cycle.start,
        progressing(round),
        progressing(&run.steps[..cycle.end]),
    );
    let starved: Vec<_> = (pending.all(cycle.end))
        .filter(|action| action.op != Op::Join || ever.contains(action.thread))
        .map(|action| action.thread)
        .filter(|&thread| !now.contains(thread))
        .collect();
    let flaw = if now.is_empty() {
        Flaw::Livelock { cycle_start }
    } else if starved.is_empty() {
        return None;
    } else {
        Flaw::Starvation {
            cycle_start,
            starved,
        }
    };
    cut(run, cycle.end);
    Some(flaw)
}

/// Makes `run` look as if it had been cut after at most `steps`.
pub(super) fn cut(run: &mut Run, steps: usize) {
    run.waiting = Pending::new(run).all(steps).copied().collect();
    run.steps.truncate(steps);
    run.steps.shrink_to_fit();
}
