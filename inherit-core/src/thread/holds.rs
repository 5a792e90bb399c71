//! What a thread holds that does not name it as its owner: reads and writes of reader-writer locks,
//! foreign locks, and initialisations in progress. There is one entry for each hold.
//!
//! An entry is made after the hold begins and removed before it ends, so it errs only by being
//! missing, or by being stale. Like the stack's, its address is not followed without cause.
//!
//! A signal handler may look at any moment, so unused slots have the address zero, and a new entry
//! gets its address last.

use core::cell::Cell;
use core::mem::offset_of;

use super::list::{List, Slot};
use crate::layout::format;
use crate::request::Options;
use crate::site::Site;
use crate::sys::atomic::{Ordering::SeqCst, compiler_fence};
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
    /// With [`Options::RELEASE_AT_EXIT`], how many entries the thread's stack had at the time.
    pub(crate) stack_depth: usize,
    /// The id of a reader-writer lock, or zero.
    pub(crate) id: u32,
    pub(crate) access: Access,
    /// Whether the hold is part of a loan.
    pub(crate) borrowed: bool,
    /// Whether it was lent since the thread last asked. Set while the thread is pinned (I3).
    pub(crate) lent: bool,
    pub(crate) options: Options,
}

/// Where the small fields start. They fill one word, and are stored as one.
const TAIL: usize = offset_of!(Holding, id);
const _: () = assert!(TAIL + size_of::<u64>() == size_of::<Holding>());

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
            stack_depth: 0,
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
    /// Holds of reader-writer locks that have no entry, because there was no memory.
    pub(crate) unlisted: Cell<usize>,
    inline: [Cell<Holding>; INLINE_ENTRIES],
}

impl Holds {
    pub(super) const ENTRIES: usize = offset_of!(Self, entries);
    pub(crate) const LAYOUT: format::Holds = format::Holds {
        size: size_of::<Holding>(),
        address: offset_of!(Holding, address),
        site: offset_of!(Holding, site),
        id: offset_of!(Holding, id),
        access: offset_of!(Holding, access),
        borrowed: offset_of!(Holding, borrowed),
    };

    pub(super) fn reset(&'static self) {
        // SAFETY: a `'static` list never moves.
        unsafe { self.entries.start_in(&self.inline) };
    }

    pub(super) fn free(&self) {
        self.entries.free();
        self.unlisted.set(0);
        self.inline.iter().for_each(clear);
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
        let place = self.entries.at(slot);
        self.entries.claim(slot);
        compiler_fence(SeqCst);
        // SAFETY: the slot is within the room, and its buffer stays mapped.
        unsafe {
            (*place).site = entry.site;
            if entry.options.has(Options::RELEASE_AT_EXIT) {
                (*place).stack_depth = entry.stack_depth;
            }
            place
                .byte_add(TAIL)
                .cast::<u64>()
                .write((&raw const entry).byte_add(TAIL).cast::<u64>().read());
            compiler_fence(SeqCst);
            (*place).address = entry.address;
        }
    }

    #[inline(always)]
    pub(crate) fn top(&self) -> Option<(Holding, Slot)> {
        self.entries.last()
    }

    /// Pops the entry for `address` that [`Holds::top`] has just given, if `release` succeeds.
    #[inline(always)]
    pub(crate) fn pop_if(
        &self,
        slot: Slot,
        address: usize,
        release: impl FnOnce() -> bool,
    ) -> bool {
        let place = self.entries.at(slot);
        // SAFETY: the slot is in use.
        unsafe { (*place).address = 0 };
        compiler_fence(SeqCst);
        let released = release();
        if released {
            self.entries.vacate(slot);
        } else {
            // SAFETY: as above. A signal handler may have moved the list.
            unsafe { (*self.entries.at(slot)).address = address };
        }
        released
    }

    /// Makes room for an entry. Fails if there is no memory.
    #[inline]
    pub(crate) fn reserve(&self) -> bool {
        if self.entries.is_full() {
            signals::blocked(|| self.make_room());
        }
        !self.entries.is_full()
    }

    /// Fails if there is no memory. The hold is then never lent.
    #[inline]
    pub(crate) fn push(&self, entry: Holding) -> bool {
        let slot = self.reserve().then(|| self.vacancy()).flatten();
        slot.map(|slot| self.fill(slot, entry)).is_some()
    }

    #[cold]
    fn make_room(&self) {
        let full = self.entries.len();
        if full >= MOST_REMEMBERED {
            let before = self.entries();
            self.entries.retain(|index, entry| {
                index >= full / 2 || entry.borrowed || !entry.options.has(Options::SEMAPHORE)
            });
            before[self.entries.len()..].iter().for_each(clear);
        }
        if self.entries.len() >= full / 4 * 3 {
            self.entries.grow();
        }
    }

    #[inline]
    pub(crate) fn remove(&self, index: usize) {
        let remove = || {
            let entries = self.entries();
            for pair in entries[index..].windows(2) {
                pair[0].set(pair[1].get());
            }
            entries.last().inspect(|last| clear(last));
            compiler_fence(SeqCst);
            self.entries.truncate(entries.len() - 1);
        };
        // A signal handler's push would move a full list.
        if self.entries.is_full() && index + 1 < self.entries.len() {
            signals::blocked(remove)
        } else {
            remove()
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

fn clear(slot: &Cell<Holding>) {
    slot.update(|entry| Holding {
        address: 0,
        ..entry
    });
}
