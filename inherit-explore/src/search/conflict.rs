//! Which steps depend on each other, and what each thread is about to do.

use std::collections::HashMap;

use super::{Settings, choices};
use crate::{Action, Choice, Op, Outcome, Run, Step, Thread};

/// Something that steps can conflict over.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Object {
    Address(u64),
    /// A thread's end.
    End(u64),
    /// The number of the next thread.
    Numbering,
    /// Who waits for whom, which decides loans.
    Loans,
}

/// What a step touches, with the code that follows it.
#[derive(Clone, Copy, Default)]
pub(super) struct Footprint {
    /// It conflicts with every step.
    pub(super) is_global: bool,
    objects: [Option<Object>; 3],
}

impl Footprint {
    pub(super) fn objects(&self) -> impl Iterator<Item = Object> {
        self.objects.into_iter().flatten()
    }

    pub(super) fn conflicts(&self, other: &Self) -> bool {
        let is_shared = |object| other.objects.contains(&Some(object));
        self.is_global || other.is_global || self.objects().any(is_shared)
    }
}

/// Gives the footprints along one run.
#[derive(Clone)]
pub(super) struct Conflicts {
    lending: bool,
    /// Any step may print, so no two are independent if output counts.
    compare_output: bool,
    /// How many locks each thread owns.
    owned: HashMap<Thread, u32>,
}

impl Conflicts {
    pub(super) fn new(settings: &Settings) -> Self {
        Self {
            lending: settings.lending,
            compare_output: settings.compare_output,
            owned: HashMap::new(),
        }
    }

    /// The footprint of a thread's next action.
    pub(super) fn of(&self, action: &Action) -> Footprint {
        let [first, second] = action.objects;
        let mut is_global = self.compare_output || action.timed != 0;
        let mut objects = [None; 3];
        match action.op {
            Op::Start => {}
            Op::Create => objects[0] = Some(Object::Numbering),
            Op::Exit | Op::Join | Op::TryJoin => objects[0] = Some(Object::End(first)),
            // These move the clock, end or interrupt other threads, or stand next to accesses that
            // no lock guards.
            Op::Quit | Op::Cancel | Op::Yield | Op::Sleep => is_global = true,
            Op::Step | Op::Enter | Op::EnterShared | Op::Leave | Op::Progress => is_global = true,
            _ => {
                objects[0] = Some(Object::Address(first));
                objects[1] = (second != 0).then_some(Object::Address(second));
            }
        }
        // Any step of an owner may end at a lock that closes a cycle, and touch what it has borrowed.
        let is_owner = || self.owned.get(&action.thread).is_some_and(|&n| n > 0);
        if self.lending && (acquires(action.op) || is_owner()) {
            objects[2] = Some(Object::Loans);
        }
        Footprint { is_global, objects }
    }

    /// The footprint of the run's next step.
    pub(super) fn take(&mut self, step: &Step) -> Footprint {
        let footprint = self.of(&step.action);
        if self.lending && matches!(step.outcome, Outcome::Done | Outcome::Borrowed) {
            let owned = self.owned.entry(step.action.thread).or_default();
            if acquires(step.action.op) {
                *owned += 1;
            } else if releases(step.action.op) {
                *owned = owned.saturating_sub(1);
            }
        }
        footprint
    }
}

fn acquires(op: Op) -> bool {
    matches!(
        op,
        Op::Lock | Op::TryLock | Op::Read | Op::TryRead | Op::Write | Op::TryWrite | Op::Once
    )
}

fn releases(op: Op) -> bool {
    matches!(op, Op::Unlock | Op::Wait | Op::OnceDone)
}

/// Finds what a thread was about to do at any point of a run.
pub(super) struct Pending<'a> {
    run: &'a Run,
    /// The indices of each thread's steps.
    steps: Vec<Vec<usize>>,
    /// The index of the step that created each thread.
    creators: Vec<Option<usize>>,
}

impl<'a> Pending<'a> {
    pub(super) fn new(run: &'a Run) -> Self {
        let count = thread_count(run);
        let (mut steps, mut creators) = (vec![Vec::new(); count], vec![None; count]);
        for (index, step) in run.steps.iter().enumerate() {
            steps[usize::from(step.action.thread)].push(index);
            if let Some(creator) = created(step).and_then(|new| creators.get_mut(new)) {
                *creator = Some(index);
            }
        }
        Self {
            run,
            steps,
            creators,
        }
    }

    /// The action of `thread` before step `index`, if it was alive.
    pub(super) fn of(&self, thread: Thread, index: usize) -> Option<&'a Action> {
        if self.creator(thread).is_some_and(|creator| creator >= index) {
            return None;
        }
        match self.next_step(thread, index) {
            Some(next) => Some(&self.run.steps[next].action),
            None => self.run.waiting.iter().find(|a| a.thread == thread),
        }
    }

    /// The actions of all threads before step `index`.
    pub(super) fn all(&self, index: usize) -> impl Iterator<Item = &'a Action> {
        (0..self.steps.len()).filter_map(move |thread| self.of(thread as Thread, index))
    }

    /// The choice of `thread` instead of step `index`.
    pub(super) fn choice(&self, thread: Thread, index: usize) -> Option<Choice> {
        let op = self.of(thread, index)?.op;
        Some(Choice { thread, op })
    }

    /// The run's choices before step `index`, and then that of `thread`.
    pub(super) fn branch(&self, thread: Thread, index: usize) -> Option<Vec<Choice>> {
        let mut choices = choices(&self.run.steps[..index]);
        choices.push(self.choice(thread, index)?);
        Some(choices)
    }

    /// The first step of `thread` from `index` on.
    pub(super) fn next_step(&self, thread: Thread, index: usize) -> Option<usize> {
        let steps = self.steps.get(usize::from(thread))?;
        steps.get(steps.partition_point(|&i| i < index)).copied()
    }

    pub(super) fn creator(&self, thread: Thread) -> Option<usize> {
        *self.creators.get(usize::from(thread))?
    }
}

/// The number of the thread that `step` created.
pub(super) fn created(step: &Step) -> Option<usize> {
    let new = step.action.objects[0] as usize;
    (step.action.op == Op::Create && step.outcome == Outcome::Done && new != 0).then_some(new)
}

pub(super) fn thread_count(run: &Run) -> usize {
    let actions = run.steps.iter().map(|step| &step.action);
    let last = actions.chain(&run.waiting).map(|a| a.thread).max();
    usize::from(last.unwrap_or(0)) + 1
}
