//! Repeating a run, to learn what a search has no time to record.

use std::fs;

use super::Scene;
use crate::{Choice, Ending, Order, Program, Run, Runner, Setup};

impl Scene {
    /// Repeats a run that was made under `setup`, for the callers of its steps and the modules of its
    /// process. The scene's run has that process, if it was left stopped.
    /// A run that cannot be repeated is shown with what it has.
    pub fn retake(runner: &mut Runner, mut run: Run, setup: Setup) -> Self {
        let length = run.steps.len() as u32;
        // After its last step, such a run would not stop, so it is stopped before.
        let stops_early = matches!(run.ending, Ending::Strayed(..) | Ending::Exited(0));
        let order = Order {
            choices: run.steps.iter().map(Choice::from).collect(),
            setup: Setup {
                most_steps: length.saturating_sub(stops_early.into()),
                unwinds: true,
                stop_at_flaw: true,
                ..setup
            },
        };
        let again = (length > 0 || !stops_early)
            .then(|| runner.run(&order).ok())
            .flatten();
        let stopped = again.as_ref().and_then(|again| again.stopped);
        // Only the process itself has what it has loaded or become since it was forked.
        let maps = stopped.and_then(|process| fs::read(format!("/proc/{process}/maps")).ok());
        let maps = maps.filter(|maps| !maps.is_empty());
        if let Some(again) = again {
            copy_sites(&again, &mut run);
        }
        run.stopped = stopped;
        match maps {
            Some(maps) => Self::new(run, &String::from_utf8_lossy(&maps)),
            None => Self::new(run, runner.maps()),
        }
    }
}

fn copy_sites(from: &Run, to: &mut Run) {
    let known = from.steps.iter().map(|step| &step.action);
    let shared = from.steps.len().min(to.steps.len());
    let (taken, rest) = to.steps.split_at_mut(shared);
    let pairs = known.zip(taken.iter_mut().map(|step| &mut step.action));
    let unfinished = rest
        .iter_mut()
        .take(1)
        .map(|step| &mut step.action)
        .chain(&mut to.waiting);
    let waiting = unfinished.filter_map(|action| {
        Some((
            from.waiting.iter().find(|it| it.thread == action.thread)?,
            action,
        ))
    });
    for (source, action) in pairs.chain(waiting) {
        if (source.thread, source.op) == (action.thread, action.op) {
            action.sites = source.sites;
        }
    }
}
