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
