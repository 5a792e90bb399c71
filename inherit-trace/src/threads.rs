//! Threads, and sets of them.

use core::fmt;

/// A thread's number: zero for the main thread, and then in order of creation.
pub type Thread = u16;

/// How many threads one run may create, the main thread included.
pub const MOST_THREADS: usize = 256;

/// A set of threads.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct Threads([u64; MOST_THREADS / 64]);

impl Threads {
    /// The empty set.
    pub const NONE: Self = Self([0; _]);

    /// Adds a thread, whose number must be below [`MOST_THREADS`].
    pub fn insert(&mut self, thread: Thread) {
        self.0[usize::from(thread / 64)] |= 1 << (thread % 64);
    }

    /// Removes such a thread.
    pub fn remove(&mut self, thread: Thread) {
        self.0[usize::from(thread / 64)] &= !(1 << (thread % 64));
    }

    /// Whether the set has this thread.
    pub fn contains(self, thread: Thread) -> bool {
        let word = self.0.get(usize::from(thread / 64));
        word.is_some_and(|word| word >> (thread % 64) & 1 != 0)
    }

    /// Whether it has none.
    pub fn is_empty(self) -> bool {
        self == Self::NONE
    }

    /// How many it has.
    pub fn len(self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// The threads, lowest first.
    pub fn iter(mut self) -> impl Iterator<Item = Thread> + Clone {
        core::iter::from_fn(move || {
            let index = self.0.iter().position(|&word| word != 0)?;
            let thread = (index * 64) as Thread + self.0[index].trailing_zeros() as Thread;
            self.remove(thread);
            Some(thread)
        })
    }

    fn combine(self, other: Self, words: impl Fn(u64, u64) -> u64) -> Self {
        Self(core::array::from_fn(|index| {
            words(self.0[index], other.0[index])
        }))
    }
}

impl core::ops::BitOr for Threads {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        self.combine(other, |a, b| a | b)
    }
}

impl core::ops::BitAnd for Threads {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        self.combine(other, |a, b| a & b)
    }
}

impl core::ops::Sub for Threads {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.combine(other, |a, b| a & !b)
    }
}

impl FromIterator<Thread> for Threads {
    fn from_iter<I: IntoIterator<Item = Thread>>(threads: I) -> Self {
        let mut set = Self::NONE;
        threads.into_iter().for_each(|thread| set.insert(thread));
        set
    }
}

impl fmt::Debug for Threads {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}
