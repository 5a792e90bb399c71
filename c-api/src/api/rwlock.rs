//! `inherit_rwlock`.

use std::ffi::{c_int, c_uint};
use std::sync::atomic::{AtomicU32, Ordering::Acquire};

use inherit_core::raw::{Mode, Native, Options, Patience, Preference, RawRwLock, Site, Threads};

use super::storage::{self, Allocation, Embeddable};
use super::{acquired, clock, deadline, status, tell_if_lent};

pub(super) const OPTIONS: Options = Options::RELEASE_AT_EXIT;
pub(super) const PREFERENCE: Preference = Preference::Fair;

/// Acquires and releases see only its start.
#[derive(Default)]
#[repr(C)]
pub(super) struct RwLock {
    pub(super) raw: RawRwLock,
    /// Lending waits that will take it back. It cannot be destroyed under them.
    pub(super) users: AtomicU32,
    allocation: Allocation,
}

impl RwLock {
    fn new(flags: c_uint) -> Result<Self, c_int> {
        (flags == 0).then(Self::default).ok_or(libc::EINVAL)
    }
}

impl Embeddable for RwLock {
    fn allocation(&mut self) -> &mut Allocation {
        &mut self.allocation
    }
}

// An enum cannot be a const parameter.
pub(super) const READ: bool = false;
pub(super) const WRITE: bool = true;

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

pub(super) fn create(flags: c_uint) -> *mut RwLock {
    RwLock::new(flags).map_or_else(storage::fail, storage::create)
}

pub(super) unsafe fn init(lock: *mut RwLock, flags: c_uint) -> c_int {
    // SAFETY: the header asks that much.
    status(|| unsafe { storage::init(lock, || RwLock::new(flags)) })
}

pub(super) unsafe fn destroy(lock: *mut RwLock) -> c_int {
    status(|| {
        // SAFETY: the module's rule for pointers.
        let this = unsafe { lock.as_ref() }.ok_or(libc::EINVAL)?;
        if this.users.load(Acquire) != 0 || this.raw.is_in_use() {
            return Err(libc::EBUSY);
        }
        // SAFETY: no thread uses it.
        unsafe { storage::destroy(lock) };
        Ok(())
    })
}

#[inline(always)]
pub(super) unsafe fn acquire_quickly<const WRITES: bool, const WAITS: bool>(
    lock: *const RawRwLock,
    site: Site,
) -> bool {
    let threads = Patience::untimed(WAITS).threads();
    // SAFETY: the module's rule for pointers, and the header has a lock in use stay in place.
    unsafe {
        !lock.is_null() && (*lock).acquire_quickly(mode(WRITES), site, OPTIONS, PREFERENCE, threads)
    }
}

pub(super) unsafe fn acquire_slowly<const WRITES: bool, const WAITS: bool>(
    lock: *const RawRwLock,
    site: Site,
) -> c_int {
    let (mode, patience) = (mode(WRITES), Patience::untimed(WAITS));
    // SAFETY: as in `acquire_quickly`.
    status(|| unsafe {
        acquired(at(lock)?.acquire_slowly::<Native>(mode, site, OPTIONS, PREFERENCE, patience))
    })
}

pub(super) unsafe fn timed_acquire<const WRITES: bool>(
    lock: *const RawRwLock,
    clock_id: c_int,
    time: *const libc::timespec,
    site: Site,
) -> c_int {
    // SAFETY: as in `acquire_quickly`.
    status(|| unsafe {
        let patience = Patience::Until(deadline(clock(clock_id)?, time)?);
        acquired(at(lock)?.acquire::<Native>(mode(WRITES), site, OPTIONS, PREFERENCE, patience))
    })
}

#[inline(always)]
pub(super) unsafe fn release_quickly(lock: *const RawRwLock) -> bool {
    // SAFETY: the module's rule for pointers, and no Rust guard holds a C lock.
    !lock.is_null() && unsafe { RawRwLock::release_quickly(lock, None, Threads::now()) }
}

pub(super) unsafe fn release_slowly(lock: *const RawRwLock) -> c_int {
    // SAFETY: as in `release_quickly`.
    status(|| unsafe {
        at(lock)?;
        RawRwLock::release_slowly(lock, None, OPTIONS, PREFERENCE).map_err(|_| libc::EPERM)
    })
}

pub(super) unsafe fn was_lent(lock: *const RawRwLock, lent: *mut c_int) -> c_int {
    // SAFETY: the module's rule for pointers.
    status(|| unsafe {
        let lock = at(lock)?;
        tell_if_lent(lent.as_mut(), || lock.take_was_lent())
    })
}
