//! The runtime's own lock, for the forest and for each condition's queue.

use crate::spin::Backoff;
use crate::sys::atomic::{AtomicU32, Ordering::*};
use crate::sys::futex::{Futex, Limit};
use crate::sys::process;

// Bit 0 stays clear: see `RawCondition`.
const LOCKED: u32 = 1 << 1;
const SLEEPERS: u32 = 1 << 2;
/// The holder is still clearing away what an earlier epoch left.
const STALE: u32 = 1 << 3;
const EPOCH_SHIFT: u32 = 4;

/// A spinlock that falls back to sleeping, which makes it safe under real-time priorities.
///
/// The word carries the epoch of its last holder. A child of `fork` takes it from a holder that did
/// not survive, and resets what it guards.
#[repr(transparent)]
pub(crate) struct SpinLock(AtomicU32);

impl SpinLock {
    pub(crate) const fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    /// Whether the guarded data belongs to this process.
    pub(crate) fn is_current(&self) -> bool {
        // Partner: the clearing of `STALE`.
        self.0.load(Acquire) & !(LOCKED | SLEEPERS) == process::epoch() << EPOCH_SHIFT
    }

    /// Partner: the release in [`SpinLock::with`].
    pub(crate) fn is_locked(&self) -> bool {
        self.0.load(Acquire) & LOCKED != 0
    }

    /// Runs `body` under the lock. The first time in each process, `reset` runs before it.
    pub(crate) fn with<R>(&self, reset: impl FnOnce(), body: impl FnOnce() -> R) -> R {
        let free = process::epoch() << EPOCH_SHIFT;
        let taken = self
            .0
            .compare_exchange(free, free | LOCKED, Acquire, Relaxed);
        if taken.is_err() && self.lock_slowly(free) & STALE != 0 {
            reset();
            self.0.fetch_and(!STALE, Release);
        }
        let result = body();
        let futex = Futex::of(&self.0);
        // After this swap the lock may be freed.
        if self.0.swap(free, Release) & SLEEPERS != 0 {
            futex.wake_one();
        }
        result
    }

    /// Returns the flags with which it took the lock.
    #[cold]
    fn lock_slowly(&self, free: u32) -> u32 {
        let mut flags = LOCKED;
        let mut backoff = Backoff::BRIEF;
        loop {
            let word = self.0.load(Relaxed);
            let change = |new| self.0.compare_exchange(word, new, Acquire, Relaxed).is_ok();
            if word >> EPOCH_SHIFT != free >> EPOCH_SHIFT {
                if change(free | LOCKED | STALE) {
                    return LOCKED | STALE;
                }
            } else if word & LOCKED == 0 {
                if change(free | flags) {
                    return flags;
                }
            } else if !backoff.spin() && change(word | SLEEPERS) {
                Futex::of(&self.0).wait(word | SLEEPERS, Limit::Never);
                flags |= SLEEPERS;
            }
        }
    }
}
