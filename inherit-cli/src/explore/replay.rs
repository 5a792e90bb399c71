//! `inherit replay`.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use inherit_explore::plan::{self, Plan, Scene};
use inherit_explore::search::{self, Flaw};
use inherit_explore::{Ending, Run};
use inherit_report::printable;
use rustix::process::{Pid, test_kill_process};

use super::{Interruption, Status, dismiss, print, start, stopped_process};
use crate::arguments::ReplayArguments;

/// How often we look whether the stopped process is still there.
const POLL: Duration = Duration::from_millis(50);

pub fn replay(arguments: &ReplayArguments) -> Result<Status> {
    let plan = read(&arguments.plan)?;
    let mut runner = start(&arguments.subject, plan.patience)?;
    let interruption = Interruption::watch()?;
    let order = plan.order();
    let (run, flaw) = search::replay(&mut runner, &order, plan.cycle_start)?;
    let flaw = plan.judge(&run, flaw);
    let scene = Scene::retake(&mut runner, run, order.setup);

    let (status, mut paragraphs) = judge(&plan, &scene, flaw.as_ref());
    paragraphs.insert(2, plan::describe_output(&scene.run));
    let stopped =
        stopped_process(&scene).filter(|_| arguments.stop && matches!(status, Status::Flaw));
    if arguments.stop {
        paragraphs.push(stop_advice(stopped));
    }
    print(&paragraphs)?;
    match stopped {
        Some(process) if await_end(process, &interruption) => {}
        _ => dismiss(&mut runner, &scene),
    }
    Ok(status)
}

/// Whether the process has gone by itself.
fn await_end(process: Pid, interruption: &Interruption) -> bool {
    while !interruption.has_come() {
        if test_kill_process(process).is_err() {
            return true;
        }
        thread::sleep(POLL);
    }
    false
}

fn read(path: &Path) -> Result<Plan> {
    let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
    Plan::read(BufReader::new(file)).with_context(|| path.display().to_string())
}

/// The status, and three paragraphs: the verdict, the steps, and what came of them.
fn judge(plan: &Plan, scene: &Scene, flaw: Option<&Flaw>) -> (Status, Vec<Vec<String>>) {
    let length = plan::counted(plan.steps.len() as u64, "step");
    if let Some(divergence) = plan.divergence(scene) {
        let headline = format!("the program left the plan at step {}", divergence.index + 1);
        let steps = plan::list_steps(scene, divergence.index, None);
        return (
            Status::CouldNotRun,
            vec![vec![headline], steps, divergence.account],
        );
    }
    let steps = plan::list_steps(scene, scene.steps.len(), flaw);
    let Some(flaw) = flaw else {
        let (status, verdict) = match scene.run {
            Run {
                ending: Ending::Strayed(..),
                ..
            } => (Status::CouldNotRun, "could not finish the run"),
            _ => (Status::NoFlaw, "no flaw found"),
        };
        let headline = format!("{verdict}: the program followed the plan's {length}");
        return (
            status,
            vec![vec![headline], steps, vec![plan::describe_ending(scene)]],
        );
    };
    let name = plan::flaw_name(flaw, &scene.run);
    let mut verdict = vec![format!("{name}: the program followed the plan's {length}")];
    if name != plan.flaw {
        verdict.push(format!(
            "The plan was saved for another flaw: {}.",
            printable(&plan.flaw)
        ));
    }
    (
        Status::Flaw,
        vec![verdict, steps, plan::describe_flaw(flaw, scene, false)],
    )
}

fn stop_advice(stopped: Option<Pid>) -> Vec<String> {
    let Some(process) = stopped else {
        return vec!["There is no process to stop at a flaw.".into()];
    };
    vec![
        format!(
            "Process {process} is stopped at the flaw, until it ends or you press Ctrl-C. In another terminal:"
        ),
        format!("  gdb -p {process}"),
    ]
}
