//! `inherit_handle` and alerts.

use std::ffi::c_int;

use inherit_core::raw::alert::{AlertStatus, Handle, test_alert};
use inherit_core::raw::{RawCondition, Site};

use super::condition::{Waiting, not_null};
use super::lock::Lock;
use super::{create, export_with_site, status, without_unwinding};

#[unsafe(no_mangle)]
extern "C" fn inherit_handle_create() -> *mut Handle {
    create(Handle::current())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn inherit_handle_destroy(thread: *mut Handle) -> c_int {
    if thread.is_null() {
        return libc::EINVAL;
    }
    // SAFETY: `create` allocated it as a `Box` would, and the caller gives it up.
    drop(unsafe { Box::from_raw(thread) });
    0
}

#[unsafe(no_mangle)]
extern "C" fn inherit_alert(thread: Option<&Handle>) -> c_int {
    status(|| thread.map(Handle::alert).ok_or(libc::EINVAL))
}

#[unsafe(no_mangle)]
extern "C" fn inherit_test_alert(alerted: Option<&mut c_int>) -> c_int {
    status(|| {
        let alerted = alerted.ok_or(libc::EINVAL)?;
        *alerted = test_alert().into();
        Ok(())
    })
}

export_with_site!(
    inherit_alert_wait(condition: *const RawCondition, lock: *const Lock, alerted: *mut c_int),
    "rcx",
    alert_wait
);

unsafe extern "C-unwind" fn alert_wait(
    condition: *const RawCondition,
    lock: *const Lock,
    alerted: *mut c_int,
    site: Site,
) -> c_int {
    without_unwinding(|| {
        if alerted.is_null() {
            return Err(libc::EINVAL);
        }
        // SAFETY: the module's rule for pointers.
        let (condition, lock) = (not_null(condition)?, unsafe { Lock::at(lock) }?);
        let waiting = Waiting::new(lock, site)?;
        // SAFETY: `inherit_cond_destroy` refuses a condition that has waiters.
        let status = lock.in_use(|| unsafe { RawCondition::alert_wait(condition, &waiting) })?;
        // SAFETY: the module's rule for pointers. The lock may guard it, so it is not used earlier.
        unsafe { alerted.write((status == AlertStatus::Alerted).into()) };
        Ok(())
    })
}
