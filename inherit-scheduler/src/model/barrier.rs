//! Barriers.

use std::collections::BTreeMap;

use inherit_trace::{Thread, Threads};

use super::Reply;
use crate::state::Digest;

#[derive(Default)]
pub(super) struct Barriers {
    arrived: BTreeMap<u64, Threads>,
    /// Those whose round is complete. Their barrier may be gone.
    released: Threads,
}

impl Barriers {
    /// As in glibc, the last to arrive is the serial thread.
    pub(super) fn arrive(&mut self, thread: Thread, barrier: u64, count: u32) -> Reply {
        let arrived = self.arrived.entry(barrier).or_default();
        arrived.insert(thread);
        if arrived.len() < count as usize {
            return Reply::DONE;
        }
        self.released = self.released | *arrived;
        self.arrived.remove(&barrier);
        Reply::done(libc::PTHREAD_BARRIER_SERIAL_THREAD)
    }

    pub(super) fn can_pass(&self, thread: Thread) -> bool {
        self.released.contains(thread)
    }

    pub(super) fn pass(&mut self, thread: Thread) {
        self.released.remove(thread);
    }

    /// Who has arrived where follows from the threads' pending actions.
    pub(super) fn digest(&self, digest: &mut Digest) {
        digest.add("released", 0, self.released);
    }
}
