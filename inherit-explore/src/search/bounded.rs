//! Schedules in the order of their preemptions.
//!
//! This is a search for cheapest paths, where an edge is a point of a run and the thread chosen there,
//! and a preemption costs one. Sleep sets would be unsound here, since the order that they keep may
//! cost more than the one that they skip. Skipping an *edge* that was taken before is sound: it was
//! taken at no greater cost, and leaves the same state with the same thread running, so whatever can
//! follow costs the same. The exception is the yield that the scheduler forces after hundreds of steps
//! of one thread in a row, which can come at different places in equivalent runs.

use std::collections::{HashMap, HashSet, VecDeque};
use std::rc::Rc;

use super::conflict::{Conflicts, Pending, created};
use super::{Phase, Strategy, choices, following, hash};
use crate::{Choice, Ending, Halt, Order, Outcome, Run, Step, Thread};

/// Once it has allocated so much, the search keeps only the bound that it is at. At twice that it ends.
const MOST_BYTES: usize = 64 << 20;

/// When two points are the same.
pub(super) enum Reduction {
    /// Never.
    None,
    /// If the steps before them differ only in the order of independent ones.
    Traces(Conflicts),
    /// If their declared states are.
    States,
}

/// A choice that has yet to be tried.
struct Branch {
    /// An earlier run, of which the first `index` choices come before.
    path: Rc<[Choice]>,
    index: u32,
    choice: Choice,
    point: Option<u64>,
}

pub(super) struct Bounded {
    reduction: Reduction,
    /// The branches that cost `level`, and those that cost one more.
    now: VecDeque<Branch>,
    later: VecDeque<Branch>,
    level: u32,
    limit: u32,
    /// Whether a branch was left out for the limit.
    is_limited: bool,
    has_started: bool,
    /// The index of the step at which the current run branches off.
    branched_at: usize,
    taken: HashSet<(u64, Thread)>,
    bytes: usize,
}

impl Bounded {
    pub(super) fn new(reduction: Reduction, limit: Option<u32>) -> Self {
        Self {
            reduction,
            now: VecDeque::new(),
            later: VecDeque::new(),
            level: 0,
            limit: limit.unwrap_or(u32::MAX),
            is_limited: false,
            has_started: false,
            branched_at: 0,
            taken: HashSet::new(),
            bytes: 0,
        }
    }

    /// Leaves out the schedules with more than `limit` preemptions from now on.
    pub(super) fn limit_to(&mut self, limit: u32) {
        self.limit = self.limit.min(limit);
        if self.level >= self.limit {
            self.is_limited |= !self.later.is_empty();
            self.later = VecDeque::new();
        }
    }

    fn has_finished_level(&self) -> bool {
        self.has_started && self.now.is_empty()
    }

    /// All schedules with at most so many preemptions are covered.
    pub(super) fn bound(&self) -> Option<u32> {
        match self.has_finished_level() {
            true => Some(self.level),
            false => self.level.checked_sub(1),
        }
    }

    pub(super) fn is_complete(&self) -> bool {
        self.has_finished_level() && self.later.is_empty() && !self.is_limited
    }

    /// Whether it has covered all that is within `limit`.
    pub(super) fn has_covered(&self, limit: Option<u32>) -> bool {
        self.is_complete() || limit.is_some() && self.bound() >= limit
    }

    /// How many choices it knows that it has yet to try at the current bound.
    pub(super) fn backlog(&self) -> usize {
        self.now.len()
    }

    fn is_taken(&self, point: Option<u64>, thread: Thread) -> bool {
        point.is_some_and(|point| self.taken.contains(&(point, thread)))
    }

    /// Drops the branches at the front that have been taken since they were noted.
    fn skip_taken(&mut self) {
        while (self.now.front()).is_some_and(|next| self.is_taken(next.point, next.choice.thread)) {
            self.now.pop_front();
        }
    }

    /// A name for the point before each step.
    fn points(&self, steps: &[Step]) -> Vec<Option<u64>> {
        match &self.reduction {
            Reduction::None => vec![None; steps.len()],
            Reduction::Traces(conflicts) => traces(conflicts.clone(), steps),
            Reduction::States => steps.iter().map(declared).collect(),
        }
    }

    fn branch_from(&mut self, run: &Run) {
        let (pending, points) = (Pending::new(run), self.points(&run.steps));
        let path: Rc<[Choice]> = choices(&run.steps).into();
        // The last step of such a run was not taken.
        let taken = run.steps.len() - usize::from(run.ending == Ending::Halted(Halt::Repeated));
        let first_new = self.branched_at + usize::from(self.has_started);
        for (index, step) in run.steps.iter().enumerate().skip(self.branched_at) {
            let point = points[index];
            let others = step.enabled.iter().filter(|_| index >= first_new);
            for thread in others.filter(|&other| other != step.action.thread || index == taken) {
                let choice = pending.choice(thread, index);
                let Some(choice) = choice.filter(|_| !self.is_taken(point, thread)) else {
                    continue;
                };
                let queue = if step.free.contains(thread) {
                    &mut self.now
                } else if self.level < self.limit {
                    &mut self.later
                } else {
                    self.is_limited = true;
                    continue;
                };
                queue.push_back(Branch {
                    path: path.clone(),
                    index: index as u32,
                    choice,
                    point,
                });
                self.bytes += size_of::<Branch>();
            }
            if let Some(point) = point.filter(|_| index < taken) {
                if !self.taken.insert((point, step.action.thread)) {
                    break;
                }
                self.bytes += 2 * size_of::<(u64, Thread)>();
            }
        }
        if Rc::strong_count(&path) > 1 {
            self.bytes += size_of_val(&*path);
        }
    }
}

impl Strategy for Bounded {
    fn next(&mut self) -> Option<(Phase, Order)> {
        if self.now.is_empty() && !self.later.is_empty() {
            self.now = std::mem::take(&mut self.later);
            self.level += 1;
            self.skip_taken();
        }
        if self.level > self.limit || self.bytes > 2 * MOST_BYTES {
            return None;
        }
        let mut choices = Vec::new();
        if self.has_started {
            // It stays in the queue, and the bound unfinished, until its run has come back.
            let branch = self.now.front()?;
            self.branched_at = branch.index as usize;
            choices.extend(&branch.path[..self.branched_at]);
            choices.push(branch.choice);
        }
        let phase = match self.reduction {
            Reduction::None => Phase::Unreduced(self.level),
            _ => Phase::Bounded(self.level),
        };
        Some((phase, following(choices)))
    }

    fn learn(&mut self, run: Option<&Run>) {
        self.now.pop_front();
        if let Some(run) = run {
            self.branch_from(run);
        }
        self.has_started = true;
        self.skip_taken();
        if self.bytes > MOST_BYTES {
            self.limit_to(self.level);
        }
    }
}

/// A name for the declared state before `step`. Who is enabled stands in for the timers, which it lacks.
pub(super) fn declared(step: &Step) -> Option<u64> {
    (step.state != 0).then(|| hash((step.state, step.enabled)))
}

/// For each step, a hash of the steps before it that does not depend on the order of independent ones.
///
/// A step's name is made of the names of those that it directly depends on. Addresses stay out, since
/// they can differ between equivalent runs.
fn traces(mut conflicts: Conflicts, steps: &[Step]) -> Vec<Option<u64>> {
    let (mut of_thread, mut of_object) = (HashMap::new(), HashMap::new());
    let (mut sum, mut last_global) = (0_u64, 0);
    let point_before = |step: &Step| {
        let (footprint, thread) = (conflicts.take(step), usize::from(step.action.thread));
        // A failed try yields, and so changes which later choices are free.
        let is_global = footprint.is_global || step.outcome == Outcome::Busy;
        let mut name = hash((
            (thread, step.action.op, step.outcome, of_thread.get(&thread)),
            if is_global { sum } else { last_global },
        ));
        for object in footprint.objects() {
            name = hash((name, of_object.get(&object)));
        }
        of_object.extend(footprint.objects().map(|object| (object, name)));
        of_thread.insert(thread, name);
        of_thread.extend(created(step).map(|new| (new, name)));
        if is_global {
            last_global = name;
        }
        let point = sum;
        sum = sum.wrapping_add(name);
        Some(point)
    };
    steps.iter().map(point_before).collect()
}
