//! Made-up runs, and their plans.

use std::time::Duration;

use inherit_explore::plan::{Plan, Scene};
use inherit_explore::search::{Finding, Flaw, Settings};
use inherit_explore::{Action, Ending, Op, Run, Step, Thread};

/// A thread, its operation and its object.
pub type Deed = (Thread, Op, u64);

fn action(&(thread, op, object): &Deed) -> Action {
    Action {
        thread,
        op,
        objects: [object, 0],
        ..Action::default()
    }
}

pub fn run(steps: &[Deed], waiting: &[Deed], ending: Ending) -> Run {
    let step = |deed: &Deed| Step {
        action: action(deed),
        free: [deed.0].into_iter().collect(),
        ..Step::default()
    };
    Run {
        steps: steps.iter().map(step).collect(),
        waiting: waiting.iter().map(action).collect(),
        ending,
        labels: Vec::new(),
        note: String::new(),
        stdout: Vec::new(),
        stdout_hash: 0,
        stderr: Vec::new(),
        stopped: None,
    }
}

pub fn scene(run: &Run) -> Scene {
    Scene::new(run.clone(), "")
}

pub fn plan(run: &Run, flaw: Flaw) -> Plan {
    let finding = Finding {
        flaw,
        run: run.clone(),
        preemptions: 0,
    };
    Plan::new(
        &finding,
        &scene(run),
        &Settings::default(),
        Duration::from_secs(2),
    )
}
