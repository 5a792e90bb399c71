//! One run of a program: what is asked for, and what happened.

use std::{fmt, io};

use inherit_trace::{Action, Choice, Halt, Setup, Step, Thread};

/// Something that can be run under a schedule.
pub trait Program {
    /// Runs it once.
    fn run(&mut self, order: &Order) -> Result<Run, RunError>;
}

/// How a run is to go.
#[derive(Clone, Debug, Default)]
pub struct Order {
    /// Its first choices.
    pub choices: Vec<Choice>,
    /// Everything else.
    pub setup: Setup,
}

/// How a thread has left the scheduler's control.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Stray {
    /// It sleeps in the kernel, in the system call with this number if that is known.
    Blocked(Option<i64>),
    /// It runs, and makes no call that the scheduler sees.
    Spinning,
}

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Ending {
    /// The process exited with this status.
    Exited(i32),
    /// This signal ended it.
    Signalled(i32),
    /// The scheduler ended it.
    Halted(Halt),
    /// The thread that had the turn did not come back. It was last seen in the run's last step.
    Strayed(Thread, Stray),
}

/// What happened in a run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Run {
    /// Its steps. A thread's pending action at one of them is its next step, or is in `waiting`.
    pub steps: Vec<Step>,
    /// What the other threads were about to do at its end.
    pub waiting: Vec<Action>,
    /// How it ended.
    pub ending: Ending,
    /// The names that markers gave.
    pub labels: Vec<String>,
    /// What the scheduler could not follow or control, or nothing.
    pub note: String,
    /// The start of its standard output.
    pub stdout: Vec<u8>,
    /// A hash of all of that output.
    pub stdout_hash: u64,
    /// The end of its standard error.
    pub stderr: Vec<u8>,
    /// The process, if it was left stopped at a flaw.
    pub stopped: Option<u32>,
}

impl Run {
    /// The name that a marker gave to `action`.
    pub fn label(&self, action: &Action) -> Option<&str> {
        let index = usize::from(action.label).checked_sub(1)?;
        self.labels.get(index).map(String::as_str)
    }
}

/// Why a program cannot be explored.
#[derive(Debug)]
pub enum RunError {
    /// It could not be started.
    Start(io::Error),
    /// It ended, or got stuck, before the scheduler was loaded. This is its standard error.
    NotControlled(Vec<u8>),
    /// It does something that the scheduler cannot follow.
    Unsupported(String),
    /// The process that forks the runs has gone, or the system refused something.
    Lost(io::Error),
}

impl fmt::Display for RunError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Start(error) => write!(f, "cannot start the program: {error}"),
            Self::NotControlled(stderr) => {
                f.write_str("the program did not load the scheduler; it must be dynamically linked, and not setuid")?;
                match String::from_utf8_lossy(stderr).trim() {
                    "" => Ok(()),
                    said => write!(f, " (it said: {})", said.escape_debug()),
                }
            }
            Self::Unsupported(what) => {
                write!(f, "cannot follow the program: {}", what.escape_debug())
            }
            Self::Lost(error) => write!(f, "cannot run the program again: {error}"),
        }
    }
}

impl std::error::Error for RunError {}

impl From<io::Error> for RunError {
    fn from(error: io::Error) -> Self {
        Self::Lost(error)
    }
}
