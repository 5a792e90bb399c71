//! `pthread_cond_t` as the core's condition. Process-shared ones stay glibc's.

use std::ffi::c_int;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use inherit_core::raw::{Clock, RawCondition, Site, WaitOutcome};
use libc::{clockid_t, pthread_cond_t, pthread_condattr_t, pthread_mutex_t, timespec};

use crate::api;
use crate::host::Pthreads;
use crate::interpose::export_with_site;
use crate::mutex::{Mutex, Waiting};
use crate::{glibc, shared_condition};

/// Our view of the program's condition.
#[repr(C)]
struct Condition {
    raw: RawCondition,
    /// Stays zero, so that [`is_shared`] works.
    glibc_flags: [u32; 2],
    /// Zero is `CLOCK_REALTIME`.
    clock: clockid_t,
}

const _: () = assert!(size_of::<Condition>() <= size_of::<pthread_cond_t>());

/// glibc's mark is the lowest bit of `__wrefs`, which is word 9 in its older layout and word 7 in its newer.
/// Another process may have set it, with or without this library. Ours have both bits clear.
#[inline(always)]
unsafe fn is_shared(cond: *mut pthread_cond_t) -> bool {
    // SAFETY: the crate's rule for pointers.
    unsafe { (word(cond, 7) | word(cond, 9)) & 1 != 0 }
}

#[inline(always)]
unsafe fn word(cond: *mut pthread_cond_t, index: usize) -> u32 {
    // SAFETY: the caller passes a live condition, which has twelve words.
    unsafe { AtomicU32::from_ptr(cond.cast::<u32>().add(index)) }.load(Relaxed)
}

/// glibc keeps a shared condition's clock in the bit above that mark.
pub(crate) unsafe fn clock_of_shared(cond: *mut pthread_cond_t) -> clockid_t {
    // SAFETY: the crate's rule for pointers. Zeroes are valid attributes, and a valid condition.
    let flags = unsafe {
        // Distributions backport layouts, so ask glibc which word it marks.
        let (mut attributes, mut probe) = (std::mem::zeroed(), std::mem::zeroed());
        libc::pthread_condattr_setpshared(&mut attributes, libc::PTHREAD_PROCESS_SHARED);
        glibc::pthread_cond_init(&mut probe, &attributes);
        word(cond, if word(&mut probe, 7) == 0 { 9 } else { 7 })
    };
    if flags & 2 == 0 {
        libc::CLOCK_REALTIME
    } else {
        libc::CLOCK_MONOTONIC
    }
}

/// When a wait ends by itself.
#[derive(Clone, Copy)]
pub(crate) enum Timeout {
    Never,
    OnOwnClock(*const timespec),
    On(clockid_t, *const timespec),
}

pub(crate) unsafe extern "C" fn init(
    cond: *mut pthread_cond_t,
    attributes: *const pthread_condattr_t,
) -> c_int {
    let (mut sharing, mut clock) = (libc::PTHREAD_PROCESS_PRIVATE, libc::CLOCK_REALTIME);
    // SAFETY: the crate's rule for pointers.
    unsafe {
        if !attributes.is_null() {
            libc::pthread_condattr_getpshared(attributes, &mut sharing);
            libc::pthread_condattr_getclock(attributes, &mut clock);
        }
        if sharing != libc::PTHREAD_PROCESS_PRIVATE {
            return glibc::pthread_cond_init(cond, attributes);
        }
        cond.write_bytes(0, 1);
        (*cond.cast::<Condition>()).clock = clock;
    }
    0
}

/// Like glibc's, waits for any thread that is still waiting.
pub(crate) unsafe extern "C" fn destroy(cond: *mut pthread_cond_t) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe {
        if is_shared(cond) {
            return glibc::pthread_cond_destroy(cond);
        }
        (*cond.cast::<Condition>()).raw.wait_until_unused();
    }
    0
}

pub(crate) unsafe extern "C" fn signal(cond: *mut pthread_cond_t) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe {
        if is_shared(cond) {
            return glibc::pthread_cond_signal(cond);
        }
        RawCondition::signal(cond.cast());
    }
    0
}

pub(crate) unsafe extern "C" fn broadcast(cond: *mut pthread_cond_t) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe {
        if is_shared(cond) {
            return glibc::pthread_cond_broadcast(cond);
        }
        RawCondition::broadcast(cond.cast());
    }
    0
}

pub(crate) unsafe extern "C-unwind" fn wait(
    cond: *mut pthread_cond_t,
    mutex: *mut pthread_mutex_t,
    site: Site,
) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe { wait_until(cond, Waiting { mutex, site }, Timeout::Never) }
}

pub(crate) unsafe extern "C-unwind" fn timed_wait(
    cond: *mut pthread_cond_t,
    mutex: *mut pthread_mutex_t,
    time: *const timespec,
    site: Site,
) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe { wait_until(cond, Waiting { mutex, site }, Timeout::OnOwnClock(time)) }
}

export_with_site!(
    pthread_cond_clockwait(cond: *mut pthread_cond_t, mutex: *mut pthread_mutex_t, clock: clockid_t, time: *const timespec),
    "r8",
    clock_wait
);

unsafe extern "C-unwind" fn clock_wait(
    cond: *mut pthread_cond_t,
    mutex: *mut pthread_mutex_t,
    clock: clockid_t,
    time: *const timespec,
    site: Site,
) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe { wait_until(cond, Waiting { mutex, site }, Timeout::On(clock, time)) }
}

unsafe fn wait_until(cond: *mut pthread_cond_t, lock: Waiting, timeout: Timeout) -> c_int {
    // SAFETY: the crate's rule for pointers.
    api::status(|| unsafe {
        let shared = is_shared(cond);
        let deadline = match timeout {
            Timeout::Never => None,
            // glibc keeps the clock of a shared condition. This only checks the time.
            Timeout::OnOwnClock(time) if shared => Some(api::deadline(Clock::Realtime, time)?),
            Timeout::OnOwnClock(time) => Some(api::deadline(
                api::clock((*cond.cast::<Condition>()).clock)?,
                time,
            )?),
            Timeout::On(clock, time) => Some(api::deadline(api::clock(clock)?, time)?),
        };
        let mutex = Mutex::at(lock.mutex);
        if mutex.kind().is_some_and(|kind| !mutex.may_unlock(kind)) {
            return Err(libc::EPERM);
        }
        if shared {
            return shared_condition::wait(cond, &lock, timeout);
        }
        match RawCondition::wait::<Pthreads, _>(cond.cast(), &lock, deadline)? {
            WaitOutcome::Signalled => Ok(()),
            WaitOutcome::TimedOut => Err(libc::ETIMEDOUT),
        }
    })
}
