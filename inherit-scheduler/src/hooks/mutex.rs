//! Mutexes and spinlocks.
//!
//! A mutex's lock word is set while the model has it held. So a new mutex at the address of a held
//! one is noticed, and a forked child finds its mutexes as they were.

use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;

use libc::{clockid_t, timespec};

use super::{Patience, field, outside};
use crate::host;
use crate::model::{Kind, Mutex, Reply, Request};
use crate::turn::Call;

/// Offsets in glibc's mutex.
const WORD: u64 = 0;
const COUNT: u64 = 4;
const OWNER: u64 = 8;
const USERS: u64 = 12;
const KIND: u64 = 16;
/// Values of its kind.
const TYPE_BITS: u32 = 3;
const ROBUST: u32 = 16;
const INHERITS_PRIORITY: u32 = 32;
const SHARED: u32 = 128;
const DESTROYED: u32 = u32::MAX;
/// The word, when a thread that we do not control sleeps for it.
const CONTENDED: u32 = 2;

hooks! { call;
    fn pthread_mutex_init(mutex: u64, attributes: u64) -> c_int {
        forget(call, mutex);
        real::pthread_mutex_init(mutex, attributes)
    }
    fn pthread_mutex_destroy(mutex: u64) -> c_int { destroy(call, mutex) }
    fn pthread_mutex_lock(mutex: u64) -> c_int { lock(call, mutex, Patience::Endless) }
    fn pthread_mutex_trylock(mutex: u64) -> c_int { lock(call, mutex, Patience::None) }
    fn pthread_mutex_timedlock(mutex: u64, time: *const timespec) -> c_int {
        lock(call, mutex, Patience::until(libc::CLOCK_REALTIME, time))
    }
    fn pthread_mutex_clocklock(mutex: u64, clock: clockid_t, time: *const timespec) -> c_int {
        match clock {
            libc::CLOCK_REALTIME | libc::CLOCK_MONOTONIC => lock(call, mutex, Patience::until(clock, time)),
            _ => libc::EINVAL,
        }
    }
    fn pthread_mutex_unlock(mutex: u64) -> c_int { unlock(call, mutex) }
    fn pthread_mutex_consistent(mutex: u64) -> c_int {
        if call.model(|model| model.mutexes.make_consistent(mutex)) { 0 } else { libc::EINVAL }
    }
    fn pthread_spin_init(lock: u64, shared: c_int) -> c_int {
        forget(call, lock);
        real::pthread_spin_init(lock, shared)
    }
    fn pthread_spin_lock(lock: u64) -> c_int { spin(call, lock, Request::Lock) }
    fn pthread_spin_trylock(lock: u64) -> c_int { spin(call, lock, Request::TryLock) }
    fn pthread_spin_unlock(lock: u64) -> c_int { spin(call, lock, Request::Unlock) }
}

pub(super) fn forget(call: Call, address: u64) {
    call.model(|model| model.mutexes.forget(address));
}

fn is_held(call: Call, address: u64) -> bool {
    call.model(|model| !model.mutexes.holders(address).is_empty())
}

unsafe fn spin(call: Call, address: u64, request: fn(Mutex) -> Request) -> c_int {
    let lock = Mutex {
        address,
        kind: Kind::Spin,
        is_robust: false,
        checks_holder: false,
    };
    let reply = call.step(request(lock));
    // SAFETY: rule 1 of the crate. A free spinlock is one.
    unsafe { field(address, WORD) }.store((!is_held(call, address)).into(), Relaxed);
    reply.code
}

/// Brings the model up to date with the program's mutex. `None` if that is destroyed.
pub(super) unsafe fn inspect(call: Call, address: u64) -> Option<Mutex> {
    // SAFETY: rule 1 of the crate.
    let [word, count, owner, users, bits] =
        [WORD, COUNT, OWNER, USERS, KIND].map(|it| unsafe { field(address, it) });
    let bits = Some(bits.load(Relaxed)).filter(|&bits| bits != DESTROYED)?;
    let kind = match (bits & TYPE_BITS).cast_signed() {
        libc::PTHREAD_MUTEX_RECURSIVE => Kind::Recursive,
        libc::PTHREAD_MUTEX_ERRORCHECK => Kind::ErrorChecking,
        _ => Kind::Plain,
    };
    let checks_holder = kind != Kind::Plain || bits & (ROBUST | INHERITS_PRIORITY) != 0;
    let mutex = Mutex {
        address,
        kind,
        is_robust: bits & ROBUST != 0,
        checks_holder,
    };
    // glibc marks every robust mutex as shared.
    outside::check_sharing(call, bits & (SHARED | ROBUST) == SHARED);
    if word.load(Relaxed) == 0 {
        if is_held(call, address) {
            forget(call, address);
        }
    } else if super::process::is_server(owner.load(Relaxed)) {
        // A library's constructor locked it, before there was a scheduler.
        for _ in 0..count.swap(0, Relaxed).max(1) {
            call.model(|model| model.mutexes.lock(0, mutex));
        }
        owner.store(0, Relaxed);
        users.store(0, Relaxed);
    }
    Some(mutex)
}

/// Brings the program's mutex up to date with the model.
pub(super) unsafe fn publish(call: Call, address: u64) {
    // SAFETY: rule 1 of the crate.
    let word = unsafe { field(address, WORD) };
    if is_held(call, address) {
        let _ = word.compare_exchange(0, 1, Relaxed, Relaxed);
    } else if word.swap(0, Relaxed) == CONTENDED {
        host::futex(word, libc::FUTEX_WAKE, 1);
    }
}

pub(super) unsafe fn lock(call: Call, address: u64, patience: Patience) -> c_int {
    // SAFETY: rule 1 of the crate.
    unsafe {
        let Some(mutex) = inspect(call, address) else {
            return libc::EINVAL;
        };
        let reply = match patience {
            // glibc looks at the time only if it has to wait.
            Patience::Invalid => match call.step(Request::TryLock(mutex)) {
                Reply::BUSY => Reply::failed(libc::EINVAL),
                reply => reply,
            },
            _ => patience.step(call, Request::Lock(mutex), Request::TryLock(mutex)),
        };
        if field(address, KIND).load(Relaxed) == DESTROYED {
            forget(call, address);
            call.fail_step();
            return libc::EINVAL;
        }
        publish(call, address);
        reply.code
    }
}

pub(super) unsafe fn unlock(call: Call, address: u64) -> c_int {
    // SAFETY: rule 1 of the crate.
    unsafe {
        let Some(mutex) = inspect(call, address) else {
            return libc::EINVAL;
        };
        let reply = call.step(Request::Unlock(mutex));
        publish(call, address);
        reply.code
    }
}

pub(super) unsafe fn destroy(call: Call, address: u64) -> c_int {
    // SAFETY: rule 1 of the crate.
    unsafe {
        if inspect(call, address).is_some_and(|mutex| !mutex.is_robust) && is_held(call, address) {
            return libc::EBUSY;
        }
        forget(call, address);
        real::pthread_mutex_destroy(address)
    }
}
