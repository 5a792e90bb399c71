//! How a [`Guard`] reaches its lock's data.

use core::panic::Location;

use super::borrow::{Conflict, Place, granted};
use super::{Guard, Kind, Ref, RefMut};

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
        granted(self.shared(Some(Location::caller())))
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
        granted(self.exclusive(Some(Location::caller())))
    }

    /// Calls `use_data` with the data, so that the borrow ends with the call. Panics like
    /// [`Guard::borrow_mut`].
    ///
    /// ```
    /// let names = inherit_core::InheritLock::new(vec!["Ada"]);
    /// let count = names.lock().unwrap().with(|names| {
    ///     names.push("Grace");
    ///     names.len()
    /// });
    /// assert_eq!(count, 2);
    /// ```
    #[inline]
    #[track_caller]
    pub fn with<R>(&self, use_data: impl FnOnce(&mut T) -> R) -> R {
        use_data(&mut self.borrow_mut())
    }

    /// [`Guard::borrow`], with `None` in place of a panic.
    ///
    /// ```
    /// let lock = inherit_core::InheritLock::new(1);
    /// let guard = lock.lock().unwrap();
    /// let _writer = guard.borrow_mut();
    /// assert!(guard.try_borrow().is_none());
    /// ```
    #[track_caller]
    pub fn try_borrow(&self) -> Option<Ref<'_, T>> {
        self.shared(Some(Location::caller())).ok()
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
    #[track_caller]
    pub fn try_borrow_mut(&self) -> Option<RefMut<'_, T>> {
        self.exclusive(Some(Location::caller())).ok()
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
        *granted(self.shared(None))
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
        let _old = core::mem::replace(&mut *granted(self.exclusive(None)), value);
    }

    #[inline(always)]
    #[track_caller]
    fn shared(&self, place: Place) -> Result<Ref<'_, T>, Conflict> {
        self.restore();
        // SAFETY: these are the data and the ledger of the guard's lock, which it holds.
        unsafe {
            self.borrows
                .shared(self.lock.ledger(), &self.lock.data, place)
        }
    }

    #[inline(always)]
    #[track_caller]
    fn exclusive(&self, place: Place) -> Result<RefMut<'_, T>, Conflict> {
        self.restore();
        // SAFETY: as in `shared`.
        unsafe {
            self.borrows
                .exclusive(self.lock.ledger(), &self.lock.data, place)
        }
    }

    #[inline(always)]
    pub(super) fn end_forgotten_borrows(&mut self) {
        self.borrows.end_forgotten(self.lock.ledger());
    }
}
