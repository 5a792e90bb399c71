//! The lock with priority inheritance.

use core::fmt;
use core::mem::offset_of;
use core::ops::Deref;

use super::{InheritLock, Kind, LockResult, Plain, Recursive};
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
    gate: Gate,
    /// Never lent out mutably, since it must not be moved away from its gate.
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
    const fn around(value: T) -> Self {
        Self {
            gate: Gate::new(),
            // SAFETY: the gate starts this struct and the raw lock starts `lock`. They move together.
            lock: InheritLock::from_raw(
                unsafe { RawLock::with_priority(-(offset_of!(Self, lock) as isize)) },
                value,
            ),
        }
    }

    /// As [`InheritLock::into_inner`].
    pub fn into_inner(self) -> LockResult<T> {
        self.lock.into_inner()
    }
}

impl<T: ?Sized, K: Kind> PriorityInheritLock<T, K> {
    /// As [`InheritLock::get_mut`].
    pub fn get_mut(&mut self) -> LockResult<&mut T> {
        self.lock.get_mut()
    }
}

impl<T: ?Sized, K: Kind> Deref for PriorityInheritLock<T, K> {
    type Target = InheritLock<T, K>;

    #[inline]
    fn deref(&self) -> &InheritLock<T, K> {
        // The lock finds its gate by address.
        core::ptr::from_ref(&self.gate).expose_provenance();
        &self.lock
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

impl<T: ?Sized + fmt::Debug, K: Kind> fmt::Debug for PriorityInheritLock<T, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PriorityInheritLock")
            .field(&&**self)
            .finish()
    }
}
