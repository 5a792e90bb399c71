//! The two ABIs of the `pthread_cond_*` functions.
//!
//! In the `GLIBC_2.2.5` ABI a condition is one pointer, to a modern one that is made at first use.

use std::ffi::c_int;
use std::sync::atomic::{AtomicPtr, Ordering::*};

use inherit_core::raw::Site;
use libc::{pthread_cond_t, pthread_condattr_t, pthread_mutex_t, timespec};

use crate::condition;
use crate::host::keeping_errno;
use crate::interpose::{exported_entry, register_assembly};

/// Exports `$name` in both versions. A `$register` gets the return address as one more argument.
macro_rules! export_versions {
    ($($name:ident: $old:path, $new:path $(, $register:literal)?;)*) => {$(
        mod $name {
            export_versions!(@one $name, old, "@GLIBC_2.2.5", c"GLIBC_2.2.5", $old $(, $register)?);
            export_versions!(@one $name, new, "@@GLIBC_2.3.2", c"GLIBC_2.3.2", $new $(, $register)?);
        }
    )*};
    (@one $name:ident, $tag:ident, $suffix:literal, $version:literal, $target:path $(, $register:literal)?) => {
        mod $tag {
            use super::super::*;

            register_assembly!(
                stringify!($name),
                Some($version),
                [$(concat!("mov ", $register, ", [rsp]"),)? "jmp {target}"],
                target = sym $target
            );
            exported_entry!(
                global_asm,
                [
                    concat!(".globl ", label!($tag, $name)),
                    concat!(".type ", label!($tag, $name), ", @function"),
                    concat!(".symver ", label!($tag, $name), ", ", stringify!($name), $suffix),
                    concat!(label!($tag, $name), ":")
                ],
                [$(concat!("mov ", $register, ", [rsp]"),)? "jmp {target}"],
                target = sym $target
            );
        }
    };
}

macro_rules! label {
    ($tag:ident, $name:ident) => {
        concat!("inherit_", stringify!($tag), "_", stringify!($name))
    };
}

export_versions! {
    pthread_cond_init: init, condition::init;
    pthread_cond_destroy: destroy, condition::destroy;
    pthread_cond_signal: signal, condition::signal;
    pthread_cond_broadcast: broadcast, condition::broadcast;
    pthread_cond_wait: wait, condition::wait, "rdx";
    pthread_cond_timedwait: timed_wait, condition::timed_wait, "rcx";
}

type OldCondition = AtomicPtr<pthread_cond_t>;

/// Calls `call` with the modern condition. Like glibc, this allocates it.
unsafe fn with_modern(
    old: *const OldCondition,
    call: impl FnOnce(*mut pthread_cond_t) -> c_int + Copy,
) -> c_int {
    // SAFETY: the crate's rule for pointers. Zeroed memory is a condition.
    unsafe {
        if (*old).load(Acquire).is_null() {
            let new = keeping_errno(|| libc::calloc(1, size_of::<pthread_cond_t>()));
            if new.is_null() {
                return libc::ENOMEM;
            }
            if (*old)
                .compare_exchange(std::ptr::null_mut(), new.cast(), AcqRel, Acquire)
                .is_err()
            {
                libc::free(new);
            }
        }
        call((*old).load(Acquire))
    }
}

unsafe extern "C" fn init(old: *mut OldCondition, attributes: *const pthread_condattr_t) -> c_int {
    // SAFETY: the crate's rule for pointers. The attributes are one `int`, zero by default.
    unsafe {
        old.write(OldCondition::default());
        match attributes.cast::<c_int>().as_ref() {
            None | Some(0) => 0,
            Some(_) => libc::EINVAL,
        }
    }
}

unsafe extern "C" fn destroy(old: *const OldCondition) -> c_int {
    // SAFETY: the crate's rule for pointers. The pointer is null, or came from `calloc`.
    unsafe {
        let modern = (*old).swap(std::ptr::null_mut(), Acquire);
        if !modern.is_null() {
            condition::destroy(modern);
            libc::free(modern.cast());
        }
    }
    0
}

unsafe extern "C" fn signal(old: *const OldCondition) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe { with_modern(old, |cond| condition::signal(cond)) }
}

unsafe extern "C" fn broadcast(old: *const OldCondition) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe { with_modern(old, |cond| condition::broadcast(cond)) }
}

unsafe extern "C-unwind" fn wait(
    old: *const OldCondition,
    mutex: *mut pthread_mutex_t,
    site: Site,
) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe { with_modern(old, |cond| condition::wait(cond, mutex, site)) }
}

unsafe extern "C-unwind" fn timed_wait(
    old: *const OldCondition,
    mutex: *mut pthread_mutex_t,
    time: *const timespec,
    site: Site,
) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe { with_modern(old, |cond| condition::timed_wait(cond, mutex, time, site)) }
}
