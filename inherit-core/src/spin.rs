//! How long a thread spins before it sleeps.

use core::cell::Cell;

use crate::sys::atomic::{MAY_SPIN, pause};

/// A bounded spin whose pauses double, so that the owner keeps its cache line.
#[derive(Clone, Copy)]
pub(crate) struct Backoff {
    pauses: u32,
}

impl Backoff {
    const FIRST_PAUSES: u32 = 4;
    const LAST_PAUSES: u32 = 64;

    pub(crate) const fn new() -> Self {
        Self {
            pauses: Self::FIRST_PAUSES,
        }
    }

    /// Spins once, or says that it is time to sleep.
    pub(crate) fn spin(&mut self) -> bool {
        let worthwhile = MAY_SPIN && self.pauses <= Self::LAST_PAUSES;
        if worthwhile {
            pause(self.pauses);
            self.pauses *= 2;
        }
        worthwhile
    }
}

/// Remembers whether spinning has paid for one thread. After each spin in vain it sits out twice as
/// many waits as the time before.
#[derive(Default)]
pub(crate) struct History {
    failures: Cell<u8>,
    waits_to_skip: Cell<u16>,
}

impl History {
    const POLLS: u32 = 200;
    const MAX_FAILURES: u8 = 8;

    /// Polls `done` for a short while if that is likely to pay, and says whether it came true.
    pub(crate) fn spin_until(&self, done: impl Fn() -> bool) -> bool {
        if !MAY_SPIN {
            return false;
        }
        if let Some(left) = self.waits_to_skip.get().checked_sub(1) {
            self.waits_to_skip.set(left);
            return false;
        }
        for _ in 0..Self::POLLS {
            if done() {
                self.failures.set(0);
                return true;
            }
            pause(1);
        }
        let failures = self.failures.get();
        self.waits_to_skip.set((1 << failures) - 1);
        self.failures.set((failures + 1).min(Self::MAX_FAILURES));
        false
    }
}
