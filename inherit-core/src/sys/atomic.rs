//! The atomics facade. The rest of the crate names no other source of atomics.

pub(crate) use core::sync::atomic::{
    AtomicPtr, AtomicU8, AtomicU32, AtomicU64, Ordering, compiler_fence, fence,
};

/// Tells the processor `times` over that the caller is waiting for another thread.
#[inline]
pub(crate) fn pause(times: u32) {
    for _ in 0..times {
        core::hint::spin_loop();
    }
}

/// A compare-and-swap that skips the bus lock until the process starts a second thread, as glibc's
/// mutexes do. It stays one instruction, so a signal handler cannot split it.
#[cfg(all(target_arch = "x86_64", target_env = "gnu"))]
#[inline(always)]
pub(crate) fn replace_uncontended(word: &AtomicU64, old: u64, new: u64, _: Ordering) -> bool {
    unsafe extern "C" {
        static __libc_single_threaded: u8;
    }
    let found: u64;
    // SAFETY: glibc defines that byte for any thread to read, and the rest is `compare_exchange`.
    unsafe {
        core::arch::asm!(
            "cmp byte ptr [{single}], 0",
            "jne 2f",
            ".byte 0xf0",
            "2: cmpxchg [{word}], {new}",
            single = in(reg) &raw const __libc_single_threaded,
            word = in(reg) word,
            new = in(reg) new,
            inout("rax") old => found,
            options(nostack),
        );
    }
    found == old
}

#[cfg(not(all(target_arch = "x86_64", target_env = "gnu")))]
#[inline(always)]
pub(crate) fn replace_uncontended(word: &AtomicU64, old: u64, new: u64, order: Ordering) -> bool {
    word.compare_exchange(old, new, order, Ordering::Relaxed)
        .is_ok()
}
