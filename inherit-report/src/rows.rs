//! Folding a stack into the lines that are worth reading.

use serde::Serialize;

use crate::escape::counted;
use crate::symbols::{Frame, Origin, without_start_up};

/// The fewest frames of wrappers that are folded.
const LONG_RUN: usize = 3;
/// The longest sequence of frames that is recognised as recursion.
const MAX_PERIOD: usize = 16;
/// A stack with more rows loses its middle.
const MAX_ROWS: usize = 48;
const OUTER_ROWS: usize = 8;

/// One line of a stack.
#[derive(Clone, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Row {
    /// A frame and its number.
    Frame(usize, Frame),
    /// Stands for frames that are left out.
    Folded(String),
}

/// Numbers the frames, drops those of start-up, and folds recursion and long runs of wrappers, such as
/// start a `std::thread`.
#[must_use]
pub fn rows(stack: &[Frame]) -> Vec<Row> {
    let stack = without_start_up(stack);
    // Each row, with the number of the first frame that it stands for.
    let (mut rows, mut at) = (Vec::new(), 0);
    while at < stack.len() {
        let frame = || (1, Row::Frame(at, stack[at].clone()));
        let (length, row) =
            (recursion(stack, at).or_else(|| wrappers(stack, at))).unwrap_or_else(frame);
        rows.push((at, row));
        at += length;
    }
    if rows.len() > MAX_ROWS {
        let (from, to) = (MAX_ROWS - OUTER_ROWS - 1, rows.len() - OUTER_ROWS);
        let hidden = counted(
            (rows[to].0 - rows[from].0) as u64,
            "more frame",
            "more frames",
        );
        rows.splice(from..to, [(from, Row::Folded(format!("… {hidden}")))]);
    }
    rows.into_iter().map(|(_, row)| row).collect()
}

/// Folds the frames from `at` that repeat those before them.
fn recursion(stack: &[Frame], at: usize) -> Option<(usize, Row)> {
    (1..=MAX_PERIOD.min(at)).find_map(|period| {
        let is_repeat = |it: &&[Frame]| **it == stack[at - period..at];
        let times = stack[at..].chunks(period).take_while(is_repeat).count();
        (times * period >= LONG_RUN).then(|| {
            let frames = match period {
                1 => format!("frame {} repeats", at - 1),
                _ => format!("frames {} to {} repeat", at - period, at - 1),
            };
            let more = counted(times as u64, "more time", "more times");
            (times * period, Row::Folded(format!("… {frames} {more}")))
        })
    })
}

/// Folds the run of wrappers from `at`. The innermost run keeps its ends, which say what is waited for.
fn wrappers(stack: &[Frame], at: usize) -> Option<(usize, Row)> {
    let is_wrapper = |it: &&Frame| it.origin.is_wrapper() && !it.is_signal_handler;
    let mut length = stack[at..].iter().take_while(is_wrapper).count();
    if !stack[..at].iter().any(|it| it.origin.is_caller()) {
        stack[..at].last().filter(is_wrapper)?;
        length = length.checked_sub(1)?;
    }
    let is_standard = (stack[at..at + length].iter()).all(|it| it.origin == Origin::Standard);
    let owner = if is_standard {
        "the standard library"
    } else {
        "library code"
    };
    (length >= LONG_RUN).then(|| (length, Row::Folded(format!("… {length} frames of {owner}"))))
}
