//! `inherit_handle` and alerts.

use std::ffi::c_int;

use inherit_core::raw::alert::{self, AlertStatus, Handle};
use inherit_core::raw::{RawCondition, Site};

use super::condition::{Waiting, not_null};
use super::lock::Lock;
use super::{status, storage};

pub(super) fn handle_create() -> *mut Handle {
    storage::allocate(Handle::current())
}

pub(super) unsafe fn handle_destroy(thread: *mut Handle) -> c_int {
    if thread.is_null() {
        return libc::EINVAL;
    }
    // SAFETY: `allocate` does as a `Box` would, and the caller gives it up.
    drop(unsafe { Box::from_raw(thread) });
    0
}

pub(super) fn alert(thread: Option<&Handle>) -> c_int {
    status(|| thread.map(Handle::alert).ok_or(libc::EINVAL))
}

pub(super) fn test_alert(alerted: Option<&mut c_int>) -> c_int {
    status(|| {
        let alerted = alerted.ok_or(libc::EINVAL)?;
        *alerted = alert::test_alert().into();
        Ok(())
    })
}

pub(super) unsafe fn alert_wait(
    condition: *const RawCondition,
    lock: *const Lock,
    alerted: *mut c_int,
    site: Site,
) -> c_int {
    status(|| {
        if alerted.is_null() {
            return Err(libc::EINVAL);
        }
        // SAFETY: the module's rule for pointers.
        let (condition, lock) = (not_null(condition)?, unsafe { Lock::at(lock) }?);
        let waiting = Waiting::new(lock, site)?;
        // SAFETY: the header has a condition stay in place while it has waiters.
        let status = lock.in_use(|| unsafe { RawCondition::alert_wait(condition, &waiting) })?;
        // SAFETY: the module's rule for pointers. The lock may guard it, so it is not used earlier.
        unsafe { alerted.write((status == AlertStatus::Alerted).into()) };
        Ok(())
    })
}
