//! Checked borrows of a lock's data.
//!
//! A lender may keep a reference while the borrower runs, so holding the lock is not enough. Each
//! guard counts its own borrows as `RefCell` does, and a flag in the lock lets only one guard at a
//! time have any. Even shared borrows exclude other guards', so the data need not be `Sync`.
//!
//! The flag needs no read-modify-write. It is set only by the running holder of the lock after it
//! has seen it clear, and cleared only by the guard that set it.

use core::cell::Cell;
use core::fmt;
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};
use core::ptr::NonNull;

use super::{Guard, InheritLock, Kind};
use crate::sys::atomic::{AtomicU8, Ordering::*};

/// How many shared borrows a guard has, or [`EXCLUSIVE`].
#[derive(Default)]
pub(super) struct Borrows(Cell<u64>);

impl Borrows {
    #[inline(always)]
    pub(super) fn count(&self) -> u64 {
        self.0.get()
    }
}

const EXCLUSIVE: u64 = u64::MAX;

/// Why a borrow is refused.
enum Conflict {
    ThisGuard,
    OtherGuard,
}

/// One counted borrow.
struct Claim<'g> {
    borrows: &'g Borrows,
    flag: &'g AtomicU8,
}

impl Drop for Claim<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        let left = match self.borrows.0.get() {
            EXCLUSIVE => 0,
            shared => shared - 1,
        };
        self.borrows.0.set(left);
        if left == 0 {
            // Partner: the load in `claim`. After a recall, the lock does not order the two.
            self.flag.store(0, Release);
        }
    }
}

impl<T: ?Sized, K: Kind> Guard<'_, T, K> {
    /// Borrows the data for reading.
    ///
    /// # Panics
    /// If this guard has a mutable borrow, or another guard has any. The latter happens when a
    /// thread keeps a borrow while it acquires another lock, and this lock is lent.
    ///
    /// # Examples
    /// ```
    /// let lock = inherit_core::InheritLock::new(1);
    /// let guard = lock.lock().unwrap();
    /// assert_eq!(*guard.borrow() + *guard.borrow(), 2);
    /// ```
    #[inline]
    #[track_caller]
    pub fn borrow(&self) -> Ref<'_, T> {
        match self.shared() {
            Ok(data) => data,
            Err(conflict) => refuse(conflict),
        }
    }

    /// Borrows the data for writing.
    ///
    /// # Panics
    /// If the data is borrowed, as for [`Guard::borrow`].
    ///
    /// # Examples
    /// ```
    /// let lock = inherit_core::InheritLock::new(1);
    /// let guard = lock.lock().unwrap();
    /// *guard.borrow_mut() += 1;
    /// assert_eq!(guard.get(), 2);
    /// ```
    #[inline]
    #[track_caller]
    pub fn borrow_mut(&self) -> RefMut<'_, T> {
        match self.exclusive() {
            Ok(data) => data,
            Err(conflict) => refuse(conflict),
        }
    }

    /// [`Guard::borrow`], with `None` in place of a panic.
    ///
    /// ```
    /// let lock = inherit_core::InheritLock::new(1);
    /// let guard = lock.lock().unwrap();
    /// let _writer = guard.borrow_mut();
    /// assert!(guard.try_borrow().is_none());
    /// ```
    pub fn try_borrow(&self) -> Option<Ref<'_, T>> {
        self.shared().ok()
    }

    /// [`Guard::borrow_mut`], with `None` in place of a panic.
    ///
    /// ```
    /// let lock = inherit_core::InheritLock::new(1);
    /// let guard = lock.lock().unwrap();
    /// let reader = guard.borrow();
    /// assert!(guard.try_borrow_mut().is_none());
    /// drop(reader);
    /// assert!(guard.try_borrow_mut().is_some());
    /// ```
    pub fn try_borrow_mut(&self) -> Option<RefMut<'_, T>> {
        self.exclusive().ok()
    }

    /// A copy of the data. Panics like [`Guard::borrow`].
    ///
    /// ```
    /// let lock = inherit_core::InheritLock::new(1);
    /// let guard = lock.lock().unwrap();
    /// assert_eq!(guard.get(), 1);
    /// ```
    #[inline]
    #[track_caller]
    pub fn get(&self) -> T
    where
        T: Copy,
    {
        *self.borrow()
    }

    /// Replaces the data. Panics like [`Guard::borrow_mut`].
    ///
    /// ```
    /// let lock = inherit_core::InheritLock::new(1);
    /// let guard = lock.lock().unwrap();
    /// guard.set(5);
    /// assert_eq!(guard.get(), 5);
    /// ```
    #[inline]
    #[track_caller]
    pub fn set(&self, value: T)
    where
        T: Sized,
    {
        // The old value goes after the borrow has ended, since its destructor may lock.
        let _old = core::mem::replace(&mut *self.borrow_mut(), value);
    }

    #[inline(always)]
    fn shared(&self) -> Result<Ref<'_, T>, Conflict> {
        Ok(Ref {
            _claim: self.claim(|count| (count < EXCLUSIVE - 1).then(|| count + 1))?,
            data: self.data(),
        })
    }

    #[inline(always)]
    fn exclusive(&self) -> Result<RefMut<'_, T>, Conflict> {
        Ok(RefMut {
            _claim: self.claim(|count| (count == 0).then_some(EXCLUSIVE))?,
            data: self.data(),
            invariant: PhantomData,
        })
    }

    #[inline(always)]
    fn data(&self) -> NonNull<T> {
        // SAFETY: the address of a field is not null.
        unsafe { NonNull::new_unchecked(self.lock.data.get()) }
    }

    #[inline(always)]
    fn claim(&self, add: impl FnOnce(u64) -> Option<u64>) -> Result<Claim<'_>, Conflict> {
        self.restore();
        let (borrows, flag) = (&self.borrows, self.lock.borrow_flag());
        let before = borrows.0.get();
        let after = add(before).ok_or(Conflict::ThisGuard)?;
        if before == 0 {
            if flag.load(Acquire) != 0 {
                return Err(Conflict::OtherGuard);
            }
            flag.store(1, Relaxed);
        }
        borrows.0.set(after);
        Ok(Claim { borrows, flag })
    }

    /// The exclusive reference shows that any borrow that is still counted was forgotten.
    #[inline(always)]
    pub(super) fn end_forgotten_borrows(&mut self) {
        if self.borrows.0.take() != 0 {
            self.lock.end_borrows();
        }
    }
}

impl<T: ?Sized, K: Kind> InheritLock<T, K> {
    /// For a guard whose borrows were forgotten.
    pub(super) fn end_borrows(&self) {
        self.borrow_flag().store(0, Release);
    }
}

#[cold]
#[track_caller]
fn refuse(conflict: Conflict) -> ! {
    match conflict {
        Conflict::ThisGuard => panic!("the lock's data is already borrowed through this guard"),
        Conflict::OtherGuard => panic!(
            "the lock's data is still borrowed through another guard. An inheritance lock may be \
             lent to another thread while its holder is blocked, so a borrow must end before the \
             next acquire or condition wait: take all the locks first, then borrow their data"
        ),
    }
}

/// A shared borrow of a lock's data, from [`Guard::borrow`].
///
/// ```
/// let lock = inherit_core::InheritLock::new(String::from("text"));
/// let guard = lock.lock().unwrap();
/// let text: inherit_core::Ref<String> = guard.borrow();
/// assert_eq!(text.len(), 4);
/// ```
pub struct Ref<'g, T: ?Sized> {
    data: NonNull<T>,
    _claim: Claim<'g>,
}

/// An exclusive borrow of a lock's data, from [`Guard::borrow_mut`].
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
    _claim: Claim<'g>,
    invariant: PhantomData<&'g mut T>,
}

impl<T: ?Sized> Deref for Ref<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the claim excludes every mutable borrow, and every other thread.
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
