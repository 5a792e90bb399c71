//! System calls that leave `errno` alone.

use libc::c_long;

/// Makes a system call, and returns its result or the negated error number.
///
/// # Safety
/// The arguments must be valid for the call.
#[cfg(target_arch = "x86_64")]
#[inline]
pub(super) unsafe fn syscall(number: c_long, args: [usize; 6]) -> isize {
    let result;
    // SAFETY: this is the kernel's calling convention, and the caller vouches for the arguments.
    unsafe {
        core::arch::asm!(
            "syscall",
            inlateout("rax") number as isize => result,
            in("rdi") args[0], in("rsi") args[1], in("rdx") args[2],
            in("r10") args[3], in("r8") args[4], in("r9") args[5],
            lateout("rcx") _, lateout("r11") _,
            options(nostack),
        );
    }
    result
}

/// Makes a system call, and returns its result or the negated error number.
///
/// # Safety
/// The arguments must be valid for the call.
#[cfg(not(target_arch = "x86_64"))]
pub(super) unsafe fn syscall(number: c_long, args: [usize; 6]) -> isize {
    let [a, b, c, d, e, f] = args;
    // SAFETY: `errno` is this thread's own, and the caller vouches for the arguments.
    unsafe {
        let errno = libc::__errno_location();
        let saved = *errno;
        match libc::syscall(number, a, b, c, d, e, f) {
            -1 => -(errno.replace(saved) as isize),
            result => result as isize,
        }
    }
}
