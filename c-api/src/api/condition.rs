//! `inherit_cond`.

use std::ffi::c_int;

use inherit_core::raw::{
    ConditionLock, Deadline, Native, Patience, RawCondition, Site, WaitOutcome,
};

use super::lock::Lock;
use super::{clock, create, deadline, export_with_site, status, without_unwinding};

/// A lock that a wait releases whole, however often the caller holds it.
pub(super) struct Waiting<'a> {
    pub(super) lock: &'a Lock,
    pub(super) holds: u32,
    pub(super) site: Site,
}

impl<'a> Waiting<'a> {
    /// Fails unless the caller holds `lock`.
    pub(super) fn new(lock: &'a Lock, site: Site) -> Result<Self, c_int> {
        match lock.raw.holds() {
            0 => Err(libc::EPERM),
            holds => Ok(Self { lock, holds, site }),
        }
    }
}

impl ConditionLock for Waiting<'_> {
    type Error = c_int;

    fn unlock(&self) -> Result<(), c_int> {
        // SAFETY: the wait keeps the lock in use, and no Rust guard holds a C lock.
        unsafe {
            self.lock.raw.set_holds(1);
            Lock::release(self.lock)
        }
    }

    fn relock(&self) -> Result<(), c_int> {
        self.lock.acquire(self.site, Patience::Forever)?;
        // SAFETY: no Rust guard holds a C lock.
        unsafe { self.lock.raw.set_holds(self.holds) };
        Ok(())
    }
}

pub(super) fn not_null(condition: *const RawCondition) -> Result<*const RawCondition, c_int> {
    (!condition.is_null())
        .then_some(condition)
        .ok_or(libc::EINVAL)
}

#[unsafe(no_mangle)]
extern "C" fn inherit_cond_create() -> *mut RawCondition {
    create(RawCondition::new())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn inherit_cond_destroy(condition: *mut RawCondition) -> c_int {
    status(|| {
        // SAFETY: the module's rule for pointers.
        let this = unsafe { &*not_null(condition)? };
        if this.has_waiters() {
            return Err(libc::EBUSY);
        }
        this.wait_until_unused();
        // SAFETY: `create` allocated it as a `Box` would, and no thread uses it.
        drop(unsafe { Box::from_raw(condition) });
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn inherit_cond_signal(condition: *const RawCondition) -> c_int {
    // SAFETY: the module's rule for pointers.
    status(|| not_null(condition).map(|this| _ = unsafe { RawCondition::signal(this) }))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn inherit_cond_broadcast(condition: *const RawCondition) -> c_int {
    // SAFETY: the module's rule for pointers.
    status(|| not_null(condition).map(|this| unsafe { RawCondition::broadcast(this) }))
}

export_with_site!(
    inherit_cond_wait(condition: *const RawCondition, lock: *const Lock),
    "rdx",
    untimed_wait
);
export_with_site!(
    inherit_cond_timed_wait(
        condition: *const RawCondition,
        lock: *const Lock,
        clock: c_int,
        time: *const libc::timespec
    ),
    "r8",
    timed_wait
);

unsafe extern "C-unwind" fn untimed_wait(
    condition: *const RawCondition,
    lock: *const Lock,
    site: Site,
) -> c_int {
    // SAFETY: the module's rule for pointers.
    without_unwinding(|| unsafe { wait(condition, lock, None, site) })
}

unsafe extern "C-unwind" fn timed_wait(
    condition: *const RawCondition,
    lock: *const Lock,
    clock_id: c_int,
    time: *const libc::timespec,
    site: Site,
) -> c_int {
    // SAFETY: the module's rule for pointers.
    without_unwinding(|| unsafe {
        wait(
            condition,
            lock,
            Some(deadline(clock(clock_id)?, time)?),
            site,
        )
    })
}

unsafe fn wait(
    condition: *const RawCondition,
    lock: *const Lock,
    deadline: Option<Deadline>,
    site: Site,
) -> Result<(), c_int> {
    // SAFETY: the module's rule for pointers.
    let (condition, lock) = (not_null(condition)?, unsafe { Lock::at(lock) }?);
    let waiting = Waiting::new(lock, site)?;
    // SAFETY: `inherit_cond_destroy` refuses a condition that has waiters.
    let wait = || unsafe { RawCondition::wait::<Native, _>(condition, &waiting, deadline) };
    match lock.in_use(wait)? {
        WaitOutcome::Signalled => Ok(()),
        WaitOutcome::TimedOut => Err(libc::ETIMEDOUT),
    }
}
