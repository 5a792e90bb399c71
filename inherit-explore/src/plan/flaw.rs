//! What went wrong at the end of a run, in words.

use std::collections::BTreeSet;

use inherit_report::printable;

use super::verdict::describe_stray;
use super::{Detail, Scene, counted};
use crate::search::Flaw;
use crate::{Action, Ending, Halt, Op, Run, Thread};

/// How many lines of an output explain a flaw.
const EXCERPT_LINES: usize = 12;
/// How many of them come before the first difference between two outputs.
const LINES_BEFORE: usize = 3;

/// The flaw's name, which starts a verdict.
pub fn flaw_name(flaw: &Flaw, run: &Run) -> String {
    let is_assertion = |line: &String| {
        let line = line.to_lowercase();
        line.contains("assertion") && line.contains("failed")
    };
    match flaw {
        Flaw::Deadlock => "deadlock",
        Flaw::Crash {
            signal: libc::SIGABRT,
        } if lines_of(&run.stderr)
            .iter()
            .rev()
            .take(EXCERPT_LINES)
            .any(is_assertion) =>
        {
            "failed assertion"
        }
        Flaw::Crash { .. } => "crash",
        Flaw::Exit { status } => return format!("exit status {status}"),
        Flaw::Exclusion => "violation of mutual exclusion",
        Flaw::Output { .. } => "output differs",
        Flaw::Livelock { .. } => "livelock",
        Flaw::Starvation { .. } => "starvation",
    }
    .to_owned()
}

/// The lines that explain the flaw. They quote the end of stderr if `with_errors`.
pub fn describe_flaw(flaw: &Flaw, scene: &Scene, with_errors: bool) -> Vec<String> {
    let cycle = |start: usize| {
        format!(
            "Steps {} to {} can repeat for ever under a fair scheduler",
            start + 1,
            scene.steps.len()
        )
    };
    match flaw {
        Flaw::Deadlock => deadlock(scene),
        Flaw::Exclusion => exclusion(scene),
        Flaw::Crash { .. } | Flaw::Exit { .. } => {
            let mut lines = vec![describe_ending(scene)];
            let errors = lines_of(&scene.run.stderr);
            if with_errors && !errors.is_empty() {
                lines.push("Its standard error ends with:".into());
                lines.extend(excerpt(
                    &errors,
                    errors.len().saturating_sub(EXCERPT_LINES),
                    EXCERPT_LINES,
                ));
            }
            lines
        }
        Flaw::Output { other } => outputs(&scene.run.stdout, &other.stdout),
        Flaw::Livelock { cycle_start } => {
            vec![format!(
                "{}, and no thread makes progress in them.",
                cycle(*cycle_start)
            )]
        }
        Flaw::Starvation {
            cycle_start,
            starved,
        } => {
            let mut lines = vec![format!(
                "{}, and only some threads make progress in them.",
                cycle(*cycle_start)
            )];
            lines.extend(
                starved
                    .iter()
                    .map(|&thread| starving(scene, thread, *cycle_start)),
            );
            lines
        }
    }
}

/// One sentence on how the run ended.
pub fn describe_ending(scene: &Scene) -> String {
    let after = scene
        .steps
        .len()
        .checked_sub(1)
        .map_or_else(String::new, |last| {
            format!(
                " while thread {} ran on from {}",
                scene.action(last).thread,
                step(scene, last)
            )
        });
    match scene.run.ending {
        Ending::Exited(status) => format!("The program exited with status {status}."),
        Ending::Signalled(signal) => {
            format!("The program was ended by {}{after}.", signal_name(signal))
        }
        Ending::Strayed(thread, stray) => describe_stray(scene, thread, stray),
        Ending::Halted(Halt::Deadlock) => "No thread could go on.".into(),
        Ending::Halted(Halt::Exclusion) => "Two threads were in one section.".into(),
        Ending::Halted(Halt::Unsupported) => format!(
            "The scheduler cannot follow it: {}.",
            printable(&scene.run.note)
        ),
        Ending::Halted(Halt::StepLimit | Halt::Repeated | Halt::Diverged) => {
            format!(
                "The program was still running after {}.",
                counted(scene.steps.len() as u64, "step")
            )
        }
    }
}

/// All that is kept of what the run wrote.
pub fn describe_output(run: &Run) -> Vec<String> {
    let mut shown = Vec::new();
    for (name, bytes) in [("output", &run.stdout), ("error", &run.stderr)] {
        if !bytes.is_empty() {
            shown.push(format!("The program's standard {name}:"));
            shown.extend(excerpt(&lines_of(bytes), 0, usize::MAX));
        }
    }
    shown
}

/// `step 4 (lock left at bank.c:12 in pay)`.
pub(super) fn step(scene: &Scene, index: usize) -> String {
    let detail = &scene.steps[index];
    format!(
        "step {} ({}{})",
        index + 1,
        detail.deed(scene.action(index).op),
        detail.at()
    )
}

fn deadlock(scene: &Scene) -> Vec<String> {
    let mut lines = vec!["No thread can go on:".to_owned()];
    for (action, detail) in scene.run.waiting.iter().zip(&scene.waiting) {
        lines.push(format!(
            "  thread {} {}",
            action.thread,
            wait(action, detail)
        ));
        lines.extend(
            causes(scene, action)
                .iter()
                .map(|cause| format!("    {cause}")),
        );
    }
    lines
}

pub(super) fn wait(action: &Action, detail: &Detail) -> String {
    let verb = match action.op {
        Op::Lock => "waits to lock",
        Op::Read => "waits to read",
        Op::Write | Op::Queue => "waits to write",
        Op::Join => "waits to join",
        Op::Wake => "waits for a signal on",
        Op::Down => "waits for a post to",
        Op::Pass => "waits for more threads at",
        Op::Once => "waits for the initialisation behind",
        op => return format!("waits at {}{}", detail.deed(op), detail.at()),
    };
    let object = detail
        .object
        .as_ref()
        .map_or("a thread".into(), ToString::to_string);
    format!("{verb} {object}{}", detail.at())
}

/// Why an action has to wait.
pub(super) fn causes(scene: &Scene, action: &Action) -> Vec<String> {
    let last = |wanted: &dyn Fn(&Action) -> bool| {
        scene
            .run
            .steps
            .iter()
            .rposition(|step| wanted(&step.action))
    };
    let is_same = |other: &Action| other.objects[0] == action.objects[0];
    let since = |index: usize| format!("step {}{}", index + 1, scene.steps[index].at());
    match action.op {
        Op::Wake => {
            let signal = last(&|it| matches!(it.op, Op::Signal | Op::Broadcast) && is_same(it));
            let began = last(&|it| it.op == Op::Wait && it.thread == action.thread);
            vec![signal.map_or("no thread has signalled it".into(), |index| {
                let fate = if Some(index) < began {
                    "came before this wait"
                } else {
                    "woke another thread"
                };
                format!(
                    "the last signal, by thread {} in {}, {fate}",
                    scene.action(index).thread,
                    since(index)
                )
            })]
        }
        Op::Lock | Op::Read | Op::Write | Op::Queue | Op::Once => {
            let mut owners = BTreeSet::new();
            let holds = scene
                .holds(action.objects[0])
                .filter(|&index| owners.insert(scene.action(index).thread));
            let held = holds.map(|index| {
                let Action { thread, op, .. } = *scene.action(index);
                let how = if matches!(op, Op::Read | Op::TryRead) {
                    " for reading"
                } else {
                    ""
                };
                let who = if thread == action.thread {
                    " itself"
                } else if last(&|it| it.op == Op::Exit && it.thread == thread).is_some() {
                    ", which has exited,"
                } else {
                    ""
                };
                format!("held{how} by thread {thread}{who} since {}", since(index))
            });
            let writers = scene
                .run
                .waiting
                .iter()
                .filter(|it| action.op == Op::Read && it.op == Op::Write && is_same(it));
            held.chain(writers.map(|it| format!("thread {} waits to write it", it.thread)))
                .collect()
        }
        _ => Vec::new(),
    }
}

fn exclusion(scene: &Scene) -> Vec<String> {
    let Some(last) = scene.steps.len().checked_sub(1) else {
        return Vec::new();
    };
    let section = scene.steps[last].object.as_ref().map(ToString::to_string);
    let mut lines = vec![format!(
        "These threads are in the section \"{}\" at once:",
        section.unwrap_or_default()
    )];
    let entries: BTreeSet<_> = scene
        .holds(scene.action(last).objects[0])
        .chain([last])
        .collect();
    lines.extend(entries.into_iter().map(|index| {
        format!(
            "  thread {} since {}",
            scene.action(index).thread,
            step(scene, index)
        )
    }));
    lines
}

fn starving(scene: &Scene, thread: Thread, cycle_start: usize) -> String {
    let last = scene
        .run
        .steps
        .iter()
        .rposition(|step| step.action.thread == thread);
    let how = match last {
        Some(index) if index >= cycle_start => {
            format!(": it keeps coming back to {}", step(scene, index))
        }
        Some(index) => format!(": it gets no further than {}", step(scene, index)),
        None => String::new(),
    };
    format!("  thread {thread} starves{how}")
}

fn outputs(this: &[u8], other: &[u8]) -> Vec<String> {
    if this == other {
        return vec![format!(
            "Another schedule prints the same first {} bytes, and then something else.",
            this.len()
        )];
    }
    let same = this.iter().zip(other).take_while(|(a, b)| a == b);
    let line = same.filter(|(byte, _)| **byte == b'\n').count();
    let mut lines = vec![format!("The outputs first differ in line {}.", line + 1)];
    for (title, bytes) in [
        ("This schedule prints", this),
        ("Another schedule prints", other),
    ] {
        lines.push(match bytes.last() {
            None => format!("{title} nothing."),
            Some(b'\n') => format!("{title}:"),
            Some(_) => format!("{title}, with no newline at the end:"),
        });
        lines.extend(excerpt(
            &lines_of(bytes),
            line.saturating_sub(LINES_BEFORE),
            EXCERPT_LINES,
        ));
    }
    lines
}

fn lines_of(bytes: &[u8]) -> Vec<String> {
    let text = String::from_utf8_lossy(bytes);
    text.split_terminator('\n').map(printable).collect()
}

/// Behind a bar, so that the program's lines cannot pass for ours.
fn excerpt(lines: &[String], from: usize, most: usize) -> Vec<String> {
    let shown = lines
        .iter()
        .skip(from)
        .take(most)
        .map(|line| format!("  | {line}"));
    let gap = |is_cut: bool| is_cut.then(|| "  ...".to_owned());
    let after = gap(lines.len() > from.saturating_add(most));
    gap(from > 0)
        .into_iter()
        .chain(shown)
        .chain(after)
        .collect()
}

fn signal_name(signal: i32) -> String {
    let name = match signal {
        libc::SIGABRT => "SIGABRT",
        libc::SIGBUS => "SIGBUS",
        libc::SIGFPE => "SIGFPE",
        libc::SIGILL => "SIGILL",
        libc::SIGKILL => "SIGKILL",
        libc::SIGPIPE => "SIGPIPE",
        libc::SIGSEGV => "SIGSEGV",
        libc::SIGTERM => "SIGTERM",
        libc::SIGTRAP => "SIGTRAP",
        _ => return format!("signal {signal}"),
    };
    name.to_owned()
}
