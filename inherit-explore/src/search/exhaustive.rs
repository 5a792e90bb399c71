//! One schedule for each order of the dependent steps, with no bound on preemptions.
//!
//! This is dynamic partial-order reduction with source sets and sleep sets: depth first, it tries
//! another thread at a point only where a run has shown a race, two dependent steps that nothing else
//! orders. It proves small programs correct in far fewer runs than the bounded search, but shows
//! nothing until it has finished.

use super::conflict::{Conflicts, Footprint, Object, Pending, thread_count};
use super::{Phase, Strategy, following};
use crate::{Action, Choice, Ending, Op, Order, Run, Thread, Threads};

/// It gives up at a run with more steps: there would be too many orders, and races take cubic time.
const MOST_STEPS: usize = 1000;
/// It also gives up at a run so many times as long as the first, which a spin loop leads to.
const MOST_GROWTH: usize = 8;

/// A point of the current run.
struct Point {
    chosen: Choice,
    enabled: Vec<Choice>,
    /// The threads that must be tried here, or have been.
    wanted: Threads,
    /// Those whose step need not come next, because an equivalent order has been covered.
    asleep: Threads,
    /// Those of them whose step ends the process, and so is independent of nothing.
    ending: Threads,
}

/// A step, or an action that was left pending.
struct Event {
    action: Action,
    footprint: Footprint,
    /// For each thread, one more than the index of its last step that happens before this, or is it.
    clock: Vec<usize>,
    /// The same for the last step of any thread that this depends on.
    depends_until: usize,
}

pub(super) struct Exhaustive {
    conflicts: Conflicts,
    points: Vec<Point>,
    first_length: Option<usize>,
    has_given_up: bool,
}

impl Exhaustive {
    pub(super) fn new(conflicts: Conflicts) -> Self {
        Self {
            conflicts,
            points: Vec::new(),
            first_length: None,
            has_given_up: false,
        }
    }

    pub(super) fn is_complete(&self) -> bool {
        self.first_length.is_some() && self.points.is_empty() && !self.has_given_up
    }

    /// Adds the points of `run`, up to one where it chose a sleeping thread, and notes its races.
    fn follow(&mut self, run: &Run) {
        let mut races = Races::new(run);
        let mut conflicts = self.conflicts.clone();
        let known = self.points.len();
        let mut asleep = Threads::NONE;
        for (index, step) in run.steps.iter().enumerate() {
            let thread = step.action.thread;
            if index >= known {
                let enabled = step.enabled.iter();
                let awake = step.enabled - asleep;
                let first = awake.iter().find(|&other| other == thread);
                self.points.push(Point {
                    chosen: step.into(),
                    enabled: (enabled.filter_map(|t| races.pending.choice(t, index))).collect(),
                    wanted: first.or(awake.iter().next()).into_iter().collect(),
                    asleep,
                    ending: Threads::NONE,
                });
                if first.is_none() {
                    break;
                }
            }
            let mut footprint = conflicts.take(step);
            if index + 1 == run.steps.len() {
                footprint.is_global = true;
                self.points[index].ending.insert(thread);
            }
            let point = &self.points[index];
            let stays_asleep = |&other: &Thread| {
                let action = races.pending.of(other, index);
                action.is_some_and(|action| !conflicts.of(action).conflicts(&footprint))
            };
            asleep = ((point.asleep - point.ending).iter().filter(stays_asleep)).collect();
            let points = (index + 1 >= known).then_some(&mut self.points[..]);
            let event = races.event(step.action, footprint, points);
            races.events.push(event);
        }
        for action in races.pending.all(races.events.len()) {
            races.event(*action, conflicts.of(action), Some(&mut self.points));
        }
    }

    /// Goes back to the last point that has a thread left to try.
    fn backtrack(&mut self) {
        while let Some(point) = self.points.last_mut() {
            point.asleep.insert(point.chosen.thread);
            let left = point.wanted - point.asleep;
            if let Some(&choice) = point.enabled.iter().find(|c| left.contains(c.thread)) {
                point.chosen = choice;
                return;
            }
            self.points.pop();
        }
    }
}

impl Strategy for Exhaustive {
    fn next(&mut self) -> Option<(Phase, Order)> {
        let choices = self.points.iter().map(|point| point.chosen).collect();
        (!self.has_given_up && !self.is_complete()).then(|| (Phase::Exhaustive, following(choices)))
    }

    fn learn(&mut self, run: Option<&Run>) {
        let run = run.filter(|run| {
            let first = *self.first_length.get_or_insert(run.steps.len());
            run.ending == Ending::Exited(0)
                && run.steps.len() <= MOST_STEPS.min(MOST_GROWTH * first)
        });
        match run {
            Some(run) => {
                self.follow(run);
                self.backtrack();
            }
            None => self.has_given_up = true,
        }
    }
}

/// The happens-before order of the start of a run.
struct Races<'a> {
    run: &'a Run,
    pending: Pending<'a>,
    threads: usize,
    events: Vec<Event>,
}

impl<'a> Races<'a> {
    fn new(run: &'a Run) -> Self {
        Self {
            run,
            pending: Pending::new(run),
            threads: thread_count(run),
            events: Vec::new(),
        }
    }

    /// Whether step `index` happens before what has this clock.
    fn precedes(&self, index: usize, clock: &[usize]) -> bool {
        clock[usize::from(self.events[index].action.thread)] > index
    }

    /// Orders `action` after the events so far, and asks `points` for the reversal of each of its races.
    fn event(
        &self,
        action: Action,
        footprint: Footprint,
        mut points: Option<&mut [Point]>,
    ) -> Event {
        let thread = action.thread;
        let previous = self.events.iter().rposition(|e| e.action.thread == thread);
        let previous = previous.or(self.pending.creator(thread));
        let own = previous.map_or(vec![0; self.threads], |i| self.events[i].clock.clone());
        let mut depends_until = previous.map_or(0, |index| index + 1);
        // What is behind a race that surely can be reversed is met again in the reversed run.
        let (mut clock, mut shielded) = (own.clone(), own.clone());
        let mut rivals = Vec::new();
        for (index, other) in self.events.iter().enumerate().rev() {
            if self.precedes(index, &own) || !other.footprint.conflicts(&footprint) {
                continue;
            }
            depends_until = depends_until.max(index + 1);
            merge(&mut clock, &other.clock);
            if let Some(points) = points.as_deref_mut()
                && !self.precedes(index, &shielded)
                && !enables(&other.action, &action, &footprint)
            {
                let mut past = own.clone();
                for &rival in &rivals {
                    let rival: &Event = rival;
                    if !self.precedes(index, &rival.clock) {
                        merge(&mut past, &rival.clock);
                    }
                }
                if self.reverse(index, thread, &past, &mut points[index]) {
                    merge(&mut shielded, &other.clock);
                }
            }
            rivals.push(other);
        }
        clock[usize::from(thread)] = self.events.len() + 1;
        Event {
            action,
            footprint,
            clock,
            depends_until,
        }
    }

    /// Has `point` start a run in which `thread` acts before step `index`, after the steps in `past`.
    /// Returns whether it can act right there.
    fn reverse(&self, index: usize, thread: Thread, past: &[usize], point: &mut Point) -> bool {
        let enabled = self.run.steps[index].enabled;
        let is_next = past.iter().all(|&until| until <= index);
        let can_start = |&other: &Thread| {
            let first = self.pending.next_step(other, index);
            let first = first.and_then(|first| self.events.get(first));
            first.is_some_and(|event| event.depends_until <= index)
        };
        let mut starters: Threads = enabled.iter().filter(can_start).collect();
        starters.remove(self.events[index].action.thread);
        let needed = if is_next {
            enabled.contains(thread).then_some(thread)
        } else {
            starters.iter().find(|&t| past[usize::from(t)] > index)
        };
        if let Some(needed) = needed {
            starters.insert(needed);
            if (starters & (point.wanted | point.asleep)).is_empty() {
                point.wanted.insert(needed);
            }
        }
        is_next && needed.is_some()
    }
}

/// Whether `second` could never have been taken in the place of `first`.
fn enables(first: &Action, second: &Action, footprint: &Footprint) -> bool {
    let released = match (first.op, second.op) {
        (Op::Exit, Op::Join) | (Op::Unlock, Op::Lock) => first.objects[0],
        (Op::Wait, Op::Lock) => first.objects[1],
        _ => return false,
    };
    let may_borrow = footprint.objects().any(|object| object == Object::Loans);
    released == second.objects[0] && second.timed == 0 && !may_borrow
}

fn merge(clock: &mut [usize], other: &[usize]) {
    for (mine, &theirs) in clock.iter_mut().zip(other) {
        *mine = theirs.max(*mine);
    }
}
