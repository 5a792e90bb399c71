//! What a wait leaves to the thread library.

use super::{Options, RawLock};

/// The thread library that a wait runs under. The defaults suit one that never ends a wait by force.
///
/// Cancellation and `longjmp` discard frames without running destructors, so no frame of a wait
/// owns anything with a destructor. Clean-up goes through [`Host::guarded`].
pub trait Host {
    /// Whether a wait can be ended by force.
    const CANCELS: bool = false;
    /// Whether the caller may be inside `malloc`.
    const SERVES_ALLOCATOR: bool = false;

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

    /// Acts on a cancellation that is pending as a condition wait begins.
    fn test_cancel() {}

    /// Runs `sleep`, the part of a condition wait in which the thread may be cancelled.
    fn cancellable<R>(sleep: impl FnOnce() -> R) -> R {
        sleep()
    }
}

/// The host that needs nothing done.
#[derive(Debug)]
pub struct Native;

impl Host for Native {}
