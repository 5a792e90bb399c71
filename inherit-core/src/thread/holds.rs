//! What a thread holds that does not name it as its owner: reads and writes of reader-writer locks,
//! foreign locks, and initialisations in progress. There is one entry for each hold.
//!
//! An entry is made after the hold begins and removed before it ends, so it errs only by being
//! missing, or by being stale. Like the stack's, its address is not followed without cause.

use core::cell::Cell;

use super::list::{List, Slot};
use crate::request::{Options, Site};
use crate::sys::signals;
use crate::want::Access;

const INLINE_ENTRIES: usize = 8;
/// Beyond this many entries, the older half of those that may be stale is forgotten. So a program
/// that discards held locks for ever uses bounded memory. A forgotten hold is never lent.
const MOST_REMEMBERED: usize = 4096;

#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Holding {
    pub(crate) address: usize,
    pub(crate) site: Site,
    /// The id of a reader-writer lock, or zero.
    pub(crate) id: u32,
    pub(crate) access: Access,
    /// Whether the hold is part of a loan.
    pub(crate) borrowed: bool,
    /// Whether it was lent since the thread last asked. Set while the thread is pinned (I3).
    pub(crate) lent: bool,
    pub(crate) options: Options,
}

impl Holding {
    #[inline(always)]
    pub(crate) fn new(
        address: usize,
        id: u32,
        access: Access,
        site: Site,
        options: Options,
    ) -> Self {
        Self {
            address,
            site,
            id,
            access,
            borrowed: false,
            lent: false,
            options,
        }
    }

    #[inline(always)]
    pub(crate) fn is_of(self, address: usize, id: u32) -> bool {
        self.address == address && self.id == id
    }
}

#[repr(C)]
pub(crate) struct Holds {
    entries: List<Holding>,
    inline: [Cell<Holding>; INLINE_ENTRIES],
}

impl Holds {
    pub(super) fn reset(&'static self) {
        // SAFETY: a `'static` list never moves.
        unsafe { self.entries.start_in(&self.inline) };
    }

    pub(super) fn free(&self) {
        self.entries.free();
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub(crate) fn entries(&self) -> &[Cell<Holding>] {
        self.entries.items()
    }

    /// The index of the newest entry that `wanted` accepts, and the entry.
    pub(crate) fn find(&self, wanted: impl Fn(Holding) -> bool) -> Option<(usize, Holding)> {
        let entries = self.entries().iter().map(Cell::get);
        entries.enumerate().rfind(|&(_, entry)| wanted(entry))
    }

    #[inline(always)]
    pub(crate) fn vacancy(&self) -> Option<Slot> {
        // SAFETY: this is the list's room.
        unsafe { self.entries.vacancy_below(self.entries.room()) }
    }

    /// Pushes into the slot that [`Holds::vacancy`] has just given.
    #[inline(always)]
    pub(crate) fn fill(&self, slot: Slot, entry: Holding) {
        self.entries.fill_at_once(slot, entry);
    }

    #[inline(always)]
    pub(crate) fn top(&self) -> Option<(Holding, Slot)> {
        self.entries.last()
    }

    /// Pops the slot that [`Holds::top`] has just given.
    #[inline(always)]
    pub(crate) fn pop(&self, slot: Slot) {
        self.entries.vacate(slot);
    }

    #[inline]
    pub(crate) fn push(&self, entry: Holding) {
        loop {
            match self.vacancy() {
                Some(slot) => return self.fill(slot, entry),
                None => signals::blocked(|| self.make_room()),
            }
        }
    }

    #[cold]
    fn make_room(&self) {
        let full = self.entries.len();
        if full >= MOST_REMEMBERED {
            self.entries.retain(|index, entry| {
                index >= full / 2 || entry.borrowed || !entry.options.has(Options::SEMAPHORE)
            });
        }
        if self.entries.len() >= full / 4 * 3 {
            self.entries.grow();
        }
    }

    #[inline]
    pub(crate) fn remove(&self, index: usize) {
        // A signal handler's push would move a full list.
        if self.entries.is_full() && index + 1 < self.entries.len() {
            signals::blocked(|| self.entries.remove(index));
        } else {
            self.entries.remove(index);
        }
    }

    /// Sets whether the thing at `address` counts as lent, and says whether it did. `None` if the
    /// thread does not hold it.
    pub(crate) fn replace_lent(&self, address: usize, id: u32, lent: bool) -> Option<bool> {
        let entries = self.entries().iter();
        entries
            .filter(|cell| cell.get().is_of(address, id))
            .map(|cell| cell.replace(Holding { lent, ..cell.get() }).lent)
            .reduce(|a, b| a | b)
    }
}
