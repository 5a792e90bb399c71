//! Copying the program's memory from addresses that may be wrong, or unmapped at any moment.
//!
//! The kernel makes the copies, so none can fault. Where it cannot be asked for that, it is asked
//! whether a page is there just before each copy. No reference into a module is ever made.

use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::{iter, ptr, slice};

use super::procfs;
use crate::report::List;
use crate::report::sys::{self, File, PAGE, is_readable};

/// A type for which any bytes are a value.
///
/// # Safety
/// It must be made of integers only, with no padding.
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
    i32,
    usize,
    libc::Elf64_Ehdr,
    libc::Elf64_Phdr,
    libc::Elf64_Sym
);

// SAFETY: an array has nothing but its items.
unsafe impl<T: Plain, const N: usize> Plain for [T; N] {}

/// How many items of a table are copied at once.
const BATCH: usize = 256;

/// The seccomp filters that the program started under, such as a container's. They let the loader
/// run, which uses `pread64`. One that the program adds may kill it for that call.
static FILTERS_AT_START: AtomicU32 = AtomicU32::new(0);

pub(super) fn prepare() {
    FILTERS_AT_START.store(procfs::seccomp_filters().unwrap_or(0), Relaxed);
}

/// The way to the process's memory, for the time of one report.
pub(in crate::report) enum Memory {
    /// By `process_vm_readv` on this thread. Any seccomp filter may kill for that call.
    Call(usize),
    /// Through `/proc`, which is closed to a process that has changed its user.
    File(File),
    /// By loads, which fault if the page has gone since the kernel was asked.
    Direct,
}

impl Memory {
    pub(in crate::report) fn open() -> Self {
        let filters = procfs::seccomp_filters();
        let by_call = (filters == Some(0)).then(|| Self::Call(sys::thread_id()));
        let by_file = || {
            let may_ask = filters == Some(FILTERS_AT_START.load(Relaxed));
            may_ask.then(procfs::memory)?.map(Self::File)
        };
        by_call
            .filter(Self::works)
            .or_else(|| by_file().filter(Self::works))
            .unwrap_or(Self::Direct)
    }

    /// An emulator may lack the call, or show other addresses than the program sees.
    fn works(&self) -> bool {
        let probe = ptr::from_ref(self).addr();
        self.read((&raw const probe).expose_provenance()) == Some(probe)
    }

    fn copy<T: Plain>(&self, address: usize, items: &mut [T]) -> Option<()> {
        let size = size_of_val(items);
        // SAFETY: the items have no padding, and any bytes will do for them.
        let bytes = unsafe { slice::from_raw_parts_mut(items.as_mut_ptr().cast::<u8>(), size) };
        match self {
            Self::Call(thread) => return sys::read_memory(*thread, bytes, address),
            Self::File(file) => return file.read_exact_at(bytes, address),
            Self::Direct => {}
        }
        let mut pages = (address - address % PAGE..address.checked_add(size)?).step_by(PAGE);
        // SAFETY: the pages were readable a moment ago, which is all that can be known here.
        pages.all(is_readable).then(|| unsafe {
            ptr::copy(
                ptr::with_exposed_provenance(address),
                bytes.as_mut_ptr(),
                size,
            );
        })
    }

    pub(super) fn read<T: Plain>(&self, address: usize) -> Option<T> {
        let mut value = [zeroed()];
        self.copy(address, &mut value).map(|()| value[0])
    }

    /// The items of a table. They end early where it cannot be read.
    pub(super) fn table<T: Plain>(&self, address: usize, count: usize) -> impl Iterator<Item = T> {
        let (mut batch, mut index) = ([zeroed(); BATCH], 0);
        let next = move || {
            if index == count {
                return None;
            }
            if index % BATCH == 0 {
                let start = address.checked_add(index * size_of::<T>())?;
                self.copy(start, &mut batch[..BATCH.min(count - index)])?;
            }
            index += 1;
            Some(batch[(index - 1) % BATCH])
        };
        iter::from_fn(next).fuse()
    }

    /// Adds `size` bytes to `out`, or fails.
    pub(super) fn append(&self, address: usize, size: usize, out: &mut List<u8>) -> Option<()> {
        let before = out.len();
        self.table(address, size).for_each(|byte| out.push(byte));
        (out.len() - before == size).then_some(())
    }

    /// A terminated string, cut at the length of the longest path. Empty if it cannot be read.
    pub(super) fn string(&self, address: usize) -> List<u8> {
        // The page after its end may be missing.
        let first = PAGE - address % PAGE;
        let rest = self.table(address.wrapping_add(first), PAGE);
        let bytes = self
            .table(address, first)
            .chain(rest)
            .take(libc::PATH_MAX as usize);
        let mut string = List::new();
        if self.read::<u8>(address).is_some() {
            bytes
                .take_while(|&byte| byte != 0)
                .for_each(|byte| string.push(byte));
        }
        string
    }
}

fn zeroed<T: Plain>() -> T {
    // SAFETY: any bytes will do.
    unsafe { MaybeUninit::zeroed().assume_init() }
}
