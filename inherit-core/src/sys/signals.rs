//! Keeping signal handlers out of a few short stretches of code.

use super::syscall::syscall;

const fn bit(signal: i32) -> u64 {
    1 << (signal - 1)
}

/// Faults stay open: the kernel kills a thread that has blocked one. Sandboxes emulate system calls
/// in a `SIGSYS` handler, and some collectors track writes in a `SIGSEGV` handler.
const BLOCKED: u64 =
    !(bit(libc::SIGSEGV) | bit(libc::SIGBUS) | bit(libc::SIGSYS) | bit(libc::SIGTRAP));

/// Runs `body` with signals blocked, so that no handler can park the thread, cancel it or call us.
pub fn blocked<R>(body: impl FnOnce() -> R) -> R {
    let before = change_mask(libc::SIG_BLOCK, BLOCKED);
    let result = body();
    change_mask(libc::SIG_SETMASK, before);
    result
}

fn change_mask(how: i32, mask: u64) -> u64 {
    let mut before = 0u64;
    let new = (&raw const mask).expose_provenance();
    let old = (&raw mut before).expose_provenance();
    // SAFETY: both addresses are of the kernel's eight-byte signal set.
    unsafe { syscall(libc::SYS_rt_sigprocmask, [how as usize, new, old, 8, 0, 0]) };
    before
}
