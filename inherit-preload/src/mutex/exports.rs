//! The `pthread_mutex_*` functions. Those that concern only priority ceilings need no hook.

use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;

use inherit_core::raw::{Deadline, Patience, Site, Threads};
use libc::{clockid_t, pthread_mutex_t, pthread_mutexattr_t, timespec};

pub(crate) use super::dispatch::{lock, try_lock, unlock};
use super::foreign::{self, make_consistent};
use super::{Kind, Mutex};
use crate::api;
use crate::glibc;
use crate::interpose::{export, export_with_site};

export!(pthread_mutex_init, __pthread_mutex_init = init(mutex: *mut pthread_mutex_t, attributes: *const pthread_mutexattr_t));
export!(pthread_mutex_destroy, __pthread_mutex_destroy = destroy(mutex: *mut pthread_mutex_t));
export!(pthread_mutex_unlock, __pthread_mutex_unlock = unlock(mutex: *mut pthread_mutex_t));
export!(pthread_mutex_consistent, pthread_mutex_consistent_np = make_consistent(mutex: *mut pthread_mutex_t));
export_with_site!(pthread_mutex_lock(mutex: *mut pthread_mutex_t), "rsi", lock);
export_with_site!(__pthread_mutex_lock(mutex: *mut pthread_mutex_t), "rsi", lock);
export_with_site!(pthread_mutex_trylock(mutex: *mut pthread_mutex_t), "rsi", try_lock);
export_with_site!(__pthread_mutex_trylock(mutex: *mut pthread_mutex_t), "rsi", try_lock);
export_with_site!(pthread_mutex_timedlock(mutex: *mut pthread_mutex_t, time: *const timespec), "rdx", timed_lock);
export_with_site!(
    pthread_mutex_clocklock(mutex: *mut pthread_mutex_t, clock: clockid_t, time: *const timespec),
    "rcx",
    clock_lock
);

unsafe fn init(mutex: *mut pthread_mutex_t, attributes: *const pthread_mutexattr_t) -> c_int {
    // SAFETY: the crate's rule for pointers. glibc's attributes are one `int`, which is the mutex's
    // `__kind` unless it asks for sharing, robustness or a priority protocol.
    unsafe {
        let bits = attributes.cast::<c_int>().as_ref().copied().unwrap_or(0);
        if Kind::from_bits(bits).is_none() {
            return foreign::init(mutex, attributes);
        }
        init_as(mutex, bits);
    }
    0
}

pub(crate) unsafe fn init_as(mutex: *mut pthread_mutex_t, kind: c_int) {
    // SAFETY: the crate's rule for pointers.
    unsafe {
        mutex.write_bytes(0, 1);
        Mutex::at(mutex).kind.store(kind, Relaxed);
    }
}

pub(crate) unsafe fn destroy(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe {
        match Mutex::at(mutex).kind() {
            Some(_) => Mutex::at(mutex).destroy(),
            None => glibc::pthread_mutex_destroy(mutex),
        }
    }
}

pub(crate) unsafe extern "C-unwind" fn timed_lock(
    mutex: *mut pthread_mutex_t,
    time: *const timespec,
    site: Site,
) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe { clock_lock(mutex, libc::CLOCK_REALTIME, time, site) }
}

unsafe extern "C-unwind" fn clock_lock(
    mutex: *mut pthread_mutex_t,
    clock_id: clockid_t,
    time: *const timespec,
    site: Site,
) -> c_int {
    // SAFETY: the crate's rule for pointers.
    let ours = unsafe { Mutex::at(mutex) };
    // glibc refuses a bad clock before it looks at the mutex.
    let Ok(clock) = api::clock(clock_id) else {
        return libc::EINVAL;
    };
    let Some(kind) = ours.kind() else {
        // SAFETY: as above.
        return unsafe { foreign::clock_lock(mutex, clock_id, time, site) };
    };
    if let Some(status) = ours.lock_quickly(kind, Threads::Many, site) {
        return status;
    }
    // SAFETY: as above.
    let Some(time) = (unsafe { time.as_ref() }) else {
        return ours.lock_slowly(kind, site, Patience::Forever);
    };
    if let Some(deadline) = Deadline::at(clock, time.tv_sec, time.tv_nsec) {
        return ours.lock_slowly(kind, site, Patience::Until(deadline));
    }
    // glibc looks at a deadline only when it has to wait, and at its seconds first.
    match ours.lock_slowly(kind, site, Patience::Try) {
        libc::EBUSY if kind == Kind::ErrorChecking && ours.may_unlock(kind) => libc::EDEADLK,
        libc::EBUSY if time.tv_sec < 0 => libc::ETIMEDOUT,
        libc::EBUSY => libc::EINVAL,
        other => other,
    }
}
