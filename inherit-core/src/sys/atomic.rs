//! The atomics facade. The rest of the crate names no other source of atomics.

pub(crate) use core::sync::atomic::{
    AtomicBool, AtomicPtr, AtomicU8, AtomicU32, AtomicU64, Ordering, compiler_fence, fence,
};

/// Whether a waiter spins before it sleeps. Under loom it does not: spins multiply the executions.
pub(crate) const MAY_SPIN: bool = true;

/// Tells the processor `times` over that the caller is waiting for another thread.
#[inline]
pub(crate) fn pause(times: u32) {
    for _ in 0..times {
        core::hint::spin_loop();
    }
}

/// Whether the process has ever started a second thread. Until then an untimed acquire and its
/// release need no atomic instruction, as with glibc's mutexes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Threads {
    /// It has not.
    One,
    /// It may have. Always safe to assume.
    Many,
}

impl Threads {
    /// The state of this process. `One` holds until the caller starts a thread.
    #[inline(always)]
    pub fn now() -> Self {
        #[cfg(target_env = "gnu")]
        {
            unsafe extern "C" {
                static __libc_single_threaded: AtomicU8;
            }
            // SAFETY: glibc 2.32 and later define this byte for any thread to read.
            if unsafe { __libc_single_threaded.load(Ordering::Relaxed) } != 0 {
                return Self::One;
            }
        }
        Self::Many
    }

    /// A compare-and-swap, made of a load and a store if there is one thread.
    #[inline(always)]
    pub(crate) fn replace(self, word: &AtomicU64, old: u64, new: u64, order: Ordering) -> bool {
        if self == Self::Many {
            return word
                .compare_exchange(old, new, order, Ordering::Relaxed)
                .is_ok();
        }
        if word.load(Ordering::Relaxed) != old {
            return false;
        }
        compiler_fence(Ordering::SeqCst);
        word.store(new, Ordering::Relaxed);
        compiler_fence(Ordering::SeqCst);
        true
    }
}
