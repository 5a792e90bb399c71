//! The functions of `include/inherit.h`, which documents them. `libinherit.so` compiles this module
//! too, so that a process that uses both has one forest.
//!
//! Every pointer argument must be null or point to a live object of its type.

mod alert;
mod condition;
pub(crate) mod exports;
mod group;
mod lending;
mod loan;
mod lock;
mod numa;
mod rwlock;
mod storage;

use std::ffi::c_int;

use inherit_core::raw::{AcquireError, Clock, Deadline, Hold, NotHeld};

pub(crate) fn clock(id: libc::clockid_t) -> Result<Clock, c_int> {
    match id {
        libc::CLOCK_MONOTONIC => Ok(Clock::Monotonic),
        libc::CLOCK_REALTIME => Ok(Clock::Realtime),
        _ => Err(libc::EINVAL),
    }
}

/// # Safety
/// `time` must be null or readable.
pub(crate) unsafe fn deadline(
    clock: Clock,
    time: *const libc::timespec,
) -> Result<Deadline, c_int> {
    // SAFETY: the caller's promise.
    let time = unsafe { time.as_ref() }.ok_or(libc::EINVAL)?;
    Deadline::at(clock, time.tv_sec, time.tv_nsec).ok_or(libc::EINVAL)
}

fn acquired(outcome: Result<Hold, AcquireError>) -> Result<(), c_int> {
    match outcome {
        Ok(_) => Ok(()),
        Err(AcquireError::AlreadyHeld) => Err(libc::EDEADLK),
        Err(AcquireError::TooDeep) => Err(libc::EAGAIN),
        Err(AcquireError::Busy) => Err(libc::EBUSY),
        Err(AcquireError::TimedOut) => Err(libc::ETIMEDOUT),
    }
}

/// Asking clears the mark, so it is done only if the answer has a place to go.
fn tell_if_lent(
    answer: Option<&mut c_int>,
    ask: impl FnOnce() -> Result<bool, NotHeld>,
) -> Result<(), c_int> {
    let answer = answer.ok_or(libc::EINVAL)?;
    *answer = ask().map_err(|_| libc::EPERM)?.into();
    Ok(())
}

/// Zero, or the error number.
#[inline(always)]
pub(crate) fn status(call: impl FnOnce() -> Result<(), c_int>) -> c_int {
    call().err().unwrap_or(0)
}

pub(crate) fn keeping_errno<R>(body: impl FnOnce() -> R) -> R {
    // SAFETY: `errno` is this thread's own.
    let (errno, saved) = unsafe { (libc::__errno_location(), *libc::__errno_location()) };
    let result = body();
    // SAFETY: as above.
    unsafe { *errno = saved };
    result
}

/// Runs `body`, which may reach a cancellation point, in a function that is none.
fn uncancellably<R>(body: impl FnOnce() -> R) -> R {
    const PTHREAD_CANCEL_DISABLE: c_int = 1;
    unsafe extern "C-unwind" {
        fn pthread_setcancelstate(new: c_int, old: *mut c_int) -> c_int;
    }
    let mut state = 0;
    // SAFETY: `state` is writable.
    unsafe { pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &mut state) };
    let result = body();
    // SAFETY: as above.
    unsafe { pthread_setcancelstate(state, &mut state) };
    result
}
