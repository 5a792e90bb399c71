//! `inherit explore` and `inherit replay`.

mod destination;
mod replay;
mod search;

use std::ffi::OsStr;
use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use inherit_explore::plan::Scene;
use inherit_explore::{Launch, Runner};
use inherit_report::printable;
use rustix::process::{Pid, Signal, kill_process};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::arguments::{ExploreArguments, ReplayArguments, Subject};
use crate::{console, library, target};

/// The exit status of both commands.
#[derive(Clone, Copy)]
enum Status {
    NoFlaw = 0,
    Flaw = 1,
    CouldNotRun = 2,
}

pub fn explore(arguments: &ExploreArguments) -> ExitCode {
    exit_code(search::search(arguments))
}

pub fn replay(arguments: &ReplayArguments) -> ExitCode {
    exit_code(replay::replay(arguments))
}

fn exit_code(result: Result<Status>) -> ExitCode {
    let status = result.unwrap_or_else(|error| {
        console::say(format_args!("{error:#}"));
        Status::CouldNotRun
    });
    ExitCode::from(status as u8)
}

fn start(subject: &Subject, patience: Duration) -> Result<Runner> {
    let program = Path::new(&subject.command[0]);
    if let Some(obstacle) = target::obstacle(program) {
        bail!("{obstacle}, so the scheduler cannot be loaded into it");
    }
    let launch = Launch {
        library: library::install(&library::SCHEDULER)?,
        program: program.into(),
        arguments: subject.command[1..].to_vec(),
        input: subject.input.clone(),
        patience,
    };
    Runner::start(launch).with_context(|| program.display().to_string())
}

fn stopped_process(scene: &Scene) -> Option<Pid> {
    Pid::from_raw(scene.run.stopped?.cast_signed())
}

/// Ends the scene's process while its parent is there to collect it, so that no zombie is left.
fn dismiss(runner: &mut Runner, scene: &Scene) {
    if stopped_process(scene).is_some_and(|process| kill_process(process, Signal::KILL).is_ok()) {
        let _ = runner.wait_for_stopped();
    }
}

/// Whether the user has asked us to finish. A second Ctrl-C ends us at once, and the program with us.
struct Interruption(Arc<AtomicBool>);

impl Interruption {
    fn watch() -> io::Result<Self> {
        let is_asked = Arc::new(AtomicBool::new(false));
        let is_repeated = Arc::new(AtomicBool::new(false));
        flag::register_conditional_default(SIGINT, is_repeated.clone())?;
        flag::register(SIGINT, is_repeated)?;
        for signal in [SIGINT, SIGTERM] {
            flag::register(signal, is_asked.clone())?;
        }
        Ok(Self(is_asked))
    }

    fn has_come(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// Prints paragraphs of lines. A reader that has seen enough changes nothing about the status.
fn print(paragraphs: &[Vec<String>]) -> Result<()> {
    let paragraphs = paragraphs.iter().filter(|lines| !lines.is_empty());
    let texts: Vec<_> = paragraphs.map(|lines| lines.join("\n") + "\n").collect();
    match io::stdout().write_all(texts.join("\n").as_bytes()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write the verdict"),
    }
}

/// One word of a command that the user can paste into a shell.
fn shell_word(word: impl AsRef<OsStr>) -> String {
    let word = word.as_ref().to_string_lossy();
    printable(&shlex::try_quote(&word).unwrap_or_default())
}
