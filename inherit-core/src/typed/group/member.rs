//! What can be named in a group: a reference to any lock, or a reader-writer lock to read.

use std::rc::Rc;
use std::sync::Arc;

use crate::typed::lending::Lendable;
use crate::typed::*;

/// An [`InheritRwLock`] that [`lock_all`] is only to read.
///
/// ```
/// let settings = inherit_core::InheritRwLock::new(1);
/// let named: inherit_core::Reading<u8> = settings.reading();
/// let _all = inherit_core::lock_all([named]).unwrap();
/// assert!(!settings.is_locked_exclusive());
/// ```
#[derive(Debug)]
pub struct Reading<'a, T: ?Sized>(&'a InheritRwLock<T>);

impl<T: ?Sized> Copy for Reading<'_, T> {}

impl<T: ?Sized> Clone for Reading<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T: ?Sized> InheritRwLock<T> {
    /// Names the lock in a [`lock_all`] that is only to read it.
    ///
    /// ```
    /// # use inherit_core::{InheritRwLock, lock_all};
    /// let (from, to) = (InheritRwLock::new(1), InheritRwLock::new(0));
    /// lock_all((from.reading(), &to)).unwrap().with(|(from, mut to)| *to = *from);
    /// ```
    pub fn reading(&self) -> Reading<'_, T> {
        Reading(self)
    }
}

/// One lock of a group, and the way to take it.
pub trait Member: Copy {
    type Guard: MemberGuard;

    fn address(self) -> usize;
    #[track_caller]
    fn acquire(self) -> LockResult<Self::Guard>;
}

/// The guard of a [`Member`].
pub trait MemberGuard {
    type Data<'g>
    where
        Self: 'g;

    fn lendable(&self) -> &dyn Lendable;
    #[track_caller]
    fn data(&self) -> Self::Data<'_>;
}

impl<'a, T: ?Sized, K: Kind> Member for &'a InheritLock<T, K> {
    type Guard = Guard<'a, T, K>;

    fn address(self) -> usize {
        InheritLock::address(self)
    }

    fn acquire(self) -> LockResult<Self::Guard> {
        self.lock()
    }
}

impl<'a, T: ?Sized> Member for &'a InheritRwLock<T> {
    type Guard = WriteGuard<'a, T>;

    fn address(self) -> usize {
        InheritRwLock::address(self)
    }

    fn acquire(self) -> LockResult<Self::Guard> {
        self.write()
    }
}

impl<'a, T: ?Sized> Member for Reading<'a, T> {
    type Guard = ReadGuard<'a, T>;

    fn address(self) -> usize {
        self.0.address()
    }

    fn acquire(self) -> LockResult<Self::Guard> {
        self.0.read()
    }
}

/// Members that dereference to a lock, or to something that does.
macro_rules! pointers {
    ($([$($generics:tt)*] $pointer:ty => $target:ty,)+) => {$(
        impl<'a, $($generics)*> Member for &'a $pointer where &'a $target: Member {
            type Guard = <&'a $target as Member>::Guard;

            fn address(self) -> usize {
                <&$target as Member>::address(self)
            }

            fn acquire(self) -> LockResult<Self::Guard> {
                <&$target as Member>::acquire(self)
            }
        }
    )+};
}

/// The locks, and each in each smart pointer. A blanket rule would make type inference recurse.
macro_rules! in_pointers {
    ($([$($generics:tt)*] $lock:ty,)+) => {$(
        pointers! {
            [$($generics)*] Arc<$lock> => $lock,
            [$($generics)*] Rc<$lock> => $lock,
            [$($generics)*] Box<$lock> => $lock,
        }
    )+};
}

pointers! {
    [T: ?Sized, K: Kind] PriorityInheritLock<T, K> => InheritLock<T, K>,
    [T: ?Sized, K: Kind] NumaInheritLock<T, K> => InheritLock<T, K>,
}

in_pointers! {
    [T: ?Sized, K: Kind] InheritLock<T, K>,
    [T: ?Sized, K: Kind] PriorityInheritLock<T, K>,
    [T: ?Sized, K: Kind] NumaInheritLock<T, K>,
    [T: ?Sized] InheritRwLock<T>,
}

impl<T: ?Sized, K: Kind> MemberGuard for Guard<'_, T, K> {
    type Data<'g>
        = RefMut<'g, T>
    where
        Self: 'g;

    fn lendable(&self) -> &dyn Lendable {
        self
    }

    fn data(&self) -> RefMut<'_, T> {
        self.borrow_mut()
    }
}

macro_rules! rwlock_guards {
    ($($guard:ident::$borrow:ident -> $data:ident),+) => {$(
        impl<T: ?Sized> MemberGuard for $guard<'_, T> {
            type Data<'g> = $data<'g, T> where Self: 'g;

            fn lendable(&self) -> &dyn Lendable {
                $guard::lendable(self)
            }

            fn data(&self) -> $data<'_, T> {
                self.$borrow()
            }
        }
    )+};
}

rwlock_guards!(ReadGuard::borrow -> Ref, WriteGuard::borrow_mut -> RefMut);
