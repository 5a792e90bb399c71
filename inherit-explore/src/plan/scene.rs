//! A run in the user's terms: names for its objects, and lines for its calls.

use std::collections::HashMap;

use inherit_report::{AddressSpace, Call};
use inherit_trace::SITE_DEPTH;

use super::Object;
use crate::{Action, Op, Outcome, Run, Thread};

/// What an object without a symbol may be called.
pub(super) const KINDS: [&str; 6] = [
    "mutex",
    "rwlock",
    "condition",
    "once",
    "semaphore",
    "barrier",
];

/// A run, with a [`Detail`] for each of its actions.
pub struct Scene {
    /// The run.
    pub run: Run,
    /// One for each of its steps.
    pub steps: Vec<Detail>,
    /// One for each action that was waiting at its end.
    pub waiting: Vec<Detail>,
    /// The steps that took the locks which are held at the end.
    held: Vec<usize>,
    /// Who lent the lock, by the step that borrowed it.
    lenders: HashMap<usize, Thread>,
}

/// The names behind an action's addresses.
#[derive(Clone, Debug)]
pub struct Detail {
    /// What it acts on.
    pub object: Option<Object>,
    /// Where the user's code asks for it.
    pub call: Option<Call>,
}

impl Scene {
    /// `maps` is the text of `/proc/PID/maps` for the run's process.
    pub fn new(run: Run, maps: &str) -> Self {
        let mut names = Names {
            space: AddressSpace::new(maps),
            objects: HashMap::new(),
            counts: HashMap::new(),
            calls: HashMap::new(),
        };
        let mut detail = |action: &Action| Detail {
            object: names.object(&run, action),
            call: names.call(action),
        };
        let mut scene = Self {
            steps: run.steps.iter().map(|step| detail(&step.action)).collect(),
            waiting: run.waiting.iter().map(detail).collect(),
            held: Vec::new(),
            lenders: HashMap::new(),
            run,
        };
        (0..scene.steps.len()).for_each(|index| scene.follow_holds(index));
        scene
    }

    /// The steps by which threads hold this lock, section or initialisation at the end.
    pub(super) fn holds(&self, object: u64) -> impl DoubleEndedIterator<Item = usize> {
        let held = self.held.iter().copied();
        held.filter(move |&index| self.action(index).objects[0] == object)
    }

    pub(super) fn action(&self, index: usize) -> &Action {
        &self.run.steps[index].action
    }

    /// What is remarkable about a step.
    pub(super) fn marks(&self, index: usize) -> Vec<String> {
        let step = &self.run.steps[index];
        let before = index.checked_sub(1).map(|it| self.action(it).thread);
        let preemption = step.preempts().then(|| match before {
            Some(other) if other != step.action.thread && step.free.contains(other) => {
                format!("preempts thread {other}")
            }
            _ => "preempts".to_owned(),
        });
        let outcome = match (step.outcome, self.lenders.get(&index)) {
            (Outcome::Done, _) => None,
            (_, Some(lender)) => Some(format!("borrowed from thread {lender}")),
            (outcome, None) => Some(outcome.name().replace('-', " ")),
        };
        preemption.into_iter().chain(outcome).collect()
    }

    fn follow_holds(&mut self, index: usize) {
        let step = self.run.steps[index];
        let Action {
            thread,
            objects,
            op,
            ..
        } = step.action;
        if step.outcome == Outcome::Borrowed {
            let owners = self.holds(objects[0]).map(|it| self.action(it).thread);
            let lender = owners.rev().find(|&owner| owner != thread);
            self.lenders.extend(lender.map(|lender| (index, lender)));
        } else if step.outcome != Outcome::Done {
            return;
        }
        let released = match op {
            Op::Lock | Op::TryLock | Op::Read | Op::TryRead | Op::Write | Op::TryWrite => None,
            Op::Enter | Op::EnterShared => None,
            Op::Once if self.holds(objects[0]).next().is_none() => None,
            Op::Unlock | Op::Leave | Op::OnceDone => Some(objects[0]),
            Op::Wait => Some(objects[1]),
            _ => return,
        };
        let Some(object) = released else {
            return self.held.push(index);
        };
        // A thread may unlock a plain mutex that another has locked.
        let own = self
            .holds(object)
            .rfind(|&it| self.action(it).thread == thread);
        let hold = own.or_else(|| self.holds(object).next_back());
        self.held.retain(|&it| Some(it) != hold);
    }
}

impl Detail {
    /// The operation with its object, as in `lock mutex 2`.
    pub(super) fn deed(&self, op: Op) -> String {
        deed(op, self.object.as_ref())
    }

    /// `file:line in function`, as far as that is known.
    pub(super) fn place(&self) -> String {
        match &self.call {
            Some(Call {
                function: Some(function),
                location,
                ..
            }) => format!("{location} in {function}"),
            Some(call) => call.location.clone(),
            None => String::new(),
        }
    }

    /// ` at file:line in function`, or nothing.
    pub(super) fn at(&self) -> String {
        self.call
            .as_ref()
            .map_or_else(String::new, |_| format!(" at {}", self.place()))
    }
}

pub(super) fn deed(op: Op, object: Option<&Object>) -> String {
    match object {
        Some(object) => format!("{} {object}", op.name()),
        None => op.name().to_owned(),
    }
}

/// Whether the operation's object is the label that the program gave it.
pub(super) fn is_marker(op: Op) -> bool {
    matches!(op, Op::Step | Op::Enter | Op::EnterShared | Op::Leave)
}

struct Names {
    space: AddressSpace,
    /// The kind of thing that was last seen at an address, and its name.
    objects: HashMap<u64, (&'static str, Object)>,
    counts: HashMap<&'static str, u32>,
    calls: HashMap<[u64; SITE_DEPTH], Option<Call>>,
}

impl Names {
    fn object(&mut self, run: &Run, action: &Action) -> Option<Object> {
        let [mutex, rwlock, condition, once, semaphore, barrier] = KINDS;
        let address = action.objects[0];
        let known = self.objects.get(&address);
        let kind = match action.op {
            Op::Start | Op::Exit | Op::Quit | Op::Yield | Op::Sleep | Op::Progress => return None,
            Op::Step | Op::Enter | Op::EnterShared | Op::Leave => {
                return run.label(action).map(|label| Object::Named(label.into()));
            }
            // The thread has no number until it has been created.
            Op::Create if address == 0 => return None,
            Op::Create | Op::Join | Op::TryJoin | Op::Cancel => {
                let thread = Thread::try_from(address).ok();
                return thread
                    .filter(|&it| usize::from(it) < inherit_trace::MOST_THREADS)
                    .map(Object::Thread);
            }
            Op::Unlock if known.is_some_and(|(kind, _)| *kind == rwlock) => rwlock,
            Op::Lock | Op::TryLock | Op::Unlock => mutex,
            Op::Read | Op::TryRead | Op::Write | Op::TryWrite | Op::Queue => rwlock,
            Op::Wait | Op::Wake | Op::Signal | Op::Broadcast => condition,
            Op::Once | Op::OnceDone => once,
            Op::Down | Op::TryDown | Op::Up => semaphore,
            Op::Barrier | Op::Pass => barrier,
        };
        if let Some((_, name)) = known.filter(|(known, _)| *known == kind) {
            return Some(name.clone());
        }
        let name = self
            .space
            .variable(address)
            .map(Object::Named)
            .unwrap_or_else(|| {
                let count = self.counts.entry(kind).or_default();
                *count += 1;
                Object::Numbered(kind, *count)
            });
        self.objects.insert(address, (kind, name.clone()));
        Some(name)
    }

    fn call(&mut self, action: &Action) -> Option<Call> {
        let call = self.calls.entry(action.sites);
        call.or_insert_with(|| self.space.own_call(&action.sites))
            .clone()
    }
}
