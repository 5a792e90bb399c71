//! Memory straight from the kernel. The allocator may be the one that is locking.

use core::ptr::{self, NonNull};

use super::atomic::{AtomicU64, Ordering::*};
use super::syscall::syscall;

/// The kernel orders the uses of an address that it hands out again. ThreadSanitizer does not see our
/// system calls, so this repeats that order. Loom never reuses an address.
static UNMAPPINGS: AtomicU64 = AtomicU64::new(0);

/// Maps `bytes` of zeroes. A lock has no way to say that this failed, so callers do without.
pub(crate) fn map(bytes: usize) -> Option<NonNull<u8>> {
    let access = (libc::PROT_READ | libc::PROT_WRITE) as usize;
    let flags = (libc::MAP_PRIVATE | libc::MAP_ANONYMOUS) as usize;
    // SAFETY: a new anonymous mapping disturbs nothing.
    let address = unsafe { syscall(libc::SYS_mmap, [0, bytes, access, flags, usize::MAX, 0]) };
    if !cfg!(loom) {
        UNMAPPINGS.load(Acquire);
    }
    NonNull::new(ptr::with_exposed_provenance_mut(address.max(0) as usize))
}

/// # Safety
/// `start` and `bytes` must describe a result of [`map`] that nothing uses any more.
pub(crate) unsafe fn unmap(start: NonNull<u8>, bytes: usize) {
    if !cfg!(loom) {
        UNMAPPINGS.fetch_add(1, Release);
    }
    // SAFETY: the caller's promise.
    unsafe { syscall(libc::SYS_munmap, [start.addr().get(), bytes, 0, 0, 0, 0]) };
}
