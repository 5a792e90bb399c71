//! Reading numbers at addresses and offsets that may be nonsense.

use std::cell::Cell;

use super::Read;

/// Bytes of the process.
#[derive(Clone, Copy)]
pub struct Bytes<'a>(pub &'a [u8]);

impl Bytes<'_> {
    fn array<const N: usize>(self, offset: usize) -> Option<[u8; N]> {
        self.0.get(offset..)?.first_chunk().copied()
    }

    pub fn u8(self, offset: usize) -> Option<u8> {
        self.0.get(offset).copied()
    }

    pub fn u32(self, offset: usize) -> Option<u32> {
        self.array(offset).map(u32::from_ne_bytes)
    }

    pub fn u64(self, offset: usize) -> Option<u64> {
        self.array(offset).map(u64::from_ne_bytes)
    }
}

fn array<const N: usize>(memory: Read, base: u64, offset: usize) -> Option<[u8; N]> {
    let mut bytes = [0; N];
    memory(base.checked_add(offset as u64)?, &mut bytes).then_some(bytes)
}

pub fn u32_at(memory: Read, base: u64, offset: usize) -> Option<u32> {
    array(memory, base, offset).map(u32::from_ne_bytes)
}

pub fn u64_at(memory: Read, base: u64, offset: usize) -> Option<u64> {
    array(memory, base, offset).map(u64::from_ne_bytes)
}

/// Fails if `count` is more than `most`.
pub fn bytes_at(memory: Read, address: u64, count: u64, most: usize) -> Option<Vec<u8>> {
    let mut bytes = vec![0; usize::try_from(count).ok().filter(|&it| it <= most)?];
    (bytes.is_empty() || memory(address, &mut bytes)).then_some(bytes)
}

/// How many more bytes may be read.
pub struct Budget(Cell<usize>);

impl Budget {
    /// What a read of any length is charged at least, since each is a system call.
    const LEAST_BYTES: usize = 256;

    pub fn new(bytes: usize) -> Self {
        Self(Cell::new(bytes))
    }

    pub fn is_spent(&self) -> bool {
        self.0.get() == 0
    }

    pub fn read(&self, memory: Read, address: u64, count: usize) -> Option<Vec<u8>> {
        let left = self.0.get();
        self.0
            .set(left.saturating_sub(count.max(Self::LEAST_BYTES)));
        bytes_at(memory, address, count as u64, left)
    }
}
