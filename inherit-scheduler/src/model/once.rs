//! One-time initialisations that are under way. Whether one is done is in the program's memory.

use std::collections::BTreeMap;

use inherit_trace::Thread;

use crate::state::Digest;

#[derive(Default)]
pub(crate) struct Onces(BTreeMap<u64, Thread>);

impl Onces {
    pub(crate) fn runner(&self, once: u64) -> Option<Thread> {
        self.0.get(&once).copied()
    }

    pub(crate) fn begin(&mut self, thread: Thread, once: u64) {
        self.0.insert(once, thread);
    }

    pub(super) fn end(&mut self, once: u64) {
        self.0.remove(&once);
    }

    pub(super) fn digest(&self, digest: &mut Digest) {
        self.0
            .iter()
            .for_each(|(&once, runner)| digest.add("once", once, runner));
    }
}
