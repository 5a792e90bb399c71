//! What a thread asks of the model, and what it is told.

use std::ffi::c_int;

use inherit_trace::{Op, Outcome, Thread};

use super::{Mode, Mutex};

/// A call, or a part of one that is a step. Numbers are addresses.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Request {
    /// Always enabled, and of no effect on the model.
    Plain(Op, u64),
    Create,
    Exit,
    Join(Thread),
    TryJoin(Thread),
    Cancel(Thread),
    Lock(Mutex),
    TryLock(Mutex),
    Unlock(Mutex),
    RwLock(u64, Mode),
    TryRwLock(u64, Mode),
    RwUnlock(u64),
    Queue(u64),
    Wait(u64, Mutex),
    Wake(u64),
    /// The same for a futex, which is no cancellation point.
    FutexWake(u64),
    Signal(u64),
    Broadcast(u64),
    Once(u64),
    OnceDone(u64),
    Down(u64),
    TryDown(u64),
    Up(u64),
    /// With the number of threads that it waits for.
    Barrier(u64, u32),
    Pass(u64),
    Sleep,
    Enter(u64, Mode),
    Leave(u64),
}

impl Request {
    /// The operation and its objects, when `thread` asks.
    pub(crate) fn describe(self, thread: Thread) -> (Op, [u64; 2]) {
        let (op, object) = match self {
            Self::Plain(op, object) => (op, object),
            Self::Create => (Op::Create, 0),
            Self::Exit => (Op::Exit, thread.into()),
            Self::Join(other) => (Op::Join, other.into()),
            Self::TryJoin(other) => (Op::TryJoin, other.into()),
            Self::Cancel(other) => (Op::Cancel, other.into()),
            Self::Lock(mutex) => (Op::Lock, mutex.address),
            Self::TryLock(mutex) => (Op::TryLock, mutex.address),
            Self::Unlock(mutex) => (Op::Unlock, mutex.address),
            Self::RwLock(lock, Mode::Read) => (Op::Read, lock),
            Self::RwLock(lock, Mode::Write) => (Op::Write, lock),
            Self::TryRwLock(lock, Mode::Read) => (Op::TryRead, lock),
            Self::TryRwLock(lock, Mode::Write) => (Op::TryWrite, lock),
            Self::RwUnlock(lock) => (Op::Unlock, lock),
            Self::Queue(lock) => (Op::Queue, lock),
            Self::Wait(condition, mutex) => return (Op::Wait, [condition, mutex.address]),
            Self::Wake(condition) | Self::FutexWake(condition) => (Op::Wake, condition),
            Self::Signal(condition) => (Op::Signal, condition),
            Self::Broadcast(condition) => (Op::Broadcast, condition),
            Self::Once(once) => (Op::Once, once),
            Self::OnceDone(once) => (Op::OnceDone, once),
            Self::Down(semaphore) => (Op::Down, semaphore),
            Self::TryDown(semaphore) => (Op::TryDown, semaphore),
            Self::Up(semaphore) => (Op::Up, semaphore),
            Self::Barrier(barrier, _) => (Op::Barrier, barrier),
            Self::Pass(barrier) => (Op::Pass, barrier),
            Self::Sleep => (Op::Sleep, 0),
            Self::Enter(section, Mode::Write) => (Op::Enter, section),
            Self::Enter(section, Mode::Read) => (Op::EnterShared, section),
            Self::Leave(section) => (Op::Leave, section),
        };
        (op, [object, 0])
    }

    pub(crate) fn is_cancellation_point(self) -> bool {
        matches!(
            self,
            Self::Join(_) | Self::Wake(_) | Self::Down(_) | Self::Sleep
        )
    }
}

/// A request that has been made.
#[derive(Clone, Copy)]
pub(crate) struct Pending {
    pub(crate) request: Request,
    pub(crate) deadline: Option<u64>,
    pub(crate) is_cancellable: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reply {
    pub(crate) outcome: Outcome,
    /// What a pthread function would return. For a creation, the new thread.
    pub(crate) code: c_int,
}

impl Reply {
    pub(crate) const DONE: Self = Self::done(0);
    pub(crate) const BUSY: Self = Self {
        outcome: Outcome::Busy,
        code: libc::EBUSY,
    };
    pub(crate) const TIMED_OUT: Self = Self {
        outcome: Outcome::TimedOut,
        code: libc::ETIMEDOUT,
    };
    pub(crate) const BORROWED: Self = Self {
        outcome: Outcome::Borrowed,
        code: 0,
    };
    pub(crate) const CANCELLED: Self = Self {
        outcome: Outcome::Cancelled,
        code: libc::ECANCELED,
    };

    pub(crate) const fn done(code: c_int) -> Self {
        Self {
            outcome: Outcome::Done,
            code,
        }
    }

    pub(crate) const fn failed(code: c_int) -> Self {
        Self {
            outcome: Outcome::Failed,
            code,
        }
    }
}
