//! Read-write locks.

use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;

use libc::{CLOCK_REALTIME, clockid_t, timespec};

use super::{Patience, field, outside};
use crate::model::Mode::{self, Read, Write};
use crate::model::Request;
use crate::turn::Call;

/// Offsets in glibc's lock. The mark is padding, which is set while the model has the lock held, so
/// that a new lock at the same address is noticed.
const MARK: u64 = 16;
const SHARED: u64 = 28;
const PREFERENCE: u64 = 48;
/// The only kind whose waiting writers keep readers out.
const PREFER_WRITER_NONRECURSIVE: u32 = 2;

hooks! { call;
    fn pthread_rwlock_rdlock(it: u64) -> c_int { lock(call, it, Read, Patience::Endless) }
    fn pthread_rwlock_wrlock(it: u64) -> c_int { lock(call, it, Write, Patience::Endless) }
    fn pthread_rwlock_tryrdlock(it: u64) -> c_int { lock(call, it, Read, Patience::None) }
    fn pthread_rwlock_trywrlock(it: u64) -> c_int { lock(call, it, Write, Patience::None) }
    fn pthread_rwlock_timedrdlock(it: u64, time: *const timespec) -> c_int {
        lock(call, it, Read, Patience::until(CLOCK_REALTIME, time))
    }
    fn pthread_rwlock_timedwrlock(it: u64, time: *const timespec) -> c_int {
        lock(call, it, Write, Patience::until(CLOCK_REALTIME, time))
    }
    fn pthread_rwlock_clockrdlock(it: u64, clock: clockid_t, time: *const timespec) -> c_int {
        lock(call, it, Read, Patience::until(clock, time))
    }
    fn pthread_rwlock_clockwrlock(it: u64, clock: clockid_t, time: *const timespec) -> c_int {
        lock(call, it, Write, Patience::until(clock, time))
    }
    fn pthread_rwlock_unlock(it: u64) -> c_int { unlock(call, it) }
}

unsafe fn publish(call: Call, lock: u64) {
    let is_held = call.model(|model| model.rwlocks.is_held(lock));
    // SAFETY: rule 1 of the crate.
    unsafe { field(lock, MARK) }.store(is_held.into(), Relaxed);
}

pub(super) unsafe fn lock(call: Call, lock: u64, mode: Mode, patience: Patience) -> c_int {
    // SAFETY: rule 1 of the crate.
    let [mark, shared, preference] =
        [MARK, SHARED, PREFERENCE].map(|it| unsafe { field(lock, it) }.load(Relaxed));
    outside::check_sharing(call, shared != 0);
    if mark == 0 {
        call.model(|model| model.rwlocks.forget(lock));
    }
    let waits = matches!(patience, Patience::Until(_) | Patience::Endless);
    if waits && mode == Write && preference == PREFER_WRITER_NONRECURSIVE {
        call.step(Request::Queue(lock));
    }
    let reply = patience.step(
        call,
        Request::RwLock(lock, mode),
        Request::TryRwLock(lock, mode),
    );
    // SAFETY: rule 1 of the crate.
    unsafe { publish(call, lock) };
    reply.code
}

pub(super) unsafe fn unlock(call: Call, lock: u64) -> c_int {
    call.step(Request::RwUnlock(lock));
    // SAFETY: rule 1 of the crate.
    unsafe { publish(call, lock) };
    0
}
