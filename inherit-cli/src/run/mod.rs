//! `inherit run`.

mod check;
mod clock;
mod family;
mod listener;
mod process;
mod timeout;
mod watch;

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::path::{self, Path, PathBuf};
use std::process::{Command, ExitCode};
use std::{env, fs};

use anyhow::{Context, Result, bail};
use clap::ValueEnum;

use crate::arguments::RunArguments;
use crate::{console, library, target};
use check::Check;
use family::Family;
use listener::Listener;
use process::Signals;
use watch::Watcher;

/// The status by which ThreadSanitizer, too, fails a program that it has reported.
const MET_DEADLOCK: u8 = 66;
// These four are as in `env` and `timeout`.
const TIMED_OUT: u8 = 124;
const OWN_FAILURE: u8 = 125;
const CANNOT_START: u8 = 126;
const NOT_FOUND: u8 = 127;

pub fn run(arguments: &RunArguments) -> ExitCode {
    supervise(arguments).unwrap_or_else(|error| {
        console::say(format_args!("{error:#}"));
        OWN_FAILURE.into()
    })
}

fn supervise(arguments: &RunArguments) -> Result<ExitCode> {
    let program = Path::new(&arguments.command[0]);
    let library = library::install(&library::LOCKS)?;
    let mut command = Command::new(program);
    command.args(&arguments.command[1..]);
    pass_settings(arguments, &mut command)?;
    let obstacle = target::obstacle(program);
    let excused = &arguments.allow_unchecked;
    if let Some(obstacle) = &obstacle {
        if arguments.fail_on_loan && !check::is_excused(program, excused) {
            bail!(
                "--fail-on-loan cannot check this program: {obstacle}, so the library cannot be loaded into it"
            );
        }
        console::say(format_args!(
            "warning: {obstacle}, so the library cannot be loaded into it: \
             its deadlocks will be neither broken nor reported"
        ));
    }
    if obstacle.is_none_or(|obstacle| obstacle.tolerates_preload()) {
        command.env("LD_PRELOAD", preload_list(&library));
        command.env("ASAN_OPTIONS", asan_options());
    }

    // Before the listener's thread starts, so that it has them blocked too.
    let signals = Signals::block();
    let quiet = arguments.quiet || is_on("INHERIT_QUIET");
    let listener = Listener::start(library.parent(), quiet)?;
    command.env("INHERIT_REPORT_TO", listener.path());
    let check = (arguments.fail_on_loan)
        .then(|| Check::start(listener.folder(), excused, &mut command))
        .transpose()
        .context("cannot make the file for --fail-on-loan")?;
    let mut family = Family::new("INHERIT_REPORT_TO", listener.path().as_os_str());
    if arguments.timeout.is_some() {
        family.adopt_orphans();
    }
    let child = match signals.spawn(command) {
        Ok(child) => child,
        Err(error) => {
            console::say(format_args!("cannot run {}: {error}", program.display()));
            let missing = error.kind() == ErrorKind::NotFound;
            return Ok(if missing { NOT_FOUND } else { CANNOT_START }.into());
        }
    };
    let pid = child.id();
    family.add_program(pid);
    let watcher = Watcher::start(family.clone(), quiet, arguments.fail_on_loan);
    let explain = |has_reached_program| watcher.explain_lock_waits(has_reached_program);
    let Some(status) = signals.forward_until_exit(child, arguments.timeout, explain)? else {
        let explanation = timeout::expire(pid, family, &watcher);
        signals.release_soon();
        listener.finish()?;
        explanation.print(arguments.timeout.unwrap_or_default());
        return Ok(TIMED_OUT.into());
    };
    let saw_deadlock = watcher.finish();
    signals.release_soon();
    let verdict = (check.filter(|_| status.success())).map(|check| check.finish(program, pid));
    let findings = listener.finish()?;

    let Some(verdict) = verdict else {
        return Ok(process::end_like(status));
    };
    let verdict = verdict.context("--fail-on-loan cannot read its file")?;
    if verdict.met_deadlock || findings.met_deadlock || saw_deadlock {
        console::say("failing because of --fail-on-loan: the program met a deadlock");
        return Ok(MET_DEADLOCK.into());
    }
    if !verdict.gaps.is_empty() {
        bail!(
            "failing because --fail-on-loan has not checked every process:\n  {}\n\
             To pass over a program that takes no locks of yours, add --allow-unchecked NAME.",
            verdict.gaps.join("\n  ")
        );
    }
    Ok(ExitCode::SUCCESS)
}

/// Turns flags into the library's variables. Without its flag, a variable stays as it is.
fn pass_settings(arguments: &RunArguments, command: &mut Command) -> Result<()> {
    if let Some(action) = arguments.on_deadlock.and_then(|it| it.to_possible_value()) {
        command.env("INHERIT_ON_DEADLOCK", action.get_name());
    }
    if let Some(delay) = &arguments.lend_after {
        command.env("INHERIT_LEND_AFTER", delay);
    }
    if let Some(delay) = &arguments.rescue_after {
        command.env("INHERIT_RESCUE_AFTER", delay);
    }
    if let Some(log) = &arguments.log {
        let path = prepare_log(log).with_context(|| format!("cannot log to {}", log.display()))?;
        command.env("INHERIT_LOG", path);
    }
    if arguments.quiet {
        command.env("INHERIT_QUIET", "1");
    }
    if arguments.stats {
        command.env("INHERIT_STATS", "1");
    }
    Ok(())
}

/// Finds a bad path now, not at the first deadlock, and makes it hold in any working directory.
fn prepare_log(log: &Path) -> Result<PathBuf> {
    let log = path::absolute(log)?;
    let is_fixed = |path: &&Path| !path.to_string_lossy().contains("%p");
    if is_fixed(&&*log) {
        File::options().append(true).create(true).open(&log)?;
    } else if let Some(folder) = log.ancestors().find(is_fixed) {
        fs::metadata(folder)?;
    }
    Ok(log)
}

/// Lets AddressSanitizer start behind the library, which hides nothing that it needs. The library
/// says so too, but a program that has default options of its own hides that. Later options win.
fn asan_options() -> OsString {
    let mut options = OsString::from("verify_asan_link_order=0");
    if let Some(given) = env::var_os("ASAN_OPTIONS") {
        options.push(":");
        options.push(given);
    }
    options
}

/// Ours comes last, since the others may need to be first.
fn preload_list(library: &Path) -> OsString {
    let mut list = env::var_os("LD_PRELOAD").unwrap_or_default();
    let mut entries = list.as_bytes().split(|byte| b": ".contains(byte));
    if !entries.any(|entry| OsStr::from_bytes(entry) == library) {
        if !list.is_empty() {
            list.push(":");
        }
        list.push(library);
    }
    list
}

/// Reads a switch as the library does. It is the library that warns of a bad value.
fn is_on(variable: &str) -> bool {
    let value = env::var_os(variable).unwrap_or_default();
    ["1", "true", "yes", "on"]
        .iter()
        .any(|word| value.eq_ignore_ascii_case(word))
}
