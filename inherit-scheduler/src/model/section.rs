//! The critical sections that markers name.

use inherit_trace::Thread;

use super::Mode;
use crate::state::Digest;

#[derive(Default)]
pub(crate) struct Sections {
    inside: Vec<(u64, Thread, Mode)>,
    is_violated: bool,
}

impl Sections {
    pub(crate) fn is_violated(&self) -> bool {
        self.is_violated
    }

    pub(super) fn enter(&mut self, thread: Thread, section: u64, mode: Mode) {
        let mut others = self
            .inside
            .iter()
            .filter(|it| it.0 == section && it.1 != thread);
        self.is_violated |= others.any(|it| it.2.conflicts_with(mode));
        self.inside.push((section, thread, mode));
    }

    pub(super) fn leave(&mut self, thread: Thread, section: u64) {
        if let Some(index) = self
            .inside
            .iter()
            .rposition(|it| (it.0, it.1) == (section, thread))
        {
            self.inside.remove(index);
        }
    }

    pub(super) fn digest(&self, digest: &mut Digest) {
        self.inside
            .iter()
            .for_each(|entry| digest.add("section", 0, entry));
    }
}
