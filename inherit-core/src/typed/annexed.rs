//! The locks whose option needs room beside the lock: priority inheritance, and a NUMA queue.

use core::fmt;
use core::mem::offset_of;
use core::ops::Deref;

use super::{InheritLock, Kind, LockResult, Plain, Recursive};
use crate::numa::{Queue, Topology};
use crate::raw::{Gate, RawLock};

/// An [`InheritLock`] whose owner runs at the priority of its highest waiter, through chains of such
/// locks and through loans. A release gives it to that waiter.
///
/// It dereferences to the lock, so it has the same methods and the same guards.
///
/// ```
/// use inherit_core::PriorityInheritLock;
///
/// static SAMPLES: PriorityInheritLock<Vec<f32>> = PriorityInheritLock::new(Vec::new());
///
/// SAMPLES.lock().unwrap().borrow_mut().push(0.5);
/// assert_eq!(SAMPLES.lock().unwrap().borrow().len(), 1);
/// ```
#[repr(C)]
pub struct PriorityInheritLock<T: ?Sized, K: Kind = Plain> {
    annex: Gate,
    /// Never lent out mutably, since it must not be moved away from its annex.
    lock: InheritLock<T, K>,
}

impl<T> PriorityInheritLock<T> {
    /// A free lock around `value`.
    pub const fn new(value: T) -> Self {
        Self::around(value)
    }
}

impl<T> PriorityInheritLock<T, Recursive> {
    /// A free lock that its holder may acquire again.
    pub const fn recursive(value: T) -> Self {
        Self::around(value)
    }
}

impl<T, K: Kind> PriorityInheritLock<T, K> {
    pub(super) const fn around(value: T) -> Self {
        // SAFETY: the gate starts this struct and the raw lock starts `lock`. They move together.
        let raw = unsafe { RawLock::with_priority(-(offset_of!(Self, lock) as isize)) };
        Self {
            annex: Gate::new(),
            lock: InheritLock::from_raw(raw, value),
        }
    }
}

impl<T> From<T> for PriorityInheritLock<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: Default, K: Kind> Default for PriorityInheritLock<T, K> {
    fn default() -> Self {
        Self::around(T::default())
    }
}

/// An [`InheritLock`] for a hot spot on a machine with several sockets. Its contenders spin in a
/// [NUMA-aware queue](crate::numa), and only the head of that polls the lock.
///
/// It dereferences to the lock, so it has the same methods and the same guards.
///
/// ```
/// use inherit_core::{NumaInheritLock, numa::Topology};
///
/// let hits = NumaInheritLock::new(0, &Topology::system().unwrap());
/// *hits.lock().unwrap().borrow_mut() += 1;
/// assert_eq!(hits.into_inner().unwrap(), 1);
/// ```
#[repr(C)]
pub struct NumaInheritLock<T: ?Sized, K: Kind = Plain> {
    annex: Box<Queue>,
    /// Never lent out mutably, since it must not be moved away from its annex.
    lock: InheritLock<T, K>,
}

impl<T> NumaInheritLock<T> {
    /// A free lock around `value`.
    pub fn new(value: T, topology: &Topology) -> Self {
        Self::around(value, topology)
    }
}

impl<T> NumaInheritLock<T, Recursive> {
    /// A free lock that its holder may acquire again.
    pub fn recursive(value: T, topology: &Topology) -> Self {
        Self::around(value, topology)
    }
}

impl<T, K: Kind> NumaInheritLock<T, K> {
    fn around(value: T, topology: &Topology) -> Self {
        // SAFETY: the box starts this struct and the raw lock starts `lock`. They move together.
        let raw = unsafe { RawLock::with_numa_queue(-(offset_of!(Self, lock) as isize)) };
        Self {
            annex: Box::new(Queue::new(topology)),
            lock: InheritLock::from_raw(raw, value),
        }
    }
}

macro_rules! wrap_lock {
    ($($wrapper:ident),*) => {$(
        impl<T, K: Kind> $wrapper<T, K> {
            /// As [`InheritLock::into_inner`].
            pub fn into_inner(self) -> LockResult<T> {
                self.lock.into_inner()
            }
        }

        impl<T: ?Sized, K: Kind> $wrapper<T, K> {
            /// As [`InheritLock::get_mut`].
            pub fn get_mut(&mut self) -> LockResult<&mut T> {
                self.lock.get_mut()
            }
        }

        impl<T: ?Sized, K: Kind> Deref for $wrapper<T, K> {
            type Target = InheritLock<T, K>;

            #[inline]
            fn deref(&self) -> &InheritLock<T, K> {
                // The lock finds its annex by address.
                core::ptr::from_ref(&self.annex).expose_provenance();
                &self.lock
            }
        }

        impl<T: ?Sized + fmt::Debug, K: Kind> fmt::Debug for $wrapper<T, K> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_tuple(stringify!($wrapper)).field(&&**self).finish()
            }
        }
    )*};
}

wrap_lock!(PriorityInheritLock, NumaInheritLock);
