//! The command line, from which the help, the completions and the man page are made.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand, ValueEnum, ValueHint, value_parser};
use clap_complete::Shell;
use inherit_explore::MOST_STEPS;
use inherit_explore::search::Settings;

const EXAMPLES: &str = "\
Examples:
  inherit inspect $(pidof server)
  inherit run -- ./server --port 8080
  inherit run --fail-on-loan -- make check
  inherit run --log run.jsonl -- ./server
  inherit report run.jsonl --format html --output deadlocks.html
  inherit explore --plan bug.plan -- ./queue-test
  inherit replay bug.plan -- ./queue-test";

const RUN_EXAMPLES: &str = "\
Examples:
  inherit run -- ./server --port 8080
  inherit run --fail-on-loan -- make check
  inherit run --timeout 10m -- make check
  inherit run --quiet --log 'run-%p.jsonl' -- ./server
  inherit run --on-deadlock wait -- ./server
  inherit run --rescue-after 5s -- ./server

Exit status:
  The program's own, or
   66  it succeeded, but met a deadlock under --fail-on-loan
  124  the time of --timeout ran out
  125  inherit itself failed, or --fail-on-loan could not see the whole run
  126  the program cannot be started
  127  the program was not found";

const INSPECT_EXAMPLES: &str = "\
Examples:
  inherit inspect $(pidof server)
  inherit inspect core.4711
  inherit inspect 4711 --format html --output hang.html

Exit status:
  0  no deadlock is proven
  1  a deadlock is proven
  2  the process or the file cannot be read";

const REPORT_EXAMPLES: &str = "\
Examples:
  inherit report run-*.jsonl
  inherit report run.jsonl --format html --output deadlocks.html
  inherit report run.jsonl --format dot | dot -Tsvg > deadlocks.svg
  zcat run.jsonl.gz | inherit report -";

const EXPLORE_EXAMPLES: &str = "\
Examples:
  inherit explore -- ./queue-test
  inherit explore --plan bug.plan --time 5m -- ./queue-test 3
  inherit explore --lend -- ./bank
  inherit explore --compare-output --input words.txt -- ./count

Exit status:
  0  no flaw was found
  1  a flaw was found
  2  the program could not be explored";

const REPLAY_EXAMPLES: &str = "\
Examples:
  inherit replay bug.plan -- ./queue-test 3
  inherit replay bug.plan --stop -- ./queue-test 3

Exit status:
  0  the program followed the plan, and met no flaw
  1  it met a flaw
  2  it could not be run, or left the plan";

const COMPLETIONS_EXAMPLES: &str = "\
Examples:
  source <(inherit completions bash)
  inherit completions fish > ~/.config/fish/completions/inherit.fish";

const MAN_EXAMPLES: &str = "\
Examples:
  inherit man | man -l -";

/// Explain why a program hangs, and rescue it from its deadlocks
///
/// When a thread's request for a lock would close a wait-for cycle, the thread borrows the lock
/// from its blocked owner and goes on. The owner's critical section is entered, so treat each
/// report as a bug to fix.
#[derive(Parser)]
#[command(name = "inherit", version, after_help = EXAMPLES)]
pub struct Arguments {
    #[command(subcommand)]
    pub action: Action,
}

#[derive(Subcommand)]
pub enum Action {
    /// Say what each thread of a process waits for, and whether that is a deadlock
    ///
    /// It works on any process, and on a core file. It follows the chain of holders into other
    /// processes. The target goes on unharmed.
    #[command(after_help = INSPECT_EXAMPLES)]
    Inspect(InspectArguments),
    /// Run a program and its children, and report their deadlocks as they happen
    #[command(after_help = RUN_EXAMPLES)]
    Run(RunArguments),
    /// Show the deadlocks in logs, grouped and counted
    #[command(after_help = REPORT_EXAMPLES)]
    Report(ReportArguments),
    /// Run a program under many schedules, in search of one that breaks it
    ///
    /// One thread runs at a time, and the turn changes at pthread calls, sleeps and markers. The
    /// search looks for a deadlock, a crash, a failed assertion or a failing exit, and prints the
    /// steps that lead there. The program runs thousands of times, with all its effects.
    #[command(after_help = EXPLORE_EXAMPLES)]
    Explore(ExploreArguments),
    /// Run a program under a plan that explore has saved
    #[command(after_help = REPLAY_EXAMPLES)]
    Replay(ReplayArguments),
    /// Print the completion script for a shell
    #[command(after_help = COMPLETIONS_EXAMPLES)]
    Completions {
        /// The shell that will read the script
        shell: Shell,
    },
    /// Print the man page
    #[command(after_help = MAN_EXAMPLES)]
    Man,
}

#[derive(Args)]
pub struct RunArguments {
    /// What to do after reporting a deadlock
    #[arg(long, value_name = "ACTION")]
    pub on_deadlock: Option<OnDeadlock>,
    /// How long a cycle must stand before its first loan, while other threads can run; 0 is at once
    ///
    /// Any thread may unlock a plain mutex or a read-write lock, and fibers and goroutines do. So a
    /// cycle through one may yet dissolve, and a loan would break its exclusion. The default is 1s.
    #[arg(long, value_name = "TIME", value_parser = checked_delay_or_zero)]
    pub lend_after: Option<String>,
    /// Treat a suspected hang as a deadlock after this long, such as 200ms, 1.5s or 2m
    ///
    /// A hang is suspected when a thread relocks its own mutex, when the owner of a mutex has
    /// exited, was lost in a fork or sleeps in a condition wait, or when a cycle runs through a
    /// lock that a non-owner has unlocked before. A healthy program can look the same, and a rescue
    /// breaks its exclusion. The default is off.
    #[arg(long, value_name = "TIME", value_parser = checked_delay)]
    pub rescue_after: Option<String>,
    /// After this long, say what every thread waits for, end all the processes, and exit with 124
    ///
    /// The time is such as 500ms, 90s or 10m. The program and all its descendants get SIGTERM, and
    /// a second later SIGKILL.
    #[arg(long, value_name = "TIME", value_parser = time)]
    pub timeout: Option<Duration>,
    /// Append events to this file as JSON Lines; %p stands for the process id
    #[arg(long, value_name = "FILE")]
    pub log: Option<PathBuf>,
    /// Print no reports
    #[arg(short, long)]
    pub quiet: bool,
    /// Print a line of counters as each process exits
    #[arg(long)]
    pub stats: bool,
    /// Exit with 66 if the program succeeds but any of its processes met a deadlock, and with 125 if one
    /// could not be checked
    #[arg(long)]
    pub fail_on_loan: bool,
    /// Let --fail-on-loan pass although it cannot check programs with this file name. May be repeated
    #[arg(long, value_name = "NAME", requires = "fail_on_loan", value_parser = file_name)]
    pub allow_unchecked: Vec<OsString>,
    /// The program and its arguments
    #[arg(
        value_name = "PROGRAM",
        required = true,
        trailing_var_arg = true,
        value_hint = ValueHint::CommandWithArguments
    )]
    pub command: Vec<OsString>,
}

fn file_name(value: &str) -> Result<OsString, &'static str> {
    if value.is_empty() || value.contains('/') {
        return Err("use a program's file name, without its folder");
    }
    Ok(value.into())
}

/// Keeps the text, for the library to read again.
fn checked_delay(value: &str) -> Result<String, String> {
    match inherit_words::delay::parse(value.as_bytes()) {
        Ok(_) => Ok(value.to_owned()),
        Err(accepted) => Err(format!("use {accepted}")),
    }
}

fn checked_delay_or_zero(value: &str) -> Result<String, String> {
    time_or_zero(value).map(|_| value.to_owned())
}

#[derive(Clone, Copy, ValueEnum)]
pub enum OnDeadlock {
    /// Lend the lock and go on (the default)
    Lend,
    /// End the process with SIGABRT
    Abort,
    /// Stay blocked, for a debugger
    Wait,
}

#[derive(Args)]
pub struct ExploreArguments {
    /// If a flaw is found, save its plan in this file
    #[arg(long, value_name = "FILE")]
    pub plan: Option<PathBuf>,
    /// End the search after this long, such as 500ms, 10s or 2m
    #[arg(long, value_name = "TIME", default_value = "45s", value_parser = time)]
    pub time: Duration,
    /// End the search after this many schedules
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    pub runs: Option<u64>,
    /// Try only schedules with at most this many preemptions
    #[arg(long, value_name = "N")]
    pub preemptions: Option<u32>,
    /// The seed of the random schedules
    #[arg(long, value_name = "N", default_value_t = Settings::default().seed)]
    pub seed: u64,
    /// Lend a lock where a cycle would close, as inherit run does
    #[arg(long)]
    pub lend: bool,
    /// Count it as a flaw if two schedules print different standard output
    #[arg(long)]
    pub compare_output: bool,
    /// By how much in all sleeps and timeouts may end early while other threads can run; 0 is never
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = time_or_zero)]
    pub max_delay: Duration,
    /// Cut a run short after this many steps
    #[arg(
        long,
        value_name = "N",
        default_value_t = Settings::default().most_steps,
        value_parser = value_parser!(u32).range(1..=MOST_STEPS as i64)
    )]
    pub max_steps: u32,
    /// How long a thread may compute between two steps before its run is given up
    #[arg(long, value_name = "TIME", default_value = "2s", value_parser = time)]
    pub patience: Duration,
    /// Show no progress bar
    #[arg(short, long)]
    pub quiet: bool,
    #[command(flatten)]
    pub subject: Subject,
}

#[derive(Args)]
pub struct ReplayArguments {
    /// A plan saved by inherit explore --plan
    #[arg(value_name = "FILE")]
    pub plan: PathBuf,
    /// Leave the process stopped at the flaw, for a debugger
    #[arg(long)]
    pub stop: bool,
    #[command(flatten)]
    pub subject: Subject,
}

// The program that runs under the scheduler.
#[derive(Args)]
pub struct Subject {
    /// The standard input of every run, which is otherwise empty
    #[arg(long, value_name = "FILE")]
    pub input: Option<PathBuf>,
    /// The program and its arguments
    #[arg(
        value_name = "PROGRAM",
        required = true,
        trailing_var_arg = true,
        value_hint = ValueHint::CommandWithArguments
    )]
    pub command: Vec<OsString>,
}

fn time(value: &str) -> Result<Duration, &'static str> {
    let time = inherit_words::delay::parse(value.as_bytes()).ok().flatten();
    time.ok_or("use a time from 1ms to 1000h, such as 200ms, 1.5s or 2m")
}

fn time_or_zero(value: &str) -> Result<Duration, String> {
    inherit_words::delay::parse_or_zero(value.as_bytes())
        .map_err(|accepted| format!("use {accepted}"))
}

#[derive(Args)]
pub struct ReportArguments {
    /// Logs written by --log or INHERIT_LOG; - is standard input
    #[arg(value_name = "LOG", required = true)]
    pub logs: Vec<PathBuf>,
    #[command(flatten)]
    pub to: Destination,
}

#[derive(Args)]
pub struct InspectArguments {
    /// The id of a process or of one of its threads, or the path of a core file
    #[arg(value_name = "PID|CORE", value_hint = ValueHint::FilePath)]
    pub target: PathBuf,
    #[command(flatten)]
    pub to: Destination,
}

#[derive(Args)]
pub struct Destination {
    /// What to write
    #[arg(short, long, default_value = "text")]
    pub format: Format,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    /// For a terminal
    Text,
    /// The same as one JSON object
    Json,
    /// The wait-for graph, for Graphviz
    Dot,
    /// One self-contained page, with each cycle drawn beside its stacks
    Html,
}
