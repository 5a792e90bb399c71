//! A growable array that never calls the allocator.

use core::cell::Cell;
use core::mem::offset_of;
use core::ptr::{self, NonNull};

use crate::layout::format;
use crate::sys::atomic::{Ordering::SeqCst, compiler_fence};
use crate::sys::memory;

/// One thread's array of plain values. All zeroes is an empty list.
///
/// A signal handler may push and pop in the middle of a push or a pop. The interrupted code may
/// then hold the address of a buffer that the list has outgrown, so those stay mapped until
/// [`List::free`]. Together they are smaller than the current one.
#[repr(C)]
pub(crate) struct List<T> {
    /// In bytes, like `room`, which spares the fast path a multiplication.
    used: Cell<usize>,
    room: Cell<usize>,
    items: Cell<*mut T>,
    mapping: Cell<Option<NonNull<Header>>>,
}

/// A position in a list.
#[derive(Clone, Copy)]
pub(crate) struct Slot(usize);

/// The start of each mapping. The items follow it.
#[derive(Clone, Copy)]
#[repr(align(16))]
struct Header {
    bytes: usize,
    outgrown: Option<NonNull<Header>>,
}

impl<T: Copy> List<T> {
    /// The same for every `T`.
    pub(crate) const LAYOUT: format::List = format::List {
        used_bytes: offset_of!(Self, used),
        items: offset_of!(Self, items),
    };

    /// Makes an empty list start in `buffer`.
    ///
    /// # Safety
    /// `buffer` must stay where it is for as long as the list is used.
    pub(super) unsafe fn start_in(&self, buffer: &[Cell<T>]) {
        self.items.set(buffer.as_ptr().cast::<T>().cast_mut());
        self.room.set(size_of_val(buffer));
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.used.get() / size_of::<T>()
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.used.get() == 0
    }

    #[inline(always)]
    pub(super) fn is_full(&self) -> bool {
        self.used.get() >= self.room.get()
    }

    /// The items as they are now. The slice must not be kept past [`List::free`].
    #[inline(always)]
    pub(crate) fn items(&self) -> &[Cell<T>] {
        match self.len() {
            0 => &[],
            // SAFETY: that many items are initialised, and their buffer stays mapped.
            len => unsafe { core::slice::from_raw_parts(self.items.get().cast(), len) },
        }
    }

    #[inline(always)]
    pub(super) fn room(&self) -> usize {
        self.room.get()
    }

    /// The slot above the last item, if it lies within `room` bytes.
    ///
    /// # Safety
    /// `room` must not be more than [`List::room`].
    #[inline(always)]
    pub(super) unsafe fn vacancy_below(&self, room: usize) -> Option<Slot> {
        (self.used.get() < room).then(|| Slot(self.used.get()))
    }

    /// The last item, and its slot.
    #[inline(always)]
    pub(super) fn last(&self) -> Option<(T, Slot)> {
        let offset = self.used.get().checked_sub(size_of::<T>())?;
        // SAFETY: the item is initialised, and its buffer stays mapped.
        Some((
            unsafe { self.items.get().byte_add(offset).read() },
            Slot(offset),
        ))
    }

    /// Makes room for `count` more items. Fails if there is no memory.
    #[must_use]
    pub(crate) fn reserve(&self, count: usize) -> bool {
        while self.used.get() + count * size_of::<T>() > self.room.get() {
            if !self.grow() {
                return false;
            }
        }
        true
    }

    /// Fails if there is no memory, which it cannot after [`List::reserve`].
    pub(crate) fn push(&self, item: T) -> bool {
        let has_room = self.reserve(1);
        if has_room {
            self.fill(Slot(self.used.get()), item);
        }
        has_room
    }

    /// Pushes into the slot that [`List::vacancy_below`] has just given.
    #[inline(always)]
    pub(super) fn fill(&self, slot: Slot, item: T) {
        // The slot is claimed first, so that a signal handler pushes above it.
        self.claim(slot);
        compiler_fence(SeqCst);
        // SAFETY: the slot was within the room, which only grows.
        unsafe { self.at(slot).write(item) };
    }

    /// The item in a slot that is in use, or that [`List::vacancy_below`] has just given.
    #[inline(always)]
    pub(super) fn at(&self, slot: Slot) -> *mut T {
        self.items.get().wrapping_byte_add(slot.0)
    }

    /// Takes the slot that [`List::vacancy_below`] has just given, with whatever is in it.
    #[inline(always)]
    pub(super) fn claim(&self, slot: Slot) {
        self.used.set(slot.0 + size_of::<T>());
    }

    /// Pops the slot that [`List::last`] has just given.
    #[inline(always)]
    pub(super) fn vacate(&self, slot: Slot) {
        self.used.set(slot.0);
    }

    pub(crate) fn truncate(&self, len: usize) {
        self.used.set(len.min(self.len()) * size_of::<T>());
    }

    /// Removes an item, and keeps the order of the rest.
    pub(crate) fn remove(&self, index: usize) {
        let above = self.items().get(index..).unwrap_or_default();
        for pair in above.windows(2) {
            pair[0].set(pair[1].get());
        }
        compiler_fence(SeqCst);
        self.truncate(self.len() - usize::from(!above.is_empty()));
    }

    /// Keeps the items that `keep` accepts, given their indices.
    pub(crate) fn retain(&self, keep: impl Fn(usize, T) -> bool) {
        let items = self.items();
        let mut kept = 0;
        for (index, item) in items.iter().map(Cell::get).enumerate() {
            if keep(index, item) {
                items[kept].set(item);
                kept += 1;
            }
        }
        self.truncate(kept);
    }

    /// Fails if there is no memory.
    #[cold]
    pub(super) fn grow(&self) -> bool {
        let bytes = (self.room.get() + size_of::<Header>())
            .saturating_mul(2)
            .next_multiple_of(4096);
        let Some(header) = memory::map(bytes).map(NonNull::cast::<Header>) else {
            return false;
        };
        let outgrown = self.mapping.replace(Some(header));
        // SAFETY: the new mapping has room for the header and for twice the items.
        unsafe {
            header.write(Header { bytes, outgrown });
            let items = header.add(1).cast::<T>().as_ptr();
            ptr::copy_nonoverlapping(self.items().as_ptr().cast(), items, self.len());
            self.items.set(items);
        }
        let room = bytes - size_of::<Header>();
        self.room.set(room - room % size_of::<T>());
        true
    }

    /// Empties the list and returns its memory.
    pub(super) fn free(&self) {
        // Other threads read the length of any record's lists of loans, which are empty by now (I4).
        if !self.is_empty() {
            self.used.set(0);
        }
        self.room.set(0);
        while let Some(start) = self.mapping.get() {
            // SAFETY: `grow` wrote this header, and the list's thread is done with the items.
            unsafe {
                let header = start.read();
                self.mapping.set(header.outgrown);
                memory::unmap(start.cast(), header.bytes);
            }
        }
    }
}
