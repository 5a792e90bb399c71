//! Loom's atomics, behind handles that can be constants, statics or zeroed memory.

use core::cell::Cell;
use core::ptr;
use std::rc::Rc;

pub(crate) use core::sync::atomic::{Ordering, compiler_fence};
pub(crate) use loom::sync::atomic::fence;

use super::model;

pub(crate) type AtomicBool = Atomic<bool>;
pub(crate) type AtomicPtr<T> = Atomic<*mut T>;
pub(crate) type AtomicU8 = Atomic<u8>;
pub(crate) type AtomicU32 = Atomic<u32>;
pub(crate) type AtomicU64 = Atomic<u64>;

pub(crate) const MAY_SPIN: bool = false;

pub(crate) fn pause(_: u32) {}

/// Whether the process has ever started a second thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Threads {
    /// Under loom it always has.
    Many,
}

impl Threads {
    /// The state of this process.
    pub fn now() -> Self {
        Self::Many
    }

    pub(crate) fn replace(self, word: &AtomicU64, old: u64, new: u64, order: Ordering) -> bool {
        let result = word.compare_exchange(old, new, order, Ordering::Relaxed);
        result.is_ok()
    }
}

/// What an atomic can hold.
pub(crate) trait Value: Copy {
    fn to_bits(self) -> u64;
    fn from_bits(bits: u64) -> Self;
}

macro_rules! integer_values {
    ($($integer:ty),*) => {$(
        impl Value for $integer {
            fn to_bits(self) -> u64 {
                self.into()
            }

            fn from_bits(bits: u64) -> Self {
                bits.try_into().expect("narrow atomics do not wrap under loom")
            }
        }
    )*};
}
integer_values!(u8, u32, u64);

impl Value for bool {
    fn to_bits(self) -> u64 {
        self.into()
    }

    fn from_bits(bits: u64) -> Self {
        bits != 0
    }
}

impl<T> Value for *mut T {
    fn to_bits(self) -> u64 {
        self.expose_provenance() as u64
    }

    fn from_bits(bits: u64) -> Self {
        ptr::with_exposed_provenance_mut(bits as usize)
    }
}

/// Takes a slot of the pool at its first use in each execution. The slot starts at zero, so it
/// holds the value less `initial`.
#[derive(Default)]
pub(crate) struct Atomic<T> {
    execution: Cell<u64>,
    slot: Cell<usize>,
    initial: T,
}

// SAFETY: one search runs at a time, on one real thread.
unsafe impl<T> Sync for Atomic<T> {}
// SAFETY: as for `Sync`.
unsafe impl<T> Send for Atomic<T> {}

/// The distance between the made-up addresses of two slots.
const SLOT_BYTES: usize = size_of::<u64>();

/// The atomic at an address from [`Atomic::as_ptr`]. It outlives its handle, as a futex may.
pub(super) fn at(address: usize) -> Rc<loom::sync::atomic::AtomicU64> {
    let word = model::with(|machine| machine.pool.get(address / SLOT_BYTES).cloned());
    word.expect("the pool of atomics is too small")
}

impl<T: Value> Atomic<T> {
    pub(crate) const fn new(initial: T) -> Self {
        Self {
            execution: Cell::new(0),
            slot: Cell::new(0),
            initial,
        }
    }

    fn address(&self) -> usize {
        model::with(|machine| {
            if self.execution.replace(machine.execution) != machine.execution {
                self.slot.set(machine.slots_used);
                machine.slots_used += 1;
            }
        });
        self.slot.get() * SLOT_BYTES
    }

    fn encode(&self, value: T) -> u64 {
        value.to_bits().wrapping_sub(self.initial.to_bits())
    }

    fn decode(&self, bits: u64) -> T {
        T::from_bits(bits.wrapping_add(self.initial.to_bits()))
    }

    /// The address, for operations that know nothing of `initial`.
    fn unbiased_address(&self) -> usize {
        assert_eq!(self.initial.to_bits(), 0, "this atomic must start at zero");
        self.address()
    }

    /// An address that only the futex calls understand.
    pub(crate) fn as_ptr(&self) -> *mut T {
        ptr::without_provenance_mut(self.unbiased_address())
    }

    pub(crate) fn load(&self, order: Ordering) -> T {
        self.decode(at(self.address()).load(order))
    }

    pub(crate) fn store(&self, value: T, order: Ordering) {
        if model::with(|machine| machine.orders_stores) {
            self.swap(value, order);
        } else {
            at(self.address()).store(self.encode(value), order);
        }
    }

    pub(crate) fn swap(&self, value: T, order: Ordering) -> T {
        self.decode(at(self.address()).swap(self.encode(value), order))
    }

    pub(crate) fn fetch_add(&self, value: T, order: Ordering) -> T {
        self.decode(at(self.address()).fetch_add(value.to_bits(), order))
    }

    pub(crate) fn fetch_sub(&self, value: T, order: Ordering) -> T {
        self.decode(at(self.address()).fetch_sub(value.to_bits(), order))
    }

    pub(crate) fn fetch_max(&self, value: T, order: Ordering) -> T {
        let excess = value.to_bits().saturating_sub(self.initial.to_bits());
        self.decode(at(self.address()).fetch_max(excess, order))
    }

    pub(crate) fn fetch_or(&self, value: T, order: Ordering) -> T {
        self.decode(at(self.unbiased_address()).fetch_or(value.to_bits(), order))
    }

    pub(crate) fn fetch_and(&self, value: T, order: Ordering) -> T {
        self.decode(at(self.unbiased_address()).fetch_and(value.to_bits(), order))
    }

    pub(crate) fn compare_exchange(
        &self,
        old: T,
        new: T,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        at(self.address())
            .compare_exchange(self.encode(old), self.encode(new), success, failure)
            .map(|bits| self.decode(bits))
            .map_err(|bits| self.decode(bits))
    }

    pub(crate) fn compare_exchange_weak(
        &self,
        old: T,
        new: T,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        self.compare_exchange(old, new, success, failure)
    }

    pub(crate) fn fetch_update(
        &self,
        success: Ordering,
        failure: Ordering,
        mut update: impl FnMut(T) -> Option<T>,
    ) -> Result<T, T> {
        let update = |bits| update(self.decode(bits)).map(|new| self.encode(new));
        at(self.address())
            .fetch_update(success, failure, update)
            .map(|bits| self.decode(bits))
            .map_err(|bits| self.decode(bits))
    }
}
