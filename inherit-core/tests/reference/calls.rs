//! What the model and the real threads have in common: the calls, and what can be seen of them.

use inherit_core::raw::{AcquireError, Hold, WaitOutcome};

pub const THREADS: usize = 5;
pub const LOCKS: usize = 4;
pub const CONDITIONS: usize = 2;

pub type ThreadId = usize;
pub type LockId = usize;
pub type ConditionId = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind {
    pub recursive: bool,
    pub fifo: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    Try,
    Timed,
    Untimed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    Acquire(LockId, Limit),
    Release(LockId),
    WasLent(LockId),
    Wait(LockId, ConditionId, Limit),
    Signal(ConditionId),
    Broadcast(ConditionId),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Answer {
    #[default]
    Done,
    NotHeld,
    Acquired(Result<Hold, AcquireError>),
    WasLent(bool),
    Waited(WaitOutcome),
    /// Whether there was a waiter.
    Signalled(bool),
}

/// The answer to a thread's last call, and how and how often it now holds each lock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reply {
    pub answer: Answer,
    pub holds: [Option<(Hold, u32)>; LOCKS],
}

/// The system at rest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct View {
    /// `None` for a thread that is blocked.
    pub replies: [Option<Reply>; THREADS],
    pub locked: [bool; LOCKS],
}
