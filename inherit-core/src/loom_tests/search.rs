//! Running a scene under loom, and checking that the search got where it was meant to.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

use crate::sys::memory;
use crate::sys::model::{self, Time};

thread_local! {
    static REACHED: RefCell<BTreeSet<&'static str>> = RefCell::default();
    static EXECUTIONS: Cell<u64> = const { Cell::new(0) };
}

/// Notes that this execution had `outcome`, if `happened`.
pub(super) fn note(outcome: &'static str, happened: bool) {
    if happened {
        REACHED.with_borrow_mut(|reached| reached.insert(outcome));
    }
}

/// Keeps `value` until the execution is over. It is never dropped.
pub(super) fn keep<T>(value: T) -> &'static T {
    let place = memory::map(size_of::<T>()).unwrap().cast();
    // SAFETY: the mapping is new, large enough and aligned, and lasts as long as loom's threads.
    unsafe {
        place.write(value);
        place.as_ref()
    }
}

pub(super) struct Search {
    preemptions: usize,
    time: Time,
}

impl Search {
    /// A search of executions with up to that many preemptions, plus `LOOM_EXTRA_PREEMPTIONS`.
    pub(super) fn to_depth(preemptions: usize) -> Self {
        let extra = std::env::var("LOOM_EXTRA_PREEMPTIONS").map_or(0, |n| n.parse().unwrap());
        Self {
            preemptions: preemptions + extra,
            time: Time::default(),
        }
    }

    /// See [`Time::overdue`].
    pub(super) fn overdue(mut self, overdue: bool) -> Self {
        self.time.overdue = overdue;
        self
    }

    /// See [`Time::hasty`].
    pub(super) fn hasty(mut self, hasty: bool) -> Self {
        self.time.hasty = hasty;
        self
    }

    /// See [`Time::racing_polls`].
    pub(super) fn racing_polls(mut self, count: u32) -> Self {
        self.time.racing_polls = Some(count);
        self
    }

    /// Fails unless each of `outcomes` is noted in some execution.
    pub(super) fn run(self, outcomes: &[&str], scene: impl Fn() + Send + Sync + 'static) {
        static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
        let _turn = ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner);
        let Self { preemptions, time } = self;
        let mut builder = loom::model::Builder::new();
        builder.preemption_bound = Some(preemptions);
        // Also the watchdog: loom fails an execution that takes more steps.
        builder.max_branches = 5_000;
        builder.check(move || {
            EXECUTIONS.set(EXECUTIONS.get() + 1);
            model::boot(time);
            // Empties the forest's queues, as in the child of a fork.
            crate::forest::with(|_| ());
            scene();
        });
        let (executions, reached) = (EXECUTIONS.take(), REACHED.take());
        println!("{executions} executions, {preemptions} preemptions, reached {reached:?}");
        for outcome in outcomes {
            assert!(reached.contains(outcome), "no execution reached: {outcome}");
        }
    }
}
