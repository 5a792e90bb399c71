//! The memory that the explorer shares with the program.
//!
//! The explorer clears the [`Report`] and fills in the [`Setup`] and the choices between runs. During
//! a run only the running thread writes, and the explorer reads only the atomics.

use core::sync::atomic::{AtomicI32, AtomicU32};

use crate::{Action, Choice, MOST_THREADS, Step, Threads};

/// The variable that holds the descriptors of the board and of the fork server's socket, as `3,4`.
pub const DESCRIPTORS: &core::ffi::CStr = c"INHERIT_EXPLORE_DESCRIPTORS";
/// The most steps of one run. Untouched pages cost nothing.
pub const MOST_STEPS: usize = 1 << 20;
/// The most distinct labels of one run.
pub const MOST_LABELS: usize = 1024;

/// Text that ends at its first zero byte, or at its end.
pub type Text = [u8; 128];

/// How the scheduler chooses once it has used up the given choices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub enum Policy {
    /// Without preemptions.
    #[default]
    Stay,
    /// By random priorities, of which the running thread's is lowered at `depth - 1` random steps
    /// among the first `steps`. A thread that yields is lowered too.
    Random {
        /// The same seed gives the same run.
        seed: u64,
        /// The depth of the flaws that it aims at.
        depth: u32,
        /// How long runs tend to be.
        steps: u32,
    },
}

/// How one run is to go.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Setup {
    /// What follows the choices.
    pub policy: Policy,
    /// By how many nanoseconds in all timers may fire early.
    pub most_delay: u64,
    /// The run ends with [`Halt::StepLimit`] instead of taking more steps.
    pub most_steps: u32,
    /// Whether a lock is lent where a cycle would close.
    pub lending: bool,
    /// Whether actions keep their callers too, which is slow.
    pub unwinds: bool,
    /// Whether the run ends with [`Halt::Repeated`] once, past the choices, it has met a declared
    /// state for the second time. The step from that state is recorded as the last, but not taken.
    pub halts_at_repeat: bool,
    /// Whether a flaw, or the step limit, leaves the process stopped by `SIGSTOP`, for a debugger.
    pub stop_at_flaw: bool,
}

/// Why the scheduler ended a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u32)]
pub enum Halt {
    /// No thread is enabled.
    Deadlock = 1,
    /// The last step entered a section that another thread is in.
    Exclusion,
    /// See [`Setup::most_steps`].
    StepLimit,
    /// See [`Setup::halts_at_repeat`].
    Repeated,
    /// The next choice cannot be followed.
    Diverged,
    /// The program does something that [`Report::note`] names, and that the scheduler cannot follow.
    Unsupported,
}

impl Halt {
    /// Every value.
    pub const ALL: [Self; 6] = [
        Self::Deadlock,
        Self::Exclusion,
        Self::StepLimit,
        Self::Repeated,
        Self::Diverged,
        Self::Unsupported,
    ];
}

/// How a run stands. It starts as all zeroes.
#[repr(C)]
pub struct Report {
    /// The run's process, set by the fork server.
    pub process: AtomicI32,
    /// How many steps are recorded. Raised with release ordering.
    pub steps: AtomicU32,
    /// The number of the thread that has the turn.
    pub running: AtomicU32,
    /// The kernel's id for it.
    pub running_id: AtomicI32,
    /// Zero, or a [`Halt`]. The scheduler sets it and then ends or stops the process.
    pub halt: AtomicU32,
    /// If the scheduler stops the process at a fatal signal, that signal. At a failing exit, minus the status.
    pub stopped_at: AtomicI32,
    /// How many labels there are.
    pub labels: u32,
    /// The threads that have arrived at an action, and not performed it.
    pub waiting: Threads,
    /// Why the run is [`Halt::Unsupported`]. In any other run, something that the scheduler let pass
    /// without control, such as a child process.
    pub note: Text,
}

/// All of the shared memory.
#[repr(C)]
pub struct Board {
    /// The fork server's process, or zero until there is one.
    pub server: AtomicI32,
    /// How the run is to go.
    pub setup: Setup,
    /// How many of `choices` there are.
    pub choice_count: u32,
    /// How it stands.
    pub report: Report,
    /// The action of each thread in [`Report::waiting`].
    pub pending: [Action; MOST_THREADS],
    /// The names that markers have given.
    pub labels: [Text; MOST_LABELS],
    /// The first choices of the run.
    pub choices: [Choice; MOST_STEPS],
    /// The steps that it has taken.
    pub steps: [Step; MOST_STEPS],
}
