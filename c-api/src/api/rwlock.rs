//! `inherit_rwlock`.

use std::ffi::{c_int, c_uint};
use std::sync::atomic::{AtomicU32, Ordering::Acquire};

use inherit_core::raw::{Mode, Native, Options, Patience, Preference, RawRwLock, Site, Threads};

use super::{
    acquired, clock, create, deadline, export_with_site, fail, status, tell_if_lent,
    without_unwinding,
};

pub(super) const OPTIONS: Options = Options::RELEASE_AT_EXIT;
const PREFERENCE: Preference = Preference::Fair;

/// Acquires and releases see only its start.
#[derive(Default)]
#[repr(C)]
pub(super) struct RwLock {
    pub(super) raw: RawRwLock,
    /// Lending waits that will take it back. It cannot be destroyed under them.
    pub(super) users: AtomicU32,
}

// An enum cannot be a const parameter.
const READ: bool = false;
const WRITE: bool = true;

const fn mode(writes: bool) -> Mode {
    if writes { Mode::Write } else { Mode::Read }
}

/// # Safety
/// `lock` must be null or live.
#[inline(always)]
unsafe fn at<'a>(lock: *const RawRwLock) -> Result<&'a RawRwLock, c_int> {
    // SAFETY: the caller's promise.
    unsafe { lock.as_ref() }.ok_or(libc::EINVAL)
}

#[unsafe(no_mangle)]
extern "C" fn inherit_rwlock_create(flags: c_uint) -> *mut RwLock {
    match flags {
        0 => create(RwLock::default()),
        _ => fail(libc::EINVAL),
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn inherit_rwlock_destroy(lock: *mut RwLock) -> c_int {
    status(|| {
        // SAFETY: the module's rule for pointers.
        let this = unsafe { lock.as_ref() }.ok_or(libc::EINVAL)?;
        if this.users.load(Acquire) != 0 || this.raw.is_in_use() {
            return Err(libc::EBUSY);
        }
        // SAFETY: `create` allocated it as a `Box` would, and no thread uses it.
        drop(unsafe { Box::from_raw(lock) });
        Ok(())
    })
}

export_with_site!(inherit_rwlock_acquire_read(lock: *const RawRwLock), "rsi", acquire::<READ, true>);
export_with_site!(inherit_rwlock_acquire_write(lock: *const RawRwLock), "rsi", acquire::<WRITE, true>);
export_with_site!(inherit_rwlock_try_acquire_read(lock: *const RawRwLock), "rsi", acquire::<READ, false>);
export_with_site!(inherit_rwlock_try_acquire_write(lock: *const RawRwLock), "rsi", acquire::<WRITE, false>);
export_with_site!(
    inherit_rwlock_timed_acquire_read(lock: *const RawRwLock, clock: c_int, time: *const libc::timespec),
    "rcx",
    timed_acquire::<READ>
);
export_with_site!(
    inherit_rwlock_timed_acquire_write(lock: *const RawRwLock, clock: c_int, time: *const libc::timespec),
    "rcx",
    timed_acquire::<WRITE>
);

/// The quick path cannot panic, and needs no stack frame.
unsafe extern "C-unwind" fn acquire<const WRITES: bool, const WAITS: bool>(
    lock: *const RawRwLock,
    site: Site,
) -> c_int {
    #[cold]
    #[inline(never)]
    unsafe extern "C" fn slowly(
        lock: *const RawRwLock,
        site: Site,
        writes: bool,
        waits: bool,
    ) -> c_int {
        status(|| {
            // SAFETY: as below.
            acquired(unsafe {
                at(lock)?.acquire_slowly::<Native>(
                    mode(writes),
                    site,
                    OPTIONS,
                    PREFERENCE,
                    Patience::untimed(waits),
                )
            })
        })
    }
    // SAFETY: the module's rule for pointers, and `inherit_rwlock_destroy` refuses a lock in use.
    unsafe {
        match at(lock) {
            Ok(this)
                if this.acquire_quickly(
                    mode(WRITES),
                    site,
                    OPTIONS,
                    PREFERENCE,
                    Patience::untimed(WAITS).threads(),
                ) =>
            {
                0
            }
            _ => slowly(lock, site, WRITES, WAITS),
        }
    }
}

unsafe extern "C-unwind" fn timed_acquire<const WRITES: bool>(
    lock: *const RawRwLock,
    clock_id: c_int,
    time: *const libc::timespec,
    site: Site,
) -> c_int {
    // SAFETY: as in `acquire`.
    without_unwinding(|| unsafe {
        let patience = Patience::Until(deadline(clock(clock_id)?, time)?);
        acquired(at(lock)?.acquire::<Native>(mode(WRITES), site, OPTIONS, PREFERENCE, patience))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn inherit_rwlock_release(lock: *const RawRwLock) -> c_int {
    #[cold]
    #[inline(never)]
    unsafe extern "C" fn slowly(lock: *const RawRwLock) -> c_int {
        // SAFETY: as below.
        status(|| unsafe {
            at(lock)?;
            RawRwLock::release_slowly(lock, None, OPTIONS, PREFERENCE).map_err(|_| libc::EPERM)
        })
    }
    // SAFETY: the module's rule for pointers.
    unsafe {
        if !lock.is_null() && RawRwLock::release_quickly(lock, None, Threads::now()) {
            return 0;
        }
        slowly(lock)
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn inherit_rwlock_was_lent(lock: *const RawRwLock, lent: *mut c_int) -> c_int {
    // SAFETY: the module's rule for pointers.
    status(|| unsafe {
        let lock = at(lock)?;
        tell_if_lent(lent.as_mut(), || lock.take_was_lent())
    })
}
