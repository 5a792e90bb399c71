//! Finding where a program has left its plan.

use std::collections::HashMap;

use super::flaw::{causes, wait};
use super::scene::{deed, is_marker};
use super::{Object, Plan, PlannedStep, Scene, describe_ending};
use crate::{Choice, Ending, Halt, Op};

/// The first step of a plan that a run did not take.
#[derive(Debug, PartialEq, Eq)]
pub struct Divergence {
    /// Its index, which is also the number of steps that the run followed.
    pub index: usize,
    /// Lines that say what the plan has there, and what happened instead.
    pub account: Vec<String>,
}

impl Plan {
    /// Where the run left the plan, if it did. Source lines play no part in this.
    pub fn divergence(&self, scene: &Scene) -> Option<Divergence> {
        let mut pairs = Pairs::default();
        let mut taken = scene.run.steps.iter().zip(&scene.steps).zip(&self.steps);
        let differs = taken.position(|((step, detail), planned)| {
            Choice::from(step) != planned.choice || !pairs.agree(planned, detail.object.as_ref())
        });
        let index = differs.unwrap_or(scene.steps.len());
        let planned = self.planned(index, scene.run.ending)?;
        let Choice { thread, op } = planned.choice;
        let mut account = vec![format!(
            "The plan has thread {thread} do: {}",
            deed(op, planned.object.as_ref())
        )];
        account.extend(match differs {
            Some(_) => {
                let (action, detail) = (scene.action(index), &scene.steps[index]);
                let other = if action.op == op {
                    "uses a different object"
                } else {
                    "does"
                };
                vec![format!(
                    "Instead, thread {} {other}: {}{}",
                    action.thread,
                    detail.deed(action.op),
                    detail.at()
                )]
            }
            None => obstacle(planned, scene, &mut pairs),
        });
        Some(Divergence { index, account })
    }

    /// The step that the plan has at `index`, if need be in a later round of its cycle.
    fn planned(&self, index: usize, ending: Ending) -> Option<&PlannedStep> {
        self.steps.get(index).or_else(|| {
            let start = self
                .cycle_start
                .filter(|_| ending == Ending::Halted(Halt::Diverged))?;
            let cycle = self.steps.get(start..)?;
            cycle.get((index - start).checked_rem(cycle.len())?)
        })
    }
}

/// Why the run ended before this step.
fn obstacle(planned: &PlannedStep, scene: &Scene, pairs: &mut Pairs) -> Vec<String> {
    let Choice { thread, op } = planned.choice;
    if !matches!(
        scene.run.ending,
        Ending::Halted(Halt::Diverged | Halt::Deadlock)
    ) {
        return vec![format!(
            "Instead, the run ended early. {}",
            describe_ending(scene)
        )];
    }
    let mut waiting = scene.run.waiting.iter().zip(&scene.waiting);
    let Some((action, detail)) = waiting.find(|(action, _)| action.thread == thread) else {
        let has_run = scene
            .run
            .steps
            .iter()
            .any(|step| step.action.thread == thread);
        let fate = if has_run {
            "has ended"
        } else {
            "does not exist"
        };
        return vec![format!("Instead, thread {thread} {fate}.")];
    };
    let next = format!("{}{}", detail.deed(action.op), detail.at());
    if action.op != op {
        return vec![format!("Instead, thread {thread} is about to do: {next}")];
    }
    if !pairs.agree(planned, detail.object.as_ref()) {
        return vec![format!(
            "Instead, thread {thread} uses a different object: {next}"
        )];
    }
    let mut lines = vec![format!(
        "Instead, thread {thread} cannot go on: it {}",
        wait(action, detail)
    )];
    lines.extend(
        causes(scene, action)
            .iter()
            .map(|cause| format!("  {cause}")),
    );
    lines
}

/// Which of the run's objects stands for which of the plan's. A rebuild may move an object within
/// its variable, or strip its name, but two objects never become one, nor one two.
#[derive(Default)]
struct Pairs {
    found: HashMap<Object, Object>,
    planned: HashMap<Object, Object>,
}

impl Pairs {
    fn agree(&mut self, step: &PlannedStep, found: Option<&Object>) -> bool {
        let op = step.choice.op;
        match (step.object.as_ref(), found) {
            (planned, found) if is_marker(op) => planned == found,
            _ if op == Op::Create => true,
            (Some(Object::Named(one)), Some(Object::Named(other)))
                if variable(one) != variable(other) =>
            {
                false
            }
            (Some(planned), Some(found)) if !matches!(found, Object::Thread(_)) => {
                self.found
                    .entry(planned.clone())
                    .or_insert_with(|| found.clone())
                    == found
                    && self
                        .planned
                        .entry(found.clone())
                        .or_insert_with(|| planned.clone())
                        == planned
            }
            (planned, found) => planned == found,
        }
    }
}

/// A name without its offset, and without the number that a compiler gives to a local static.
fn variable(name: &str) -> &str {
    let name = name.rsplit_once("+0x").map_or(name, |(name, _)| name);
    match name.rsplit_once('.') {
        Some((stem, number)) if number.parse::<u32>().is_ok() => stem,
        _ => name,
    }
}
