//! One step of one thread.

use crate::{Thread, Threads};

/// Declares an enum of one byte whose values have names. Plans store the names.
macro_rules! named {
    ($(#[$doc:meta])* $type:ident { $($(#[$about:meta])* $value:ident $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
        #[repr(u8)]
        pub enum $type { $($(#[$about])* $value,)* }

        impl $type {
            /// Every value, in the order of their bytes.
            pub const ALL: &[Self] = &[$(Self::$value,)*];

            /// Its name.
            pub fn name(self) -> &'static str {
                match self { $(Self::$value => $name,)* }
            }
        }
    };
}

named! {
    /// What a thread does in a step. Unless it says otherwise, the object is an address.
    Op {
        /// A new thread begins. The object is its number.
        #[default]
        Start "start",
        /// The object is the new thread's number, once the step is taken.
        Create "create",
        /// The thread ends. The object is its number.
        Exit "exit",
        /// The process begins to exit, or has run its exit handlers while other threads live. No object.
        Quit "quit",
        /// The object is the other thread's number.
        Join "join",
        /// As for a join.
        TryJoin "try-join",
        /// As for a join.
        Cancel "cancel",
        /// Of a mutex or a spinlock.
        Lock "lock",
        /// Of a mutex or a spinlock.
        TryLock "try-lock",
        /// Of any lock.
        Unlock "unlock",
        /// Of a reader-writer lock.
        Read "read-lock",
        /// Of a reader-writer lock.
        TryRead "try-read-lock",
        /// Of a reader-writer lock.
        Write "write-lock",
        /// Of a reader-writer lock.
        TryWrite "try-write-lock",
        /// A writer begins to keep out the readers of a lock that prefers writers.
        Queue "queue",
        /// Joins the waiters of a condition, and releases the mutex that is the second object.
        Wait "wait",
        /// Leaves the waiters of a condition.
        Wake "wake",
        /// Of a condition.
        Signal "signal",
        /// Of a condition.
        Broadcast "broadcast",
        /// Begins a one-time initialisation, or finds it done.
        Once "once",
        /// Ends one.
        OnceDone "once-done",
        /// Of a semaphore.
        Down "sem-wait",
        /// Of a semaphore, also reading its value.
        TryDown "sem-try-wait",
        /// Of a semaphore.
        Up "sem-post",
        /// Arrives at a barrier.
        Barrier "barrier",
        /// Leaves it.
        Pass "pass",
        /// No object.
        Yield "yield",
        /// No object.
        Sleep "sleep",
        /// A marker with a label, and no object.
        Step "step",
        /// A marker with a label, whose hash is the object.
        Enter "enter",
        /// The same, for a section that others of its kind may share.
        EnterShared "enter-shared",
        /// The same.
        Leave "leave",
        /// A marker with no object.
        Progress "progress",
    }
}

named! {
    /// How a step went.
    Outcome {
        /// As asked.
        #[default]
        Done "done",
        /// A try found its object taken.
        Busy "busy",
        /// Its timer fired.
        TimedOut "timed-out",
        /// The lock was lent to the thread.
        Borrowed "borrowed",
        /// The call gave another error.
        Failed "failed",
        /// The thread acted on its cancellation.
        Cancelled "cancelled",
    }
}

/// How many return addresses an action keeps.
pub const SITE_DEPTH: usize = 14;

/// What a thread is about to do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(C)]
pub struct Action {
    /// See [`Op`]. Zero is none, but for a thread's number.
    pub objects: [u64; 2],
    /// The call's return address. Its callers follow if [`Setup::unwinds`](crate::Setup), and then zeroes.
    pub sites: [u64; SITE_DEPTH],
    /// Who does it.
    pub thread: Thread,
    /// One more than an index into the run's labels, or zero.
    pub label: u16,
    /// What it does.
    pub op: Op,
    /// Not zero if a timer can end the call.
    pub timed: u8,
}

/// An action that was performed, and the choice that led to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Step {
    /// The action.
    pub action: Action,
    /// The threads that could have been chosen.
    pub enabled: Threads,
    /// Those of them whose choice is no preemption.
    pub free: Threads,
    /// A hash of the state before the step, or zero if the program declares none.
    pub state: u64,
    /// How it went.
    pub outcome: Outcome,
}

impl Step {
    /// Whether the choice was a preemption.
    pub fn preempts(&self) -> bool {
        !self.free.contains(self.action.thread)
    }
}

/// One choice of a schedule.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Choice {
    /// The thread to run. If it is not enabled, the run has diverged.
    pub thread: Thread,
    /// What it must be about to do, or the run has diverged.
    pub op: Op,
}

impl From<&Step> for Choice {
    fn from(step: &Step) -> Self {
        Self {
            thread: step.action.thread,
            op: step.action.op,
        }
    }
}
