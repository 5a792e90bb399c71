//! The LIFO stack of locks that a thread owns, with the site at which it took each.
//!
//! The lock word says who owns a lock; the stack only remembers. An entry goes stale when another
//! thread unlocks the mutex, or when the program frees or re-initialises it, so an entry's address
//! is compared but not followed. Locks marked [`Options::RELEASE_AT_EXIT`] allow none of that.
//!
//! The stack is a log in which the last entry for an address counts. A release from deep inside
//! pushes a cancelling entry, and [`Stack::compact`] drops what no longer counts. So releases in any
//! order take constant time on average, and stale entries do not pile up.
//!
//! When there is no memory for an entry, the lock goes without. It is then not released at exit, and
//! under preload not lent.

use core::cell::Cell;
use core::mem::offset_of;

use super::list::{List, Slot};
use crate::layout::format;
use crate::request::Options;
use crate::site::Site;
use crate::sys::{memory, signals};

/// Entries that fit in the record. Few programs nest deeper than four.
const INLINE_ENTRIES: usize = 32;
/// How far below the top a release looks for its entry.
const NEAR_TOP: usize = 16;
/// A compaction keeps no more entries than this, but for those of locks to be released at exit. So a
/// program that discards locked mutexes for ever uses bounded memory. A live lock that loses its
/// entry is released more slowly, and reported without its site.
const MOST_REMEMBERED: usize = (1 << 16) - 1;

#[derive(Clone, Copy)]
struct Entry {
    /// The lock's address, and [`Entry::CANCELS`].
    lock: usize,
    /// The site, and [`Entry::RELEASE_AT_EXIT`].
    site: usize,
}

impl Entry {
    const CANCELS: usize = 1;
    const RELEASE_AT_EXIT: usize = 1 << (usize::BITS - 1);

    #[inline(always)]
    fn new(lock: usize, site: Site, options: Options) -> Self {
        let at_exit = usize::from(options.has(Options::RELEASE_AT_EXIT)) * Self::RELEASE_AT_EXIT;
        Self {
            lock,
            site: site.0 | at_exit,
        }
    }

    fn address(self) -> usize {
        self.lock & !Self::CANCELS
    }

    fn is_released_at_exit(self) -> bool {
        self.site & Self::RELEASE_AT_EXIT != 0
    }

    fn cancels(self) -> bool {
        self.lock & Self::CANCELS != 0
    }
}

#[repr(C)]
pub(crate) struct Stack {
    /// The list's room in bytes, or zero to send every acquire down the slow path.
    quick_room: Cell<usize>,
    entries: List<Entry>,
    cancelling: Cell<usize>,
    /// Whether a compaction has dropped entries that may have counted.
    has_forgotten: Cell<bool>,
    inline: [Cell<Entry>; INLINE_ENTRIES],
}

impl Stack {
    pub(super) const ENTRIES: usize = offset_of!(Self, entries);
    pub(crate) const LAYOUT: format::Stack = format::Stack {
        size: size_of::<Entry>(),
        address: offset_of!(Entry, lock),
        cancels: Entry::CANCELS,
        site: offset_of!(Entry, site),
        site_mask: !Entry::RELEASE_AT_EXIT,
    };

    pub(super) fn reset(&'static self) {
        // SAFETY: a `'static` stack never moves.
        unsafe { self.entries.start_in(&self.inline) };
        self.end_detour();
    }

    pub(super) fn free(&self) {
        self.quick_room.set(0);
        self.entries.free();
        self.cancelling.set(0);
        self.has_forgotten.set(false);
    }

    /// Makes [`Stack::vacancy`] fail until [`Stack::end_detour`].
    pub(crate) fn begin_detour(&self) {
        self.quick_room.set(0);
    }

    pub(crate) fn end_detour(&self) {
        self.quick_room.set(self.entries.room());
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    #[inline(always)]
    pub(crate) fn vacancy(&self) -> Option<Slot> {
        // SAFETY: `quick_room` is zero, or a room that the list has had since it was last freed.
        unsafe { self.entries.vacancy_below(self.quick_room.get()) }
    }

    /// Pushes into the slot that [`Stack::vacancy`] has just given.
    #[inline(always)]
    pub(crate) fn fill(&self, slot: Slot, lock: usize, site: Site, options: Options) {
        self.entries.fill(slot, Entry::new(lock, site, options));
    }

    #[inline(always)]
    pub(crate) fn top_if(&self, lock: usize) -> Option<Slot> {
        let (top, slot) = self.entries.last()?;
        (top.lock == lock).then_some(slot)
    }

    /// Pops the slot that [`Stack::top_if`] has just given.
    #[inline(always)]
    pub(crate) fn pop(&self, slot: Slot) {
        self.entries.vacate(slot);
    }

    /// Removes `lock` if it is just below the top and `release` succeeds. That is where it is in
    /// hand-over-hand locking, and when two locks are released in the order of their acquires.
    #[inline(always)]
    pub(crate) fn remove_second_if(&self, lock: usize, release: impl FnOnce() -> bool) -> bool {
        let ([.., second, _], Some((top, slot))) = (self.entries.items(), self.entries.last())
        else {
            return false;
        };
        // A signal handler's push would move a full stack.
        let released = second.get().lock == lock && !self.entries.is_full() && release();
        if released {
            second.set(top);
            self.entries.vacate(slot);
        }
        released
    }

    pub(crate) fn push(&self, lock: usize, site: Site, options: Options) {
        self.push_entry(Entry::new(lock, site, options));
    }

    /// Fails if there is no memory.
    fn push_entry(&self, entry: Entry) -> bool {
        if self.entries.is_full() {
            signals::blocked(|| {
                let full = self.entries.len();
                self.compact();
                if self.entries.len() > full / 2 && self.entries.grow() {
                    self.end_detour();
                }
            });
        }
        !self.entries.is_full() && self.entries.push(entry)
    }

    /// Removes `lock`, wherever it is.
    pub(crate) fn remove(&self, lock: usize) {
        if self.entries.is_full() {
            signals::blocked(|| self.remove_in_place(lock));
        } else {
            self.remove_in_place(lock);
        }
    }

    fn remove_in_place(&self, lock: usize) {
        let entries = self.entries.items();
        let mut near_top = entries.iter().enumerate().rev().take(NEAR_TOP);
        match near_top.find(|(_, entry)| entry.get().address() == lock) {
            Some((_, entry)) if entry.get().cancels() => {}
            Some((index, _)) => self.entries.remove(index),
            None if entries.len() <= NEAR_TOP => {}
            None => {
                if self.push_entry(Entry::new(lock | Entry::CANCELS, Site(0), Options::PLAIN)) {
                    self.cancelling.set(self.cancelling.get() + 1);
                } else {
                    // The stack is full, so signals are blocked.
                    self.entries.retain(|_, entry| entry.address() != lock);
                }
            }
        }
        if self.cancelling.get() * 4 > self.entries.len() {
            signals::blocked(|| self.compact());
        }
    }

    /// Where `lock` was taken.
    pub(crate) fn site_of(&self, lock: usize) -> Option<Site> {
        let entries = self.entries.items().iter().map(Cell::get);
        let entry = entries.rev().find(|entry| entry.address() == lock)?;
        (!entry.cancels()).then_some(Site(entry.site & !Entry::RELEASE_AT_EXIT))
    }

    /// False if `lock` was not held when the stack had `depth` entries.
    pub(crate) fn may_have_held(&self, lock: usize, depth: usize) -> bool {
        let entries = self.entries.items().iter().take(depth).map(Cell::get);
        let entry = entries.rev().find(|entry| entry.address() == lock);
        entry.map_or(self.has_forgotten.get(), |entry| !entry.cancels())
    }

    /// Passes on the locks that are to be released at exit, oldest first, with their depths.
    pub(crate) fn each_released_at_exit(&self, mut visit: impl FnMut(usize, usize)) {
        if self.cancelling.get() != 0 {
            signals::blocked(|| self.compact());
        }
        let entries = self.entries.items().iter().map(Cell::get);
        for (depth, entry) in entries
            .enumerate()
            .filter(|(_, entry)| entry.is_released_at_exit())
        {
            visit(depth, entry.address());
        }
    }

    /// Removes the locks that are to be released at exit, and passes them on, newest first.
    pub(crate) fn drain_for_exit(&self, mut release: impl FnMut(usize)) {
        self.compact();
        for index in (0..self.entries.len()).rev() {
            let entry = self.entries.items().get(index).map(Cell::get);
            if let Some(entry) = entry.filter(|entry| entry.is_released_at_exit()) {
                self.entries.remove(index);
                release(entry.lock);
            }
        }
    }

    /// Keeps only the last entry for each address, and not that if it cancels.
    #[cold]
    fn compact(&self) {
        let entries = self.entries.items();
        let mut kept = entries.len();
        let had_memory = with_address_set(entries.len(), |seen| {
            for entry in entries.iter().rev().map(Cell::get) {
                let wanted = entries.len() - kept < MOST_REMEMBERED || entry.is_released_at_exit();
                let counts = insert(seen, entry.address()) && !entry.cancels();
                self.has_forgotten
                    .update(|before| before || counts && !wanted);
                if counts && wanted {
                    kept -= 1;
                    entries[kept].set(entry);
                }
            }
        });
        if !had_memory {
            return self.drop_cancelled();
        }
        for (to, from) in entries.iter().zip(&entries[kept..]) {
            to.set(from.get());
        }
        self.entries.truncate(entries.len() - kept);
        self.cancelling.set(0);
    }

    /// The part of a compaction that must be done even without memory. It takes a pass for each
    /// cancelling entry.
    fn drop_cancelled(&self) {
        while let Some(last) =
            (self.entries.items().iter()).rposition(|entry| entry.get().cancels())
        {
            let lock = self.entries.items()[last].get().address();
            self.entries
                .retain(|index, entry| index > last || entry.address() != lock);
        }
        self.cancelling.set(0);
    }
}

/// Runs `body` with an empty hash set that is at most half full after `count` insertions. Fails if
/// there is no memory.
fn with_address_set(count: usize, body: impl FnOnce(&mut [usize])) -> bool {
    if count <= INLINE_ENTRIES {
        body(&mut [0; 2 * INLINE_ENTRIES]);
        return true;
    }
    let slots = (2 * count).next_power_of_two();
    let bytes = slots * size_of::<usize>();
    let Some(start) = memory::map(bytes) else {
        return false;
    };
    // SAFETY: the mapping is zeroed, of that size, and ours alone until it is unmapped.
    unsafe {
        body(core::slice::from_raw_parts_mut(
            start.as_ptr().cast(),
            slots,
        ));
        memory::unmap(start, bytes);
    }
    true
}

/// Says whether `address` was new to the set.
fn insert(set: &mut [usize], address: usize) -> bool {
    let mut slot = crate::hash_address(address);
    loop {
        slot &= set.len() - 1;
        match set[slot] {
            0 => {
                set[slot] = address;
                return true;
            }
            found if found == address => return false,
            _ => slot += 1,
        }
    }
}
