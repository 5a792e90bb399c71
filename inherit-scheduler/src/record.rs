//! The scheduler's side of the board.

use std::sync::atomic::Ordering::{Relaxed, Release};

use inherit_trace::{Action, Board, Choice, Halt, MOST_LABELS, Setup, Step, Text, Thread};

use crate::host;

pub(crate) struct Record {
    board: &'static mut Board,
    pub(crate) setup: Setup,
}

impl Record {
    /// After an `exec`, the steps and labels go on from those that are there.
    pub(crate) fn new(board: &'static mut Board) -> Self {
        board.report.waiting = Default::default();
        Self {
            setup: board.setup,
            board,
        }
    }

    pub(crate) fn steps(&self) -> u32 {
        self.board.report.steps.load(Relaxed)
    }

    /// The choice that is given for the next step.
    pub(crate) fn choice(&self) -> Option<Choice> {
        let index = self.steps();
        (index < self.board.choice_count).then(|| self.board.choices[index as usize])
    }

    pub(crate) fn arrive(&mut self, action: Action) {
        self.board.pending[usize::from(action.thread)] = action;
        self.board.report.waiting.insert(action.thread);
    }

    pub(crate) fn pending(&self, thread: Thread) -> Action {
        self.board.pending[usize::from(thread)]
    }

    pub(crate) fn push(&mut self, step: Step) {
        let index = self.steps();
        self.board.steps[index as usize] = step;
        self.board.report.waiting.remove(step.action.thread);
        self.board.report.steps.store(index + 1, Release);
    }

    /// There must be one.
    pub(crate) fn last_step(&mut self) -> &mut Step {
        &mut self.board.steps[self.steps() as usize - 1]
    }

    pub(crate) fn set_running(&self, thread: Thread, id: i32) {
        self.board.report.running.store(thread.into(), Relaxed);
        self.board.report.running_id.store(id, Relaxed);
    }

    /// The label for a name, or zero if there are too many.
    pub(crate) fn label(&mut self, name: &[u8]) -> u16 {
        let (text, count) = (text(name), self.board.report.labels as usize);
        let known = self.board.labels[..count].iter().position(|it| *it == text);
        if known.is_none() {
            if count == MOST_LABELS {
                return 0;
            }
            self.board.labels[count] = text;
            self.board.report.labels += 1;
        }
        known.unwrap_or(count) as u16 + 1
    }

    pub(crate) fn label_text(&self, label: u16) -> Option<&Text> {
        self.board.labels.get(usize::from(label).checked_sub(1)?)
    }

    /// Keeps the first thing that went by without control.
    pub(crate) fn note(&mut self, what: &str) {
        if self.board.report.note[0] == 0 {
            self.board.report.note = text(what.as_bytes());
        }
    }

    pub(crate) fn refuse(&mut self, what: &str) -> ! {
        self.board.report.note = text(what.as_bytes());
        self.halt(Halt::Unsupported)
    }

    pub(crate) fn halt(&self, why: Halt) -> ! {
        host::flush_output();
        self.board.report.halt.store(why as u32, Release);
        if self.setup.stop_at_flaw
            && matches!(why, Halt::Deadlock | Halt::Exclusion | Halt::StepLimit)
        {
            host::stop();
        }
        host::end(1)
    }
}

fn text(bytes: &[u8]) -> Text {
    let mut text: Text = [0; _];
    let length = bytes.len().min(text.len());
    text[..length].copy_from_slice(&bytes[..length]);
    text
}
