//! Reading the program's memory at addresses that may be wrong. The kernel is asked about each page
//! first. A slice stays good while its module is loaded, so none is kept beyond one report.

use std::{ptr, slice};

use crate::report::sys::{PAGE, is_readable};

/// A type for which any bytes are a value.
///
/// # Safety
/// It must be made of integers only.
pub(super) unsafe trait Plain: Copy {}

macro_rules! plain {
    ($($type:ty),*) => {$(
        // SAFETY: each is an integer, or a C structure of integers.
        unsafe impl Plain for $type {}
    )*};
}

plain!(
    u8,
    u32,
    usize,
    libc::Elf64_Ehdr,
    libc::Elf64_Phdr,
    libc::Elf64_Sym
);

// SAFETY: an array has nothing but its items.
unsafe impl<T: Plain, const N: usize> Plain for [T; N] {}

/// For tables that do not change.
pub(super) fn table<T: Plain>(address: usize, count: usize) -> Option<&'static [T]> {
    let start = checked::<T>(address, count)?;
    // SAFETY: it is aligned and readable, and any bytes will do.
    Some(unsafe { slice::from_raw_parts(start, count) })
}

pub(super) fn read<T: Plain>(address: usize) -> Option<T> {
    // SAFETY: as in `table`.
    checked::<T>(address, 1).map(|value| unsafe { value.read_volatile() })
}

/// A terminated string, cut at the length of the longest path.
pub(super) fn string(address: usize) -> Option<&'static [u8]> {
    let longest = libc::PATH_MAX as usize;
    let bytes = table(address, longest).or_else(|| table(address, PAGE - address % PAGE))?;
    bytes.split(|&byte| byte == 0).next()
}

fn checked<T>(address: usize, count: usize) -> Option<*const T> {
    let start = ptr::with_exposed_provenance::<T>(address);
    let end = address.checked_add(count.checked_mul(size_of::<T>())?)?;
    let mut pages = (address - address % PAGE..end).step_by(PAGE);
    (!start.is_null() && start.is_aligned() && pages.all(is_readable)).then_some(start)
}
