//! Which choices are fair, and which one is made when none is given.

use std::collections::BTreeSet;

use inherit_trace::{Op, Outcome, Policy, Step, Thread, Threads};

/// A thread that has taken so many steps in a row yields, since it may be polling under a lock.
const SLICE_STEPS: u32 = 500;
/// After so many yields a thread is taken to be waiting, however far off the next timer is.
const SPINNING_YIELDS: u32 = 100;
/// How many yields the end of a slice stands for.
const SLICE_YIELDS: u32 = 25;

#[derive(Clone, Default)]
struct Standing {
    /// When it last ran, or was created.
    since: u32,
    has_yielded: bool,
    /// Since the last sign that the program gets anywhere.
    yields: u32,
    /// Those who have not had their turn since it yielded.
    defers_to: Threads,
    priority: i64,
}

pub(crate) struct Chooser {
    policy: Policy,
    random: u64,
    /// The steps at which the running thread's priority is lowered.
    changes: Vec<u32>,
    threads: Vec<Standing>,
    steps: u32,
    previous: Thread,
    /// The steps, and the places of the markers, of `previous` since another thread ran.
    slice: u32,
    markers: BTreeSet<(u64, u16)>,
}

impl Chooser {
    pub(crate) fn new(policy: Policy) -> Self {
        let mut chooser = Self {
            policy,
            random: 0,
            changes: Vec::new(),
            threads: Vec::new(),
            steps: 0,
            previous: 0,
            slice: 0,
            markers: BTreeSet::new(),
        };
        if let Policy::Random { seed, depth, steps } = policy {
            chooser.random = seed;
            chooser.changes = (1..depth).map(|_| chooser.draw() % steps.max(1)).collect();
        }
        chooser.add_thread();
        chooser
    }

    /// SplitMix64.
    fn draw(&mut self) -> u32 {
        self.random = self.random.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.random ^ self.random >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        ((mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb) >> 32) as u32
    }

    fn add_thread(&mut self) {
        let (since, priority) = (self.steps, self.draw().into());
        self.threads.push(Standing {
            since,
            priority,
            ..Standing::default()
        });
    }

    fn of(&self, thread: Thread) -> &Standing {
        &self.threads[usize::from(thread)]
    }

    pub(crate) fn have_yielded(&self, threads: Threads) -> bool {
        threads.iter().all(|thread| self.of(thread).has_yielded)
    }

    pub(crate) fn are_spinning(&self, threads: Threads) -> bool {
        threads
            .iter()
            .all(|thread| self.of(thread).yields >= SPINNING_YIELDS)
    }

    /// Those of the candidates whose choice is no preemption. Never none of some: a thread defers
    /// only to threads that last ran before it did.
    pub(crate) fn free(&self, candidates: Threads, runnable: Threads) -> Threads {
        if runnable.contains(self.previous) && !self.of(self.previous).has_yielded {
            return Threads::from_iter([self.previous]);
        }
        let is_free = |&thread: &Thread| (self.of(thread).defers_to & candidates).is_empty();
        candidates.iter().filter(is_free).collect()
    }

    /// `early` are the timers that would preempt.
    pub(crate) fn choose(
        &mut self,
        enabled: Threads,
        free: Threads,
        early: Threads,
    ) -> Option<Thread> {
        if self.policy == Policy::Stay {
            return free.iter().min_by_key(|&thread| self.of(thread).since);
        }
        // A thread of high priority would otherwise never be seen to sleep.
        let candidates = if self.draw().is_multiple_of(4) {
            enabled
        } else {
            enabled - early
        };
        candidates
            .iter()
            .max_by_key(|&thread| self.of(thread).priority)
    }

    /// Takes note of a step. `has_fired` says that a timer allowed it.
    pub(crate) fn observe(&mut self, step: &Step, has_fired: bool) {
        let (action, thread) = (&step.action, step.action.thread);
        if thread != self.previous {
            (self.previous, self.slice) = (thread, 0);
            self.markers.clear();
        }
        self.slice += 1;
        let spins = action.op == Op::Yield
            || step.outcome == Outcome::Busy
            || action.op == Op::Step && !self.markers.insert((action.sites[0], action.label));
        let yields =
            u32::from(spins) + SLICE_YIELDS * u32::from(self.slice.is_multiple_of(SLICE_STEPS));
        let is_lowered = yields > 0 || self.changes.contains(&self.steps);
        let gets_somewhere = has_fired || matches!(action.op, Op::Create | Op::Exit | Op::Progress);
        if action.op == Op::Create {
            self.add_thread();
        }
        self.steps += 1;
        for other in &mut self.threads {
            other.defers_to.remove(thread);
            if gets_somewhere {
                other.yields = 0;
            }
        }
        let own = &mut self.threads[usize::from(thread)];
        (own.since, own.has_yielded) = (self.steps, yields > 0);
        own.yields += yields;
        own.defers_to = if yields > 0 {
            step.enabled
        } else {
            Threads::NONE
        };
        own.defers_to.remove(thread);
        if is_lowered {
            own.priority = -i64::from(self.steps);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_keeps_the_turn_until_it_repeats_a_marker() {
        let (mut chooser, both) = (Chooser::new(Policy::Stay), Threads::from_iter([0, 1]));
        for (op, next) in [(Op::Create, 0), (Op::Step, 0), (Op::Step, 1)] {
            let mut step = Step {
                enabled: both,
                ..Step::default()
            };
            step.action.op = op;
            chooser.observe(&step, false);
            assert_eq!(chooser.free(both, both), Threads::from_iter([next]));
        }
    }
}
