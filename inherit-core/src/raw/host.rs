//! What a wait leaves to the thread library.

use core::time::Duration;

use super::{Options, RawLock};

/// The thread library that a wait runs under. The defaults suit one that never ends a wait by force.
///
/// Cancellation and `longjmp` discard frames without running destructors, so no frame of a wait
/// owns anything with a destructor. Clean-up goes through [`Host::guarded`].
///
/// # Safety
/// The methods run in the middle of a wait, while the caller's locks may be lent. They must not use a
/// lock, a guard or what they protect, and must not panic. Each must do what it says: a closure is run
/// exactly once, but `abandon` only as the thread is forced out.
pub unsafe trait Host {
    /// Whether a wait can be ended by force.
    const CANCELS: bool = false;
    /// Whether the caller may be inside `malloc`.
    const SERVES_ALLOCATOR: bool = false;
    /// Whether a signal handler may take locks on a thread that is blocked.
    const HANDLERS_MAY_LOCK: bool = Self::CANCELS;
    /// Whether untimed waiters wake now and then, to look for hangs that no cycle proves.
    const PATROLS: bool = false;

    /// After how long such a hang counts as a deadlock.
    fn rescue_after() -> Option<Duration> {
        None
    }

    /// Whether no wait for this lock is such a hang. Must be true of a lock that a Rust guard holds.
    fn is_above_suspicion(_: &RawLock, _: Options) -> bool {
        true
    }

    /// The caller's real-time priority. Queues serve higher numbers first.
    fn priority() -> u8 {
        0
    }

    /// Runs `wait`. If the thread is forced out of it, runs `abandon` while its frames still exist.
    fn guarded<R>(wait: impl FnOnce() -> R, abandon: impl Fn()) -> R {
        let _ = abandon;
        wait()
    }

    /// Runs `wait`, a part of an acquire that may sleep.
    #[inline(always)]
    fn blocking<R>(_: &RawLock, _: Options, wait: impl FnOnce() -> R) -> R {
        wait()
    }

    /// Learns that the caller has again a lock that it returned for a wait.
    fn after_retake(_: &RawLock, _: Options) {}

    /// Whether the caller would act on a cancellation.
    fn cancel_is_enabled() -> bool {
        false
    }

    /// Acts on a cancellation that is pending as a condition wait or a join begins.
    fn test_cancel() {}

    /// Runs `sleep`, the part of a condition wait in which the thread may be cancelled. A host that
    /// cannot end the sleep itself calls [`interrupt_condition_wait`](super::interrupt_condition_wait).
    /// It may give `sleep` a limit, after which an untimed wait calls [`Host::test_cancel`] again.
    fn cancellable<R>(sleep: impl FnOnce(Option<Duration>) -> R) -> R {
        sleep(None)
    }
}

/// The host that needs nothing done.
#[derive(Debug)]
pub struct Native;

// SAFETY: the defaults only run their closures.
unsafe impl Host for Native {}
