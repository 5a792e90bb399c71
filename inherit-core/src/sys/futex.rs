//! Sleeping and waking on a word of memory.

use core::time::Duration;

use super::atomic::{AtomicU32, AtomicU64};
use super::clock::{Clock, Deadline};
use super::syscall::syscall;

/// The address of a 32-bit word that threads sleep on.
///
/// It may outlive the word. Waking a dead address at worst wakes a stranger, and every user of
/// futexes has to bear that.
#[derive(Clone, Copy)]
pub(crate) struct Futex(usize);

/// How long a sleep may last.
#[derive(Clone, Copy)]
pub(crate) enum Limit {
    Never,
    Until(Deadline),
    For(Duration),
}

impl From<Option<Deadline>> for Limit {
    fn from(deadline: Option<Deadline>) -> Self {
        deadline.map_or(Self::Never, Self::Until)
    }
}

impl From<Option<Duration>> for Limit {
    fn from(time: Option<Duration>) -> Self {
        time.map_or(Self::Never, Self::For)
    }
}

/// Why a sleep ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wake {
    Woken,
    /// The word had changed already, or a signal handler ran.
    Interrupted,
    TimedOut,
}

/// Sleeps for about `time`.
pub(crate) fn nap(time: Duration) {
    doze(Limit::For(time));
}

/// Sleeps until the limit, or until a signal handler has run.
pub(crate) fn doze(limit: Limit) -> Wake {
    Futex::of(&AtomicU32::new(0)).wait(0, limit)
}

impl Futex {
    pub(crate) fn of(word: &AtomicU32) -> Self {
        Self(word.as_ptr().expose_provenance())
    }

    pub(crate) fn of_low_half(word: &AtomicU64) -> Self {
        let offset = if cfg!(target_endian = "big") { 4 } else { 0 };
        Self(word.as_ptr().expose_provenance() + offset)
    }

    pub(crate) fn of_high_half(word: &AtomicU64) -> Self {
        Self(Self::of_low_half(word).0 ^ 4)
    }

    /// Sleeps if the word holds `expected`.
    #[inline]
    pub(crate) fn wait(self, expected: u32, limit: Limit) -> Wake {
        let (operation, time) = match limit {
            Limit::Never => (libc::FUTEX_WAIT, None),
            Limit::For(time) => {
                let time = [
                    time.as_secs().min(i64::MAX as u64) as i64,
                    time.subsec_nanos().into(),
                ];
                (libc::FUTEX_WAIT, Some(time))
            }
            Limit::Until(deadline) => {
                let clock = match deadline.clock {
                    Clock::Monotonic => 0,
                    Clock::Realtime => libc::FUTEX_CLOCK_REALTIME,
                };
                let time = [deadline.seconds, deadline.nanos];
                (libc::FUTEX_WAIT_BITSET | clock, Some(time))
            }
        };
        let time = time.as_ref().map_or(0, |t| t.as_ptr().expose_provenance());
        match -self.call(operation, expected, time) as i32 {
            0 => Wake::Woken,
            libc::ETIMEDOUT => Wake::TimedOut,
            _ => Wake::Interrupted,
        }
    }

    /// Wakes the sleeper of highest priority that has slept longest. Says whether there was one.
    pub(crate) fn wake_one(self) -> bool {
        self.call(libc::FUTEX_WAKE, 1, 0) > 0
    }

    pub(crate) fn wake_all(self) {
        self.call(libc::FUTEX_WAKE, i32::MAX as u32, 0);
    }

    /// Whether the word is still mapped. This asks the kernel to requeue none of its sleepers.
    pub(crate) fn is_mapped(self) -> bool {
        let operation = (libc::FUTEX_CMP_REQUEUE | libc::FUTEX_PRIVATE_FLAG) as usize;
        let args = [self.0, operation, 0, 0, self.0, 0];
        // SAFETY: as in `call`.
        cfg!(loom) || unsafe { syscall(libc::SYS_futex, args) } != -libc::EFAULT as isize
    }

    /// The word at `address`, which need not be mapped.
    pub(crate) fn at(address: usize) -> Self {
        Self(address)
    }

    #[inline]
    fn call(self, operation: i32, value: u32, time: usize) -> isize {
        let operation = (operation | libc::FUTEX_PRIVATE_FLAG) as usize;
        let any_waker = u32::MAX as usize;
        let args = [self.0, operation, value as usize, time, 0, any_waker];
        // SAFETY: these operations write no memory, and the kernel checks the addresses it reads.
        unsafe { syscall(libc::SYS_futex, args) }
    }
}
