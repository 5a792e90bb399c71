//! Taking one step: who is enabled, who is chosen, and what comes of it.

use std::collections::BTreeSet;

use inherit_trace::{Action, Halt, MOST_THREADS, Op, Outcome, SITE_DEPTH, Step, Thread, Threads};

use crate::clock::Clock;
use crate::model::{Model, Pending, Reply};
use crate::policy::Chooser;
use crate::record::Record;
use crate::state::Declared;

pub(crate) struct Scheduler {
    pub(crate) model: Model,
    pub(crate) clock: Clock,
    pub(crate) declared: Declared,
    pub(crate) record: Record,
    chooser: Chooser,
    seen: BTreeSet<u64>,
}

/// Who could take the next step.
struct Options {
    /// With no more time passing.
    runnable: Threads,
    /// By the earliest timer.
    timers: Threads,
    /// Those timers, if they would preempt.
    early: Threads,
}

impl Scheduler {
    pub(crate) fn new(record: Record) -> Self {
        Self {
            model: Model::new(record.setup.lending),
            clock: Clock::new(record.setup.most_delay),
            declared: Declared::default(),
            chooser: Chooser::new(record.setup.policy),
            seen: BTreeSet::new(),
            record,
        }
    }

    pub(crate) fn arrive(
        &mut self,
        thread: Thread,
        pending: Pending,
        sites: [u64; SITE_DEPTH],
        label: u16,
    ) {
        let (op, objects) = pending.request.describe(thread);
        let timed = pending.deadline.is_some().into();
        self.record.arrive(Action {
            objects,
            sites,
            thread,
            label,
            op,
            timed,
        });
        self.model.arrive(thread, pending);
    }

    fn options(&self) -> Options {
        let (mut runnable, mut timers, mut earliest) = (Threads::NONE, Threads::NONE, u64::MAX);
        for (thread, pending) in self.model.unpinned() {
            // The end of time never comes.
            let deadline = pending.deadline.unwrap_or(u64::MAX);
            if deadline <= self.clock.now() || self.model.can_go_on(thread) {
                runnable.insert(thread);
            } else if deadline < earliest {
                (timers, earliest) = (Threads::from_iter([thread]), deadline);
            } else if deadline == earliest && deadline != u64::MAX {
                timers.insert(thread);
            }
        }
        let is_near = self.clock.may_fire_early(earliest);
        // One yield must not set off a distant watchdog. Where states are compared, though, the
        // options must not depend on a count.
        let is_idle = self.chooser.have_yielded(runnable)
            && (is_near || !self.declared.is_empty() || self.chooser.are_spinning(runnable));
        if !is_idle && !is_near {
            timers = Threads::NONE;
        }
        let early = if is_idle { Threads::NONE } else { timers };
        Options {
            runnable,
            timers,
            early,
        }
    }

    /// Takes a step, and says who is to run on from it. `None` if every thread has ended.
    pub(crate) fn step(&mut self) -> Option<(Thread, Reply)> {
        if self.model.threads.have_all_ended() {
            return None;
        }
        let Options {
            runnable,
            timers,
            early,
        } = self.options();
        let enabled = runnable | timers;
        let free = self.chooser.free(enabled - early, runnable);
        let given = self.record.choice();
        let thread = self.choose(enabled, free, early);
        let (action, state) = (self.record.pending(thread), self.state());
        let mut step = Step {
            action,
            enabled,
            free,
            state,
            outcome: Outcome::Done,
        };
        let watches = self.record.setup.halts_at_repeat && state != 0;
        if watches && !self.seen.insert(state) && given.is_none() {
            self.record.push(step);
            self.record.halt(Halt::Repeated);
        }
        if action.op == Op::Create {
            if self.model.threads.count() == MOST_THREADS {
                self.record.refuse("it creates more than 255 threads");
            }
            step.action.objects[0] = self.model.threads.count() as u64;
        }
        let fired = self
            .model
            .deadline(thread)
            .filter(|_| timers.contains(thread));
        if let Some(deadline) = fired {
            self.clock.fire(deadline, !runnable.is_empty());
        }
        let reply = self.model.perform(thread);
        step.outcome = reply.outcome;
        self.record.push(step);
        if self.model.sections.is_violated() {
            self.record.halt(Halt::Exclusion);
        }
        self.chooser.observe(&step, fired.is_some());
        Some((thread, reply))
    }

    /// Ends the run if there is no step to take.
    fn choose(&mut self, enabled: Threads, free: Threads, early: Threads) -> Thread {
        let record = &self.record;
        if enabled.is_empty() {
            record.halt(Halt::Deadlock);
        } else if record.steps() >= record.setup.most_steps {
            record.halt(Halt::StepLimit);
        }
        let thread = match record.choice() {
            Some(given) => Some(given.thread)
                .filter(|&it| enabled.contains(it) && record.pending(it).op == given.op),
            None => self.chooser.choose(enabled, free, early),
        };
        thread.unwrap_or_else(|| record.halt(Halt::Diverged))
    }

    fn state(&mut self) -> u64 {
        if self.declared.is_empty() {
            return 0;
        }
        let mut digest = self.declared.digest();
        self.model.digest(&mut digest);
        for (thread, _) in self.model.waiting() {
            let action = self.record.pending(thread);
            let label = self.record.label_text(action.label);
            digest.add(
                "action",
                action.objects[0],
                (thread, action.op, action.timed, action.sites[0], label),
            );
            digest.add("second object", action.objects[1], thread);
        }
        digest.finish()
    }
}
