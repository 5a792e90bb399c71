//! The kernel's priority-inheritance futex.

use core::time::Duration;

use super::atomic::{AtomicU32, Ordering::*, fence};
use super::clock::{Clock, Deadline};
use super::futex;
use super::syscall::syscall;

/// Linux 5.14 added this form of `FUTEX_LOCK_PI`, which follows the monotonic clock.
const FUTEX_LOCK_PI2: i32 = 13;
/// How long a waiter naps when the kernel will not queue it.
const POLL: Duration = Duration::from_millis(1);

/// A mutex whose holder runs at the priority of its highest waiter, and which goes to that waiter.
/// Its word is zero or the holder's thread id, with flags of the kernel's.
#[derive(Default)]
#[repr(transparent)]
pub struct Gate(AtomicU32);

/// How a wait at a gate ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Passage {
    Entered,
    TimedOut,
    /// The kernel saw a cycle, too long a chain or a dead holder. The caller has napped.
    Refused,
}

impl Gate {
    /// An open gate.
    pub const fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    pub(crate) fn is_open(&self) -> bool {
        self.0.load(Acquire) == 0
    }

    /// Partner: [`Gate::leave`].
    pub(crate) fn try_enter(&self, thread_id: u32) -> bool {
        self.0
            .compare_exchange(0, thread_id, Acquire, Relaxed)
            .is_ok()
    }

    pub(crate) fn enter(&self, deadline: Option<Deadline>) -> Passage {
        let mut error = self.lock(deadline);
        if error == libc::ENOSYS {
            error = self.lock(deadline.map(Deadline::on_realtime_clock));
        }
        match error {
            0 => {
                fence(Acquire);
                Passage::Entered
            }
            libc::ETIMEDOUT => Passage::TimedOut,
            _ => Self::nap(deadline),
        }
    }

    /// For a waiter that the kernel cannot queue.
    pub(crate) fn nap(deadline: Option<Deadline>) -> Passage {
        if deadline.is_some_and(Deadline::has_passed) {
            return Passage::TimedOut;
        }
        futex::nap(POLL);
        Passage::Refused
    }

    fn lock(&self, deadline: Option<Deadline>) -> i32 {
        let operation = match deadline.map(|deadline| deadline.clock) {
            Some(Clock::Monotonic) => FUTEX_LOCK_PI2,
            _ => libc::FUTEX_LOCK_PI,
        };
        let time = deadline.map(|deadline| [deadline.seconds, deadline.nanos]);
        let time = time
            .as_ref()
            .map_or(0, |time| time.as_ptr().expose_provenance());
        // SAFETY: the reference keeps the word alive.
        unsafe { call(self, operation, time) }
    }

    /// # Safety
    /// The caller must have entered the gate. Its next holder may free it before this returns.
    pub(crate) unsafe fn leave(this: *const Self) {
        // SAFETY: the caller's promise. Nothing touches the word once another thread can enter.
        unsafe {
            let word = &(*this).0;
            let holder = word.load(Relaxed) & libc::FUTEX_TID_MASK;
            if word.compare_exchange(holder, 0, Release, Relaxed).is_err() {
                fence(Release);
                // After a fork the word has the caller's former id. Its waiters will time out.
                if call(this, libc::FUTEX_UNLOCK_PI, 0) == libc::EPERM {
                    word.store(0, Release);
                }
            }
        }
    }
}

/// Gives the error number, or zero.
///
/// # Safety
/// The gate must be alive, and `time` zero or the address of a time.
unsafe fn call(gate: *const Gate, operation: i32, time: usize) -> i32 {
    let operation = (operation | libc::FUTEX_PRIVATE_FLAG) as usize;
    // SAFETY: the caller's promise.
    -unsafe {
        syscall(
            libc::SYS_futex,
            [gate.expose_provenance(), operation, 0, time, 0, 0],
        )
    } as i32
}
