//! Memory straight from the kernel. The allocator may be the one that is locking.

use core::ptr::{self, NonNull};

use super::syscall::syscall;

/// Maps `bytes` of zeroes. Ends the process if there is no memory: a lock has no way to say so.
pub(crate) fn map(bytes: usize) -> NonNull<u8> {
    let access = (libc::PROT_READ | libc::PROT_WRITE) as usize;
    let flags = (libc::MAP_PRIVATE | libc::MAP_ANONYMOUS) as usize;
    // SAFETY: a new anonymous mapping disturbs nothing.
    let address = unsafe { syscall(libc::SYS_mmap, [0, bytes, access, flags, usize::MAX, 0]) };
    match NonNull::new(ptr::with_exposed_provenance_mut(address as usize)) {
        Some(start) if address > 0 => start,
        _ => die("inherit: out of memory for a thread's lock records\n"),
    }
}

/// # Safety
/// `start` and `bytes` must describe a result of [`map`] that nothing uses any more.
pub(crate) unsafe fn unmap(start: NonNull<u8>, bytes: usize) {
    // SAFETY: the caller's promise.
    unsafe { syscall(libc::SYS_munmap, [start.addr().get(), bytes, 0, 0, 0, 0]) };
}

/// Says why on stderr, and aborts.
#[cold]
pub(crate) fn die(message: &str) -> ! {
    let text = message.as_ptr().expose_provenance();
    // SAFETY: the call only reads `message`.
    unsafe { syscall(libc::SYS_write, [2, text, message.len(), 0, 0, 0]) };
    std::process::abort()
}
