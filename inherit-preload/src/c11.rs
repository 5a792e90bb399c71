//! C11's `mtx_*`, `cnd_*` and `thrd_join`. glibc builds them on its pthread functions by internal
//! calls, which would pass our hooks by.

use std::ffi::c_int;

use inherit_core::raw::Site;
use libc::{pthread_cond_t as cnd_t, pthread_mutex_t as mtx_t, pthread_t as thrd_t, timespec};

use crate::interpose::{export, export_with_site};
use crate::mutex::exports as mutex;
use crate::{condition, join};

const MTX_RECURSIVE: c_int = 1;
const MTX_TIMED: c_int = 2;

/// The `thrd_*` result for an error number.
fn result(error: c_int) -> c_int {
    match error {
        0 => 0,
        libc::EBUSY => 1,
        libc::ENOMEM => 3,
        libc::ETIMEDOUT => 4,
        _ => 2,
    }
}

macro_rules! forward {
    ($($name:ident($($argument:ident: $type:ty),*) = $call:expr;)*) => {$(
        const _: () = {
            unsafe fn call($($argument: $type),*) -> c_int {
                // SAFETY: the crate's rule for pointers.
                result(unsafe { $call })
            }
            export!($name = call($($argument: $type),*));
        };
    )*};
}

macro_rules! forward_with_site {
    ($($name:ident($($argument:ident: $type:ty),*), $register:literal = $target:path;)*) => {$(
        const _: () = {
            unsafe extern "C-unwind" fn call($($argument: $type,)* site: Site) -> c_int {
                // SAFETY: the crate's rule for pointers.
                result(unsafe { $target($($argument,)* site) })
            }
            export_with_site!($name($($argument: $type),*), $register, call);
        };
    )*};
}

forward! {
    mtx_init(mtx: *mut mtx_t, flags: c_int) = {
        let recursive = flags & !MTX_TIMED == MTX_RECURSIVE;
        mutex::init_as(mtx, if recursive { libc::PTHREAD_MUTEX_RECURSIVE } else { libc::PTHREAD_MUTEX_NORMAL });
        0
    };
    mtx_unlock(mtx: *mut mtx_t) = mutex::unlock(mtx);
    mtx_destroy(mtx: *mut mtx_t) = mutex::destroy(mtx);
    cnd_init(cnd: *mut cnd_t) = condition::init(cnd, std::ptr::null());
    cnd_signal(cnd: *mut cnd_t) = condition::signal(cnd);
    cnd_broadcast(cnd: *mut cnd_t) = condition::broadcast(cnd);
    cnd_destroy(cnd: *mut cnd_t) = condition::destroy(cnd);
}

forward_with_site! {
    mtx_lock(mtx: *mut mtx_t), "rsi" = mutex::lock;
    mtx_trylock(mtx: *mut mtx_t), "rsi" = mutex::try_lock;
    mtx_timedlock(mtx: *mut mtx_t, time: *const timespec), "rdx" = mutex::timed_lock;
    cnd_wait(cnd: *mut cnd_t, mtx: *mut mtx_t), "rdx" = condition::wait;
    cnd_timedwait(cnd: *mut cnd_t, mtx: *mut mtx_t, time: *const timespec), "rcx" = condition::timed_wait;
    thrd_join(thread: thrd_t, code: *mut c_int), "rdx" = join_for_code;
}

/// A C11 thread's result is an `int`, kept in a pointer.
unsafe fn join_for_code(thread: thrd_t, code: *mut c_int, site: Site) -> c_int {
    let mut pointer = std::ptr::null_mut();
    // SAFETY: the crate's rule for pointers.
    unsafe {
        let status = join::join(thread, &mut pointer, site);
        if status == 0 && !code.is_null() {
            code.write(pointer.addr() as c_int);
        }
        status
    }
}
