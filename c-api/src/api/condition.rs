//! `inherit_cond`.

use std::ffi::c_int;

use inherit_core::raw::{
    ConditionLock, Deadline, Native, Patience, RawCondition, Site, WaitOutcome,
};

use super::lock::Lock;
use super::storage::{self, Allocation, Embeddable};
use super::{clock, deadline, status};

/// Waits and signals see only its start.
#[derive(Default)]
#[repr(C)]
pub(super) struct Condition {
    raw: RawCondition,
    allocation: Allocation,
}

impl Embeddable for Condition {
    fn allocation(&mut self) -> &mut Allocation {
        &mut self.allocation
    }
}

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

pub(super) fn create() -> *mut Condition {
    storage::create(Condition::default())
}

pub(super) unsafe fn init(condition: *mut Condition) -> c_int {
    // SAFETY: the header asks that much.
    status(|| unsafe { storage::init(condition, || Ok(Condition::default())) })
}

pub(super) unsafe fn destroy(condition: *mut Condition) -> c_int {
    status(|| {
        // SAFETY: the module's rule for pointers.
        let this = unsafe { &*not_null(condition.cast())? };
        if this.has_waiters() {
            return Err(libc::EBUSY);
        }
        this.wait_until_unused();
        // SAFETY: no thread uses it.
        unsafe { storage::destroy(condition) };
        Ok(())
    })
}

/// The program may discard the condition after this, with no call of [`destroy`].
pub(super) unsafe fn wake<const MOST: usize>(condition: *const RawCondition) -> c_int {
    // SAFETY: the module's rule for pointers.
    status(|| not_null(condition).map(|this| unsafe { RawCondition::wake_and_drain(this, MOST) }))
}

pub(super) unsafe fn untimed_wait(
    condition: *const RawCondition,
    lock: *const Lock,
    site: Site,
) -> c_int {
    // SAFETY: the module's rule for pointers.
    status(|| unsafe { wait(condition, lock, None, site) })
}

pub(super) unsafe fn timed_wait(
    condition: *const RawCondition,
    lock: *const Lock,
    clock_id: c_int,
    time: *const libc::timespec,
    site: Site,
) -> c_int {
    // SAFETY: the module's rule for pointers.
    status(|| unsafe {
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
    // SAFETY: the header has a condition stay in place while it has waiters.
    let wait = || unsafe { RawCondition::wait::<Native, _>(condition, &waiting, deadline) };
    match lock.in_use(wait)? {
        WaitOutcome::Signalled => Ok(()),
        WaitOutcome::TimedOut => Err(libc::ETIMEDOUT),
    }
}
