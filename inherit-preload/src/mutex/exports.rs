//! The `pthread_mutex_*` functions. Those that concern only robust and priority mutexes need no hook.

use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;

use inherit_core::raw::{Deadline, Patience, Site};
use libc::{clockid_t, pthread_mutex_t, pthread_mutexattr_t, timespec};

use super::{Kind, Mutex};
use crate::api::{self, export_with_site};
use crate::glibc;

/// Exports `$target` under each name.
macro_rules! export {
    ($($name:ident),+ = $target:ident $signature:tt) => {$(export!(@one $name $target $signature);)+};
    (@one $name:ident $target:ident ($($argument:ident: $type:ty),*)) => {
        #[unsafe(no_mangle)]
        unsafe extern "C-unwind" fn $name($($argument: $type),*) -> c_int {
            // SAFETY: the crate's rule for pointers.
            unsafe { $target($($argument),*) }
        }
    };
}

export!(pthread_mutex_init, __pthread_mutex_init = init(mutex: *mut pthread_mutex_t, attributes: *const pthread_mutexattr_t));
export!(pthread_mutex_destroy, __pthread_mutex_destroy = destroy(mutex: *mut pthread_mutex_t));
export!(pthread_mutex_unlock, __pthread_mutex_unlock = unlock(mutex: *mut pthread_mutex_t));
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
            return glibc::pthread_mutex_init(mutex, attributes);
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

/// Defines a hook in three tiers, each of which ends in a jump to the next. So the default kind runs
/// in a straight line, the other kinds get code of their own, and no quick path needs a stack frame.
macro_rules! hook {
    ($name:ident($mutex:ident $(, $site:ident)?), |$kind:ident| $quickly:expr, $slowly:expr, $glibc:path) => {
        #[inline(always)]
        pub(crate) unsafe extern "C-unwind" fn $name($mutex: *mut pthread_mutex_t $(, $site: Site)?) -> c_int {
            #[inline(always)]
            unsafe fn as_kind($kind: Kind, $mutex: *mut pthread_mutex_t $(, $site: Site)?) -> c_int {
                // SAFETY: the crate's rule for pointers.
                unsafe { $quickly.unwrap_or_else(|| slowly($mutex $(, $site)?)) }
            }

            #[inline(never)]
            unsafe extern "C-unwind" fn other_kinds($mutex: *mut pthread_mutex_t $(, $site: Site)?) -> c_int {
                // SAFETY: the crate's rule for pointers.
                unsafe {
                    let bits = Mutex::at($mutex).kind.load(Relaxed);
                    if bits == libc::PTHREAD_MUTEX_RECURSIVE {
                        as_kind(Kind::Recursive, $mutex $(, $site)?)
                    } else {
                        rare_kinds($mutex $(, $site)?)
                    }
                }
            }

            #[inline(never)]
            unsafe extern "C-unwind" fn rare_kinds($mutex: *mut pthread_mutex_t $(, $site: Site)?) -> c_int {
                // SAFETY: the crate's rule for pointers.
                unsafe {
                    match Mutex::at($mutex).kind() {
                        Some(Kind::Plain) => as_kind(Kind::Plain, $mutex $(, $site)?),
                        Some(Kind::ErrorChecking) => as_kind(Kind::ErrorChecking, $mutex $(, $site)?),
                        _ => slowly($mutex $(, $site)?),
                    }
                }
            }

            #[cold]
            #[inline(never)]
            unsafe extern "C-unwind" fn slowly($mutex: *mut pthread_mutex_t $(, $site: Site)?) -> c_int {
                // SAFETY: the crate's rule for pointers.
                unsafe {
                    match Mutex::at($mutex).kind() {
                        Some($kind) => $slowly,
                        None => $glibc($mutex),
                    }
                }
            }

            // SAFETY: the crate's rule for pointers.
            unsafe {
                if Mutex::at($mutex).kind.load(Relaxed) != libc::PTHREAD_MUTEX_NORMAL {
                    std::hint::cold_path();
                    return other_kinds($mutex $(, $site)?);
                }
                as_kind(Kind::Plain, $mutex $(, $site)?)
            }
        }
    };
}

hook!(
    lock(mutex, site),
    |kind| Mutex::at(mutex).lock_quickly(kind, site),
    Mutex::at(mutex).lock_slowly(kind, site, Patience::Forever),
    glibc::pthread_mutex_lock
);
hook!(
    try_lock(mutex, site),
    |kind| Mutex::at(mutex).lock_quickly(kind, site),
    Mutex::at(mutex).lock_slowly(kind, site, Patience::Try),
    glibc::pthread_mutex_trylock
);
hook!(
    unlock(mutex),
    |kind| Mutex::unlock_quickly(mutex.cast(), kind).then_some(0),
    Mutex::unlock_slowly(mutex.cast(), kind),
    glibc::pthread_mutex_unlock
);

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
    let (Some(kind), Ok(clock)) = (ours.kind(), api::clock(clock_id)) else {
        // SAFETY: as above. glibc refuses a bad clock before it looks at the mutex.
        return unsafe { glibc::pthread_mutex_clocklock(mutex, clock_id, time) };
    };
    if let Some(status) = ours.lock_quickly(kind, site) {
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
