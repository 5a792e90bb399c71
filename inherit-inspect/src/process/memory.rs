//! Reading a process's memory, a page at a time.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::rc::Rc;

pub(super) const PAGE: u64 = 4096;

/// A stretch of memory that a file holds.
#[derive(Clone)]
pub(super) struct Extent {
    pub range: Range<u64>,
    pub file: Rc<File>,
    pub offset: u64,
}

/// Each page is read once, so all that is learnt from it agrees.
pub(crate) struct Memory {
    /// The first that has an address counts.
    extents: Vec<Extent>,
    pages: RefCell<HashMap<u64, Option<Vec<u8>>>>,
}

impl Memory {
    pub(super) fn new(extents: Vec<Extent>) -> Self {
        Self {
            extents,
            pages: RefCell::default(),
        }
    }

    /// Takes `bytes` for the pages from `start` on.
    pub(super) fn overlay(&self, start: u64, bytes: &[u8]) {
        let pages = (start..)
            .step_by(PAGE as usize)
            .zip(bytes.chunks_exact(PAGE as usize));
        (self.pages.borrow_mut())
            .extend(pages.map(|(address, page)| (address, Some(page.to_vec()))));
    }

    fn load(&self, page: u64) -> Option<Vec<u8>> {
        let extent = self.extents.iter().find(|it| it.range.contains(&page))?;
        let mut bytes = vec![0; PAGE as usize];
        let offset = extent.offset.checked_add(page - extent.range.start)?;
        // The last page of a file is short.
        (extent.file.read_at(&mut bytes, offset).ok()? != 0).then_some(bytes)
    }

    pub fn read(&self, mut address: u64, mut out: &mut [u8]) -> bool {
        let mut pages = self.pages.borrow_mut();
        while !out.is_empty() {
            let (page, offset) = (address / PAGE * PAGE, (address % PAGE) as usize);
            let Some(bytes) = pages.entry(page).or_insert_with(|| self.load(page)) else {
                return false;
            };
            let (head, rest) = out.split_at_mut(out.len().min(bytes.len() - offset));
            head.copy_from_slice(&bytes[offset..offset + head.len()]);
            (address, out) = (page.wrapping_add(PAGE), rest);
        }
        true
    }

    pub fn bytes<const N: usize>(&self, address: u64) -> Option<[u8; N]> {
        let mut bytes = [0; N];
        self.read(address, &mut bytes).then_some(bytes)
    }

    /// The 32 bits at `offset` from `base`.
    pub fn u32(&self, base: u64, offset: i64) -> Option<u32> {
        self.bytes(base.checked_add_signed(offset)?)
            .map(u32::from_le_bytes)
    }

    pub fn u64(&self, base: u64, offset: i64) -> Option<u64> {
        self.bytes(base.checked_add_signed(offset)?)
            .map(u64::from_le_bytes)
    }
}
