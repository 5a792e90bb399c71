//! `inherit explore`.

use std::io::{self, IsTerminal};
use std::ops::ControlFlow;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use inherit_explore::plan::{self, Plan, Scene};
use inherit_explore::search::{self, Finding, Phase, Progress, Settings, Verdict};
use inherit_explore::{Ending, Halt, Order, Program, Run, RunError, Runner};

use super::destination::Destination;
use super::{Interruption, Status, dismiss, print, shell_word, start};
use crate::arguments::{ExploreArguments, Subject};

/// How many places at which threads strayed a verdict gives.
const MOST_STRAYS: usize = 8;
const BAR_LENGTH: u64 = 1000;

pub fn search(arguments: &ExploreArguments) -> Result<Status> {
    let subject = &arguments.subject;
    let destination = arguments
        .plan
        .as_deref()
        .map(|path| Destination::check(path, subject));
    let destination = destination.transpose()?;
    let settings = settings(arguments);
    let mut program = Observed {
        runner: start(subject, arguments.patience)?,
        has_ended: false,
    };
    let interruption = Interruption::watch()?;
    let bar = progress_bar(arguments.quiet)?;
    let verdict = search::explore(&mut program, &settings, &mut |progress| {
        show_progress(&bar, progress, &settings);
        if interruption.has_come() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    })?;
    drop(bar);

    let Some(finding) = &verdict.finding else {
        return report_nothing(&mut program, &verdict, &settings, interruption.has_come());
    };
    let scene = Scene::retake(
        &mut program.runner,
        finding.run.clone(),
        plan::setup(&settings),
    );
    dismiss(&mut program.runner, &scene);
    drop(program);
    let plan = Plan::new(finding, &scene, &settings, arguments.patience);
    let saved = destination
        .map(|it| it.save(&plan).map(|()| it.path))
        .transpose();
    print(&[
        vec![headline(&plan, finding, &verdict)],
        plan::list_steps(&scene, scene.steps.len(), Some(&finding.flaw)),
        plan::describe_flaw(&finding.flaw, &scene, true),
        saved
            .as_ref()
            .map_or_else(|_| Vec::new(), |path| advice(*path, subject)),
    ])?;
    saved.map(|_| Status::Flaw)
}

fn settings(arguments: &ExploreArguments) -> Settings {
    Settings {
        time: arguments.time,
        runs: arguments.runs,
        preemptions: arguments.preemptions,
        seed: arguments.seed,
        lending: arguments.lend,
        compare_output: arguments.compare_output,
        most_delay: arguments.max_delay,
        most_steps: arguments.max_steps,
    }
}

/// Keeps what a verdict must say of the runs, beyond their coverage.
struct Observed {
    runner: Runner,
    /// Whether any run came to its end, or back to a state, under the scheduler's control.
    has_ended: bool,
}

impl Program for Observed {
    fn run(&mut self, order: &Order) -> Result<Run, RunError> {
        let run = self.runner.run(order)?;
        self.has_ended |= !matches!(
            run.ending,
            Ending::Strayed(..)
                | Ending::Halted(Halt::StepLimit | Halt::Diverged | Halt::Unsupported)
        );
        Ok(run)
    }
}

fn progress_bar(is_quiet: bool) -> Result<ProgressBar> {
    if is_quiet || !io::stderr().is_terminal() {
        return Ok(ProgressBar::hidden());
    }
    let style = ProgressStyle::with_template("[{bar:24}] {elapsed:>3}  {prefix}  {wide_msg}")?;
    let bar = ProgressBar::new(BAR_LENGTH).with_style(style.progress_chars("=> "));
    bar.enable_steady_tick(Duration::from_millis(100));
    Ok(bar.with_finish(ProgressFinish::AndClear))
}

/// The bar shows how much of the nearer limit is used.
fn show_progress(bar: &ProgressBar, progress: &Progress, settings: &Settings) {
    if bar.is_hidden() {
        return;
    }
    let of_runs = settings
        .runs
        .map_or(0.0, |most| progress.runs as f64 / most as f64);
    let share = progress
        .elapsed
        .div_duration_f64(settings.time)
        .max(of_runs);
    bar.set_position((share * BAR_LENGTH as f64) as u64);
    bar.set_prefix(plan::counted(progress.runs, "schedule"));
    // The other phases take turns with this one, too quickly to be read.
    if let Phase::Bounded(bound) = progress.phase {
        bar.set_message(format!("at {}", plan::counted(bound.into(), "preemption")));
    }
}

fn headline(plan: &Plan, finding: &Finding, verdict: &Verdict) -> String {
    format!(
        "{}: a plan of {} with {}{}, found after {}",
        plan.flaw,
        plan::counted(plan.steps.len() as u64, "step"),
        plan::counted(finding.preemptions.into(), "preemption"),
        if plan.lending { " and lending on" } else { "" },
        plan::describe_effort(verdict)
    )
}

fn advice(saved: Option<&Path>, subject: &Subject) -> Vec<String> {
    let Some(path) = saved else {
        return vec![
            "To save this plan for `inherit replay`, search again with --plan FILE.".into(),
        ];
    };
    let mut words = vec![shell_word(path)];
    if let Some(input) = &subject.input {
        words.extend(["--input".into(), shell_word(input)]);
    }
    words.push("--".into());
    words.extend(subject.command.iter().map(shell_word));
    vec![
        "The plan is saved. To repeat it:".into(),
        format!("  inherit replay {}", words.join(" ")),
    ]
}

fn report_nothing(
    program: &mut Observed,
    verdict: &Verdict,
    settings: &Settings,
    is_interrupted: bool,
) -> Result<Status> {
    let (reach, details) = plan::describe_coverage(&verdict.coverage, settings);
    let (headline, status) = if program.has_ended {
        (format!("no flaw found: {reach}"), Status::NoFlaw)
    } else {
        let headline = "could not explore: no run came to an end under the scheduler's control";
        (headline.to_owned(), Status::CouldNotRun)
    };
    let effort = plan::describe_effort(verdict);
    let end = if is_interrupted {
        ", and was interrupted"
    } else {
        ""
    };
    let mut lines = vec![headline, format!("The search ran {effort}{end}.")];
    lines.extend(details);

    let stuck = &verdict.coverage.stuck;
    for run in stuck.iter().take(MOST_STRAYS) {
        let scene = Scene::retake(&mut program.runner, run.clone(), plan::setup(settings));
        dismiss(&mut program.runner, &scene);
        lines.push(plan::describe_ending(&scene));
    }
    if let Some(more @ 1..) = stuck.len().checked_sub(MOST_STRAYS) {
        lines.push(format!(
            "The same happened at {}.",
            plan::counted(more as u64, "more place")
        ));
    }
    if !stuck.is_empty() {
        lines.push(
            "Give a slow thread more --patience, and put a yield or a marker in a loop that spins."
                .into(),
        );
    }
    print(&[lines])?;
    Ok(status)
}
