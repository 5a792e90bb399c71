//! A growing array that takes its memory from the kernel.

use std::ffi::CStr;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::{fmt, slice};

use super::sys::Mapping;

/// Once memory runs out it takes no more items, and [`List::is_whole`] says so.
pub(crate) struct List<T: Copy> {
    memory: Option<Mapping>,
    items: NonNull<T>,
    len: usize,
    whole: bool,
}

impl<T: Copy> List<T> {
    pub(crate) fn new() -> Self {
        Self {
            memory: None,
            items: NonNull::dangling(),
            len: 0,
            whole: true,
        }
    }

    pub(crate) fn of(items: &[T]) -> Self {
        let mut list = Self::new();
        list.extend(items);
        list
    }

    pub(crate) fn push(&mut self, item: T) {
        self.extend(&[item]);
    }

    pub(crate) fn extend(&mut self, items: &[T]) {
        self.whole = self.whole && self.reserve(size_of_val(items)).is_some();
        if self.whole {
            // SAFETY: there is room, and `items` cannot be part of a list that is borrowed mutably.
            unsafe {
                let end = self.items.add(self.len).as_ptr();
                end.copy_from_nonoverlapping(items.as_ptr(), items.len());
            }
            self.len += items.len();
        }
    }

    fn reserve(&mut self, more_bytes: usize) -> Option<()> {
        let needed = size_of_val::<[T]>(self) + more_bytes;
        if needed > self.memory.as_ref().map_or(0, |memory| memory.size) {
            let memory = Mapping::new(2 * needed)?;
            let items = memory.start.cast::<T>();
            // SAFETY: the new pages are larger, and aligned for any item.
            unsafe { items.copy_from_nonoverlapping(self.items, self.len) };
            (self.items, self.memory) = (items, Some(memory));
        }
        Some(())
    }

    pub(crate) fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }

    pub(crate) fn is_whole(&self) -> bool {
        self.whole
    }

    pub(crate) fn leak(self) -> &'static [T] {
        let list = ManuallyDrop::new(self);
        // SAFETY: the items are initialised, and now stay mapped for ever.
        unsafe { slice::from_raw_parts(list.items.as_ptr(), list.len) }
    }
}

impl List<u8> {
    /// Adds a terminator, and gives the string that starts at `start`.
    pub(super) fn terminate(&mut self, start: usize) -> Option<&CStr> {
        self.push(0);
        CStr::from_bytes_with_nul(self.get(start..)?).ok()
    }
}

impl<T: Copy> Deref for List<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: the first `len` items are initialised.
        unsafe { slice::from_raw_parts(self.items.as_ptr(), self.len) }
    }
}

impl<T: Copy> DerefMut for List<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as in `deref`.
        unsafe { slice::from_raw_parts_mut(self.items.as_ptr(), self.len) }
    }
}

impl fmt::Write for List<u8> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.extend(text.as_bytes());
        self.whole.then_some(()).ok_or(fmt::Error)
    }
}
