//! Giving up all of a thread's holds of a reader-writer lock for a wait, and taking them back.

use super::{GRACE, RawRwLock};
use crate::raw::{AcquireError, Host, Mode, Options, Patience, Preference, Site};
use crate::sys::futex;
use crate::thread::{Holding, Record};

/// What a thread held of a reader-writer lock.
#[derive(Clone, Copy, Debug, Default)]
#[must_use = "the holds are lost unless they are taken back"]
pub struct RwAside {
    reads: usize,
    /// Of the oldest read.
    read_site: Site,
    write_site: Option<Site>,
}

impl RawRwLock {
    pub(super) fn is_in(&self, entry: Holding) -> bool {
        entry.is_of(self.word.address(), self.word.id())
    }

    /// How many releases the caller owes.
    pub fn holds(&self) -> usize {
        let entries = Record::current().map_or(&[][..], |me| me.holds.entries());
        entries.iter().filter(|it| self.is_in(it.get())).count()
    }

    /// Ends all of the caller's holds of a fair lock, owned or borrowed. `None` if it has none.
    ///
    /// # Safety
    /// Nothing may rely on those holds until [`RawRwLock::take_back`].
    pub unsafe fn set_aside(&self, options: Options) -> Option<RwAside> {
        let (me, mut aside) = (Record::current()?, None);
        while let Some((_, entry)) = me.holds.find(|entry| self.is_in(entry)) {
            let (aside, mode) = (aside.get_or_insert(RwAside::default()), entry.access.mode());
            if mode == Some(Mode::Write) {
                aside.write_site = Some(entry.site);
            } else {
                aside.reads += 1;
                aside.read_site = entry.site;
            }
            // SAFETY: the caller's promise, and the reference keeps the lock alive.
            let _ = unsafe { Self::release(self, mode, options, Preference::Fair) };
        }
        aside
    }

    /// Acquires those holds again, the reads first, since a writer may not begin to read. The word
    /// keeps no trace of past holders, so the lock counts as lent.
    ///
    /// # Safety
    /// As for [`RawRwLock::acquire`].
    pub unsafe fn take_back<H: Host>(&self, aside: RwAside, options: Options) {
        let reads = core::iter::repeat_n((Mode::Read, aside.read_site), aside.reads);
        for (mode, site) in reads.chain(aside.write_site.map(|site| (Mode::Write, site))) {
            // SAFETY: the caller's promise.
            let acquire = || unsafe {
                self.acquire::<H>(mode, site, options, Preference::Fair, Patience::Forever)
            };
            while acquire() == Err(AcquireError::TooDeep) {
                futex::nap(GRACE);
            }
        }
        self.replace_was_lent(true);
    }
}
