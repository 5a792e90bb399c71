//! Noticing that a thread turns off its time-stamp counter, after which `rdtsc` faults.
//!
//! Asking the kernel before each reading would be slow, and sandboxes kill for it. So the two functions
//! of glibc that can make the request are watched. Both go on to the definition that they hide.

use std::arch::naked_asm;
use std::ffi::{c_int, c_long, c_void};
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

use inherit_core::raw;

use crate::glibc;

/// Allocators make these calls before the constructor, where no symbol can be looked up.
static NEXT_PRCTL: AtomicPtr<c_void> = AtomicPtr::new(early_prctl as *mut c_void);
static NEXT_SYSCALL: AtomicPtr<c_void> = AtomicPtr::new(early_syscall as *mut c_void);

pub(crate) fn prepare() {
    for (name, next) in [(c"prctl", &NEXT_PRCTL), (c"syscall", &NEXT_SYSCALL)] {
        let address = glibc::find(name, None);
        if !address.is_null() {
            next.store(address, Relaxed);
        }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn prctl(option: c_int, a: c_long, b: c_long, c: c_long, d: c_long) -> c_int {
    type Signature = unsafe extern "C" fn(c_int, ...) -> c_int;
    if option == libc::PR_SET_TSC && a as c_int == libc::PR_TSC_SIGSEGV {
        raw::avoid_cycle_counter();
    }
    // SAFETY: this is the function's signature, and the caller vouches for the arguments.
    unsafe {
        std::mem::transmute::<*mut c_void, Signature>(NEXT_PRCTL.load(Relaxed))(option, a, b, c, d)
    }
}

/// Leaves no frame: the call may be a `clone`, or be cancelled.
#[unsafe(no_mangle)]
#[unsafe(naked)]
unsafe extern "C" fn syscall() {
    naked_asm!(
        ".cfi_startproc",
        "cmp edi, {prctl}",
        "jne 2f",
        "cmp esi, {set_tsc}",
        "je {set}",
        "2: jmp qword ptr [rip + {next}]",
        ".cfi_endproc",
        prctl = const libc::SYS_prctl,
        set_tsc = const libc::PR_SET_TSC,
        set = sym set_counter,
        next = sym NEXT_SYSCALL,
    )
}

/// Must not go on to `prctl`, whose next definition may be made of a call of `syscall`.
unsafe extern "C" fn set_counter(
    number: c_long,
    option: c_long,
    mode: c_long,
    a: c_long,
    b: c_long,
    c: c_long,
) -> c_long {
    type Signature = unsafe extern "C" fn(c_long, ...) -> c_long;
    if mode as c_int == libc::PR_TSC_SIGSEGV {
        raw::avoid_cycle_counter();
    }
    // SAFETY: this is the function's signature, and this option takes no address.
    unsafe {
        let next = std::mem::transmute::<*mut c_void, Signature>(NEXT_SYSCALL.load(Relaxed));
        next(number, option, mode, a, b, c)
    }
}

unsafe extern "C" fn early_prctl(
    option: c_int,
    a: c_long,
    b: c_long,
    c: c_long,
    d: c_long,
) -> c_int {
    // SAFETY: the caller vouches for the arguments.
    unsafe { early_syscall(libc::SYS_prctl, option.into(), a, b, c, d, 0) as c_int }
}

#[unsafe(naked)]
unsafe extern "C" fn early_syscall(
    number: c_long,
    a: c_long,
    b: c_long,
    c: c_long,
    d: c_long,
    e: c_long,
    f: c_long,
) -> c_long {
    /// The kernel's results from this one up to -1 are errors.
    const LOWEST_ERROR: c_long = -4095;
    extern "C" fn fail(result: c_long) -> c_long {
        // SAFETY: `errno` is this thread's own.
        unsafe { *libc::__errno_location() = -result as c_int };
        -1
    }
    naked_asm!(
        ".cfi_startproc",
        "mov rax, rdi",
        "mov rdi, rsi",
        "mov rsi, rdx",
        "mov rdx, rcx",
        "mov r10, r8",
        "mov r8, r9",
        "mov r9, [rsp + 8]",
        "syscall",
        "mov rdi, rax",
        "cmp rax, {lowest_error}",
        "jae {fail}",
        "ret",
        ".cfi_endproc",
        lowest_error = const LOWEST_ERROR,
        fail = sym fail,
    )
}
