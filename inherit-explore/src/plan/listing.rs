//! The numbered steps of a run.

use std::collections::BTreeSet;

use super::{Scene, counted};
use crate::search::Flaw;
use crate::{Outcome, Step};

/// A run of at most this many steps is shown whole.
const SHORT: usize = 80;
/// Of a longer one, this many steps at its start and end, and around each of its last turns.
const HEAD: usize = 8;
const TAIL: usize = 30;
const CONTEXT: usize = 2;
const MOST_TURNS: usize = 12;
/// One long name must not push every line of the table to the right.
const WIDEST_COLUMN: usize = 40;

/// The lines of a table of the first `length` steps, in which a long run is abridged.
pub fn list_steps(scene: &Scene, length: usize, flaw: Option<&Flaw>) -> Vec<String> {
    let cycle_start = flaw.and_then(super::cycle_start);
    let shown = shown(&scene.run.steps[..length], cycle_start);
    let deed = |index: usize| scene.steps[index].deed(scene.action(index).op);
    let widths = shown.iter().map(|&index| deed(index).chars().count());
    let width = widths.max().unwrap_or(0).min(WIDEST_COLUMN);
    let digits = length.to_string().len() + 2;
    let threads = shown.iter().map(|&index| scene.action(index).thread);
    let thread_digits = threads.max().unwrap_or(0).to_string().len();

    let mut lines = Vec::new();
    let mut next = 0;
    for index in shown {
        if index > next {
            let gap = counted((index - next) as u64, "step");
            lines.push(format!("{:>digits$}  ({gap} left out)", "..."));
        }
        next = index + 1;
        if cycle_start == Some(index) {
            lines.push(format!("{:digits$}  the cycle starts here:", ""));
        }
        let (thread, place) = (scene.action(index).thread, scene.steps[index].place());
        let mut line = format!(
            "{next:digits$}  thread {thread:<thread_digits$}  {:width$}  {place}",
            deed(index)
        );
        let marks = scene.marks(index);
        if !marks.is_empty() {
            let gap = if place.is_empty() { "" } else { "  " };
            line += &format!("{gap}[{}]", marks.join(", "));
        }
        lines.push(line.trim_end().to_owned());
    }
    lines
}

fn shown(steps: &[Step], cycle_start: Option<usize>) -> BTreeSet<usize> {
    let length = steps.len();
    if length <= SHORT {
        return (0..length).collect();
    }
    let last = |is_turn: fn(&Step) -> bool| {
        (0..length)
            .rev()
            .filter(move |&index| is_turn(&steps[index]))
            .take(MOST_TURNS)
    };
    let turns = last(Step::preempts)
        .chain(last(|step| step.outcome == Outcome::Borrowed))
        .chain(cycle_start);
    let around = |turn: usize| turn.saturating_sub(CONTEXT)..length.min(turn + CONTEXT + 1);
    (0..HEAD)
        .chain(turns.flat_map(around))
        .chain(length - TAIL..length)
        .collect()
}
