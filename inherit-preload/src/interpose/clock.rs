//! The kernel's time, for all code in this library.
//!
//! glibc gives a deadline to the kernel as it is, and a tool such as `faketime` relies on that. So
//! the deadline must never be compared with what a replaced `clock_gettime` says. A hidden definition
//! of that name takes this library's own calls, and passes them to libc's.

use std::ffi::c_int;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use libc::{clockid_t, timespec};

use super::elf::{Name, Symbols};

static LIBC: AtomicUsize = AtomicUsize::new(0);

std::arch::global_asm!(
    ".globl clock_gettime",
    ".hidden clock_gettime",
    ".type clock_gettime, @function",
    "clock_gettime:",
    ".cfi_startproc",
    "jmp {}",
    ".cfi_endproc",
    sym read,
);

pub(super) fn find_in(glibc: &Symbols) {
    if let Some(function) = glibc.find(&const { Name::new("clock_gettime") }, None) {
        LIBC.store(function.address(), Relaxed);
    }
}

unsafe extern "C" fn read(clock: clockid_t, time: *mut timespec) -> c_int {
    type Signature = unsafe extern "C" fn(clockid_t, *mut timespec) -> c_int;
    // SAFETY: this is the function's signature, and the caller vouches for the arguments.
    unsafe {
        match std::mem::transmute::<usize, Option<Signature>>(LIBC.load(Relaxed)) {
            Some(function) => function(clock, time),
            None => libc::syscall(libc::SYS_clock_gettime, clock, time) as c_int,
        }
    }
}
