//! The caller's real-time priority, by which queues order their waiters.
//!
//! Asking the kernel takes a system call that sandboxes may forbid. So the priority comes from
//! glibc's record of what the pthread functions set, until the program itself uses the kernel's
//! functions to give a thread a real-time priority.

use std::ffi::{c_int, c_uint};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use libc::{pid_t, sched_attr, sched_param};

use crate::glibc;
use crate::host::{field_offset, keeping_errno, thread_field};

static RECORD_OFFSET: AtomicUsize = AtomicUsize::new(0);
static ASK_KERNEL: AtomicBool = AtomicBool::new(false);

pub(crate) fn prepare() {
    let offset = field_offset(c"_thread_db_pthread_schedparam_sched_priority");
    RECORD_OFFSET.store(offset, Relaxed);
}

#[inline]
pub(crate) fn of_caller() -> u8 {
    if ASK_KERNEL.load(Relaxed) {
        let mut parameters = sched_param { sched_priority: 0 };
        // SAFETY: `parameters` is writable.
        keeping_errno(|| unsafe { libc::sched_getparam(0, &mut parameters) });
        return parameters.sched_priority as u8;
    }
    match RECORD_OFFSET.load(Relaxed) {
        0 => 0,
        offset => thread_field(offset) as u8,
    }
}

/// Passes on the result of a call that set a priority. The kernel could read it if that succeeded.
fn note(result: c_int, is_real_time: impl FnOnce() -> bool) -> c_int {
    // A caller that gives up its priority outdates glibc's record too.
    if result >= 0 && (is_real_time() || of_caller() > 0) {
        ASK_KERNEL.store(true, Relaxed);
    }
    result
}

#[unsafe(no_mangle)]
unsafe extern "C" fn sched_setscheduler(
    thread: pid_t,
    policy: c_int,
    parameters: *const sched_param,
) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe {
        let result = glibc::sched_setscheduler(thread, policy, parameters);
        note(result, || (*parameters).sched_priority > 0)
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn sched_setparam(thread: pid_t, parameters: *const sched_param) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe {
        let result = glibc::sched_setparam(thread, parameters);
        note(result, || (*parameters).sched_priority > 0)
    }
}

/// glibc has this from 2.41. A program that looks for it finds ours on any version, so it must work
/// without glibc's.
#[unsafe(no_mangle)]
unsafe extern "C" fn sched_setattr(
    thread: pid_t,
    attributes: *mut sched_attr,
    flags: c_uint,
) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe {
        let result = match glibc::sched_setattr(thread, attributes, flags) {
            // The function is missing: its own failures give -1.
            libc::ENOSYS => {
                libc::syscall(libc::SYS_sched_setattr, thread, attributes, flags) as c_int
            }
            result => result,
        };
        note(result, || (*attributes).sched_priority > 0)
    }
}
