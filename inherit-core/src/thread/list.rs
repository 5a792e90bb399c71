//! A growable array that never calls the allocator.

use core::cell::Cell;
use core::ptr::{self, NonNull};

use crate::sys::atomic::{Ordering::SeqCst, compiler_fence};
use crate::sys::memory;

/// One thread's array of plain values. All zeroes is an empty list.
///
/// A signal handler may push and pop in the middle of a push or a pop. The interrupted code may
/// then hold the address of a buffer that the list has outgrown, so those stay mapped until
/// [`List::free`]. Together they are smaller than the current one.
#[repr(C)]
pub(crate) struct List<T> {
    len: Cell<usize>,
    capacity: Cell<usize>,
    items: Cell<*mut T>,
    mapping: Cell<Option<NonNull<Header>>>,
}

/// The start of each mapping. The items follow it.
#[derive(Clone, Copy)]
#[repr(align(16))]
struct Header {
    bytes: usize,
    outgrown: Option<NonNull<Header>>,
}

impl<T: Copy> List<T> {
    /// Makes an empty list start in `buffer`.
    ///
    /// # Safety
    /// `buffer` must stay where it is for as long as the list is used.
    pub(super) unsafe fn start_in(&self, buffer: &[Cell<T>]) {
        self.items.set(buffer.as_ptr().cast::<T>().cast_mut());
        self.capacity.set(buffer.len());
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.len.get()
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline(always)]
    pub(super) fn is_full(&self) -> bool {
        self.len() >= self.capacity.get()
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

    pub(crate) fn push(&self, item: T) {
        if self.is_full() {
            self.grow();
        }
        // SAFETY: there is room now.
        unsafe { self.push_at(self.len(), item) };
    }

    /// # Safety
    /// `len` must be the list's length, and less than its capacity.
    #[inline(always)]
    pub(super) unsafe fn push_at(&self, len: usize, item: T) {
        // The slot is claimed first, so that a signal handler pushes above it.
        self.len.set(len + 1);
        compiler_fence(SeqCst);
        // SAFETY: the caller's promise.
        unsafe { self.items.get().add(len).write(item) };
    }

    /// # Safety
    /// `len` must not be more than a length that the list has had since it was last freed.
    #[inline(always)]
    pub(super) unsafe fn set_len(&self, len: usize) {
        self.len.set(len);
    }

    pub(crate) fn truncate(&self, len: usize) {
        self.len.set(len.min(self.len()));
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

    #[cold]
    pub(super) fn grow(&self) {
        let bytes = (self.capacity.get() * size_of::<T>() + size_of::<Header>())
            .saturating_mul(2)
            .next_multiple_of(4096);
        let header = memory::map(bytes).cast::<Header>();
        let outgrown = self.mapping.replace(Some(header));
        // SAFETY: the new mapping has room for the header and for twice the items.
        unsafe {
            header.write(Header { bytes, outgrown });
            let items = header.add(1).cast::<T>().as_ptr();
            ptr::copy_nonoverlapping(self.items().as_ptr().cast(), items, self.len());
            self.items.set(items);
        }
        self.capacity
            .set((bytes - size_of::<Header>()) / size_of::<T>());
    }

    /// Empties the list and returns its memory.
    pub(super) fn free(&self) {
        self.len.set(0);
        self.capacity.set(0);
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
