//! The queues of locks with `INHERIT_NUMA`.

use std::ffi::c_int;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicPtr, AtomicUsize, Ordering::*};

use inherit_core::numa::{Queue, Topology};

use super::{keeping_errno, uncancellably};

/// At 12 KiB or more for each, a process that makes such locks without end keeps 768 KiB or more.
const SHARED_QUEUES: usize = 64;

/// A queue that the caller must free as a `Box`.
pub(super) fn new_queue() -> Result<NonNull<Queue>, c_int> {
    let make = || Topology::system().map(|topology| Box::leak(Box::new(Queue::new(&topology))));
    let queue = keeping_errno(|| uncancellably(make));
    queue.map(NonNull::from).map_err(|_| libc::EINVAL)
}

/// A queue that is never freed, for a lock that need not be destroyed. They are given out in turn.
/// A queue only says who may poll a lock, so locks that share one lose nothing but speed.
pub(super) fn shared_queue() -> Result<NonNull<Queue>, c_int> {
    static QUEUES: [AtomicPtr<Queue>; SHARED_QUEUES] =
        [const { AtomicPtr::new(ptr::null_mut()) }; _];
    static TURNS: AtomicUsize = AtomicUsize::new(0);

    let slot = &QUEUES[TURNS.fetch_add(1, Relaxed) % SHARED_QUEUES];
    loop {
        // Partner: the exchange below.
        if let Some(queue) = NonNull::new(slot.load(Acquire)) {
            return Ok(queue);
        }
        let queue = new_queue()?.as_ptr();
        if (slot.compare_exchange(ptr::null_mut(), queue, Release, Relaxed)).is_err() {
            // SAFETY: no other thread has seen it.
            keeping_errno(|| drop(unsafe { Box::from_raw(queue) }));
        }
    }
}
