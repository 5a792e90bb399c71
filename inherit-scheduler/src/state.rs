//! The hash of a state. It depends neither on the order of events, nor on where declared memory is.

use std::hash::{DefaultHasher, Hash, Hasher};

use inherit_trace::Thread;

use crate::host;

/// How much declared memory is copied at a time.
const PIECE_BYTES: u64 = 4096;

pub(crate) fn hash_of(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

struct Region {
    start: u64,
    size: u64,
    /// Who declared it, and how many that thread had declared before.
    name: (Thread, usize),
}

/// The memory that the program has declared.
#[derive(Default)]
pub(crate) struct Declared {
    regions: Vec<Region>,
    buffer: Vec<u8>,
}

impl Declared {
    pub(crate) fn is_empty(&self) -> bool {
        self.regions.is_empty()
    }

    /// Declaring an address again changes its size.
    pub(crate) fn add(&mut self, thread: Thread, start: u64, size: u64) {
        if let Some(region) = self.regions.iter_mut().find(|it| it.start == start) {
            region.size = size;
        } else {
            let name = (
                thread,
                self.regions.iter().filter(|it| it.name.0 == thread).count(),
            );
            self.regions.push(Region { start, size, name });
        }
    }

    /// A digest that has the declared memory in it.
    pub(crate) fn digest(&mut self) -> Digest<'_> {
        let mut digest = Digest {
            regions: &self.regions,
            sum: 0,
        };
        for region in &self.regions {
            for offset in (0..region.size).step_by(PIECE_BYTES as usize) {
                self.buffer
                    .resize(PIECE_BYTES.min(region.size - offset) as usize, 0);
                host::read_memory(region.start.wrapping_add(offset), &mut self.buffer);
                digest.add("memory", 0, (region.name, offset, &self.buffer));
            }
        }
        digest
    }
}

/// A hash of a set of facts.
pub(crate) struct Digest<'a> {
    regions: &'a [Region],
    sum: u64,
}

impl Digest<'_> {
    /// Adds a fact about an object. One in declared memory is known by its place there.
    pub(crate) fn add(&mut self, topic: &str, object: u64, fact: impl Hash) {
        let places = self.regions.iter().filter_map(|region| {
            let offset = object.checked_sub(region.start)?;
            (offset < region.size).then_some((region.name, offset))
        });
        self.sum = self
            .sum
            .wrapping_add(hash_of((topic, places.min().ok_or(object), fact)));
    }

    /// Never zero.
    pub(crate) fn finish(self) -> u64 {
        self.sum.max(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn state(regions: [(Thread, &u64); 2]) -> u64 {
        let mut declared = Declared::default();
        for (thread, value) in regions {
            declared.add(thread, std::ptr::from_ref(value) as u64, 8);
        }
        declared.digest().finish()
    }

    #[test]
    fn only_the_contents_count() {
        let [a, b, c, d] = &[5, 6, 5, 6];
        assert_eq!(state([(1, a), (2, b)]), state([(2, d), (1, c)]));
        assert_ne!(state([(1, a), (2, b)]), state([(1, b), (2, a)]));
    }
}
