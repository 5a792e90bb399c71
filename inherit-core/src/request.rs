//! What a caller says about a lock when it asks for it.

use crate::sys::atomic::Threads;
use crate::sys::clock::Deadline;

/// How a lock behaves. Every call on one lock must pass the same options.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct Options(pub(crate) u8);

impl Options {
    /// A plain lock: relocking it is an error, and newcomers may overtake for a while.
    pub const PLAIN: Self = Self(0);
    /// The holder may acquire it again. The last release releases it.
    pub const RECURSIVE: Self = Self(1);
    /// Waiters get it strictly in order of arrival.
    pub const FIFO: Self = Self(1 << 1);
    /// Any thread may release it, so a holder that acquires it again waits instead of failing.
    pub const SEMAPHORE: Self = Self(1 << 2);
    /// It is released when its holder exits.
    pub const RELEASE_AT_EXIT: Self = Self(1 << 3);
    /// It is never handed to a waiter that is stuck in a signal handler.
    pub const SKIP_ABSENT: Self = Self(1 << 4);
    /// It may be moved or freed while held, so only its [proxy](crate::proxy) is taken again after a wait.
    pub(crate) const MOVABLE: Self = Self(1 << 5);

    /// Its contenders spin in the queue that [`RawLock::with_numa_queue`](crate::raw::RawLock) gave it.
    /// No other lock may be acquired with this option.
    pub const NUMA: Self = Self(1 << 6);

    /// Marks a hold that began with an atomic instruction, and so must end with one.
    pub(crate) const ATOMIC: Self = Self(1 << 7);

    /// Both sets of options.
    #[must_use]
    pub const fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(crate) const fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// Whether `option` is among these.
    #[inline(always)]
    pub const fn has(self, option: Self) -> bool {
        self.0 & option.0 != 0
    }
}

/// How long an acquire may wait.
#[derive(Clone, Copy, Debug)]
pub enum Patience {
    /// Not at all.
    Try,
    /// Until the deadline.
    Until(Deadline),
    /// As long as it takes. Only this kind of wait is an edge in the forest.
    Forever,
}

impl Patience {
    /// What an acquire may assume. A try or timed one is always atomic, as in glibc: processes with
    /// one thread each may poll a lock in memory that they share.
    #[inline(always)]
    pub fn threads(self) -> Threads {
        match self {
            Self::Forever => Threads::now(),
            Self::Try | Self::Until(_) => Threads::Many,
        }
    }

    /// [`Patience::Forever`] or [`Patience::Try`].
    #[inline(always)]
    pub const fn untimed(waits: bool) -> Self {
        if waits { Self::Forever } else { Self::Try }
    }

    pub(crate) fn deadline(self) -> Option<Deadline> {
        match self {
            Self::Until(deadline) => Some(deadline),
            Self::Try | Self::Forever => None,
        }
    }
}
