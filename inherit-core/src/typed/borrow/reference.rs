//! The references that checked borrows give.

use core::fmt;
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};
use core::ptr::NonNull;

use super::Claim;

/// A shared borrow of a lock's data, from [`Guard::borrow`](crate::Guard::borrow) or its like on another guard.
///
/// ```
/// let lock = inherit_core::InheritLock::new(String::from("text"));
/// let guard = lock.lock().unwrap();
/// let text: inherit_core::Ref<String> = guard.borrow();
/// assert_eq!(text.len(), 4);
/// ```
pub struct Ref<'g, T: ?Sized> {
    data: NonNull<T>,
    claim: Claim<'g>,
    covariant: PhantomData<&'g T>,
}

/// An exclusive borrow of a lock's data, from [`Guard::borrow_mut`](crate::Guard::borrow_mut) or
/// [`WriteGuard::borrow_mut`](crate::WriteGuard::borrow_mut).
///
/// ```
/// let lock = inherit_core::InheritLock::new(vec![2, 1]);
/// let guard = lock.lock().unwrap();
/// let mut numbers: inherit_core::RefMut<Vec<u8>> = guard.borrow_mut();
/// numbers.sort();
/// assert_eq!(*numbers, [1, 2]);
/// ```
pub struct RefMut<'g, T: ?Sized> {
    data: NonNull<T>,
    claim: Claim<'g>,
    invariant: PhantomData<&'g mut T>,
}

impl<'g, T: ?Sized> Ref<'g, T> {
    /// # Safety
    /// `claim` must keep all writers from `data`, and other threads too unless the lock's data is `Sync`.
    #[inline(always)]
    pub(super) unsafe fn new(data: NonNull<T>, claim: Claim<'g>) -> Self {
        Self {
            data,
            claim,
            covariant: PhantomData,
        }
    }

    /// Narrows the borrow to a part of the data.
    ///
    /// ```
    /// use inherit_core::{InheritLock, Ref};
    ///
    /// let person = InheritLock::new((String::from("Ada"), 36));
    /// let guard = person.lock().unwrap();
    /// let name = Ref::map(guard.borrow(), |person| person.0.as_str());
    /// assert_eq!(&*name, "Ada");
    /// ```
    #[inline]
    pub fn map<U: ?Sized>(this: Self, part: impl FnOnce(&T) -> &U) -> Ref<'g, U> {
        // SAFETY: the part lasts for as long as the whole is borrowed.
        unsafe { Ref::new(NonNull::from(part(&this)), this.claim) }
    }

    /// [`Ref::map`] for a part that may be missing. The error is the whole borrow.
    ///
    /// ```
    /// use inherit_core::{InheritLock, Ref};
    ///
    /// let numbers = InheritLock::new(vec![7]);
    /// let guard = numbers.lock().unwrap();
    /// let all = Ref::filter_map(guard.borrow(), |all| all.get(1)).unwrap_err();
    /// assert_eq!(*Ref::filter_map(all, |all| all.first()).unwrap(), 7);
    /// ```
    #[inline]
    pub fn filter_map<U: ?Sized>(
        this: Self,
        part: impl FnOnce(&T) -> Option<&U>,
    ) -> Result<Ref<'g, U>, Self> {
        match part(&this).map(NonNull::from) {
            // SAFETY: as in `map`.
            Some(part) => Ok(unsafe { Ref::new(part, this.claim) }),
            None => Err(this),
        }
    }
}

impl<'g, T: ?Sized> RefMut<'g, T> {
    /// # Safety
    /// `claim` must keep every other borrow from `data`.
    #[inline(always)]
    pub(super) unsafe fn new(data: NonNull<T>, claim: Claim<'g>) -> Self {
        Self {
            data,
            claim,
            invariant: PhantomData,
        }
    }

    /// Narrows the borrow to a part of the data.
    ///
    /// ```
    /// use inherit_core::{InheritLock, RefMut};
    ///
    /// let person = InheritLock::new(("Ada", 36));
    /// let guard = person.lock().unwrap();
    /// *RefMut::map(guard.borrow_mut(), |person| &mut person.1) += 1;
    /// assert_eq!(guard.get(), ("Ada", 37));
    /// ```
    #[inline]
    pub fn map<U: ?Sized>(mut this: Self, part: impl FnOnce(&mut T) -> &mut U) -> RefMut<'g, U> {
        // SAFETY: the part lasts for as long as the whole is borrowed, and the whole is given up.
        unsafe { RefMut::new(NonNull::from(part(&mut this)), this.claim) }
    }

    /// [`RefMut::map`] for a part that may be missing. The error is the whole borrow.
    ///
    /// ```
    /// use inherit_core::{InheritLock, RefMut};
    ///
    /// let numbers = InheritLock::new([7]);
    /// let guard = numbers.lock().unwrap();
    /// let all = RefMut::filter_map(guard.borrow_mut(), |all| all.get_mut(1)).unwrap_err();
    /// *RefMut::filter_map(all, |all| all.first_mut()).unwrap() += 1;
    /// assert_eq!(guard.get(), [8]);
    /// ```
    #[inline]
    pub fn filter_map<U: ?Sized>(
        mut this: Self,
        part: impl FnOnce(&mut T) -> Option<&mut U>,
    ) -> Result<RefMut<'g, U>, Self> {
        match part(&mut this).map(NonNull::from) {
            // SAFETY: as in `map`.
            Some(part) => Ok(unsafe { RefMut::new(part, this.claim) }),
            None => Err(this),
        }
    }
}

impl<T: ?Sized> Deref for Ref<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the claim excludes every mutable borrow, and other threads unless `T` is `Sync`.
        unsafe { self.data.as_ref() }
    }
}

impl<T: ?Sized> Deref for RefMut<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the claim excludes every other borrow.
        unsafe { self.data.as_ref() }
    }
}

impl<T: ?Sized> DerefMut for RefMut<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the claim excludes every other borrow.
        unsafe { self.data.as_mut() }
    }
}

macro_rules! format_as_data {
    ($($borrow:ident: $format:ident),*) => {$(
        impl<T: ?Sized + fmt::$format> fmt::$format for $borrow<'_, T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                (**self).fmt(f)
            }
        }
    )*};
}

format_as_data!(Ref: Debug, Ref: Display, RefMut: Debug, RefMut: Display);
