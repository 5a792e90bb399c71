//! Holds on a reader-writer lock.

use core::fmt;
use core::marker::PhantomData;
use core::mem::ManuallyDrop;
use core::panic::Location;

use super::InheritRwLock;
use super::state::State;
use crate::raw::Mode;
use crate::sys::atomic::Ordering::Relaxed;
use crate::typed::borrow::{Borrows, Conflict, Place, Ref, RefMut, granted};
use crate::typed::lending::{AnyAside, Lendable};

/// What the two guards have in common.
pub(super) struct Held<'a, T: ?Sized> {
    lock: &'a InheritRwLock<T>,
    state: &'a State,
    borrows: Borrows,
    not_send: PhantomData<*const ()>,
}

impl<'a, T: ?Sized> Held<'a, T> {
    /// # Safety
    /// `state` must be that of `lock`.
    #[inline(always)]
    pub(super) unsafe fn new(lock: &'a InheritRwLock<T>, state: &'a State) -> Self {
        Self {
            lock,
            state,
            borrows: Borrows::default(),
            not_send: PhantomData,
        }
    }

    #[inline(always)]
    fn shared(&self, place: Place) -> Result<Ref<'_, T>, Conflict> {
        // SAFETY: the data and the ledger are of one lock, which is `Sync` only if the data is.
        unsafe {
            self.borrows
                .shared(self.state.ledger(), &self.lock.data, place)
        }
    }

    #[inline(always)]
    fn exclusive(&self, place: Place) -> Result<RefMut<'_, T>, Conflict> {
        // SAFETY: as in `shared`.
        unsafe {
            self.borrows
                .exclusive(self.state.ledger(), &self.lock.data, place)
        }
    }

    #[inline(always)]
    fn release(&mut self, mode: Mode) {
        self.borrows.end_forgotten(self.state.ledger());
        self.state.release(mode);
    }
}

impl<T: ?Sized> Lendable for Held<'_, T> {
    fn address(&self) -> usize {
        self.state.address()
    }

    fn is_poisoned(&self) -> bool {
        self.lock.is_poisoned()
    }

    fn was_lent(&self) -> bool {
        self.state.take_was_lent()
    }

    fn holds(&self) -> Option<usize> {
        Some(self.state.holds())
    }

    unsafe fn set_aside(&self) -> Option<AnyAside> {
        // SAFETY: by the caller's promise, the wait has every guard of the lock.
        unsafe { self.state.set_aside() }.map(AnyAside::RwLock)
    }

    unsafe fn take_back(&self, aside: Option<AnyAside>) {
        if let Some(AnyAside::RwLock(aside)) = aside {
            self.state.take_back(aside);
        }
    }
}

/// Holds an [`InheritRwLock`] for reading until it is dropped. Guards may be dropped in any order.
///
/// It gives the data only through checked borrows, because a writer may use the lock while this
/// thread is blocked.
///
/// ```
/// let lock = inherit_core::InheritRwLock::new(vec![1, 2]);
/// let (first, second) = (lock.read().unwrap(), lock.read().unwrap());
/// assert_eq!(*first.borrow(), *second.borrow());
/// ```
#[must_use = "the lock is released when the guard is dropped"]
pub struct ReadGuard<'a, T: ?Sized> {
    held: Held<'a, T>,
}

/// Holds an [`InheritRwLock`] for writing until it is dropped. Guards may be dropped in any order.
///
/// It gives the data only through checked borrows, because another thread may use the lock while
/// this one is blocked.
///
/// ```
/// let lock = inherit_core::InheritRwLock::new(vec![1, 2]);
/// let guard = lock.write().unwrap();
/// guard.borrow_mut().push(3);
/// assert_eq!(*guard.borrow(), [1, 2, 3]);
/// ```
#[must_use = "the lock is released when the guard is dropped"]
pub struct WriteGuard<'a, T: ?Sized> {
    held: Held<'a, T>,
    /// A guard that is taken during a panic does not poison the lock.
    was_panicking: bool,
}

/// Gives a guard the means to read. `$acquire` names the method that makes one.
macro_rules! reading {
    ($guard:ident, $acquire:literal) => {
        impl<T: ?Sized> $guard<'_, T> {
            /// Borrows the data for reading.
            ///
            /// # Panics
            /// If the data is borrowed for writing. Another guard can have such a borrow when its
            /// thread keeps it while it acquires another lock, and this lock is lent.
            ///
            /// # Examples
            /// ```
            /// let lock = inherit_core::InheritRwLock::new(1);
            #[doc = concat!("let guard = lock.", $acquire, "().unwrap();")]
            /// assert_eq!(*guard.borrow() + *guard.borrow(), 2);
            /// ```
            #[inline]
            #[track_caller]
            pub fn borrow(&self) -> Ref<'_, T> {
                granted(self.held.shared(Some(Location::caller())))
            }

            /// [`Self::borrow`], with `None` in place of a panic.
            ///
            /// ```
            /// let lock = inherit_core::InheritRwLock::new(1);
            #[doc = concat!("let guard = lock.", $acquire, "().unwrap();")]
            /// assert_eq!(guard.try_borrow().as_deref(), Some(&1));
            /// ```
            #[track_caller]
            pub fn try_borrow(&self) -> Option<Ref<'_, T>> {
                self.held.shared(Some(Location::caller())).ok()
            }

            /// A copy of the data. Panics like [`Self::borrow`].
            ///
            /// ```
            /// let lock = inherit_core::InheritRwLock::new(1);
            #[doc = concat!("assert_eq!(lock.", $acquire, "().unwrap().get(), 1);")]
            /// ```
            #[inline]
            #[track_caller]
            pub fn get(&self) -> T
            where
                T: Copy,
            {
                *granted(self.held.shared(None))
            }

            /// Whether another thread may have used the lock against this thread's hold since it
            /// acquired it or last asked. Readers beside a reader do not count. A thread's guards
            /// of one lock share the answer, so ask one of them.
            ///
            /// ```
            /// let (lock, other) = (inherit_core::InheritRwLock::new(1), inherit_core::InheritLock::new(0));
            #[doc = concat!("let guard = lock.", $acquire, "().unwrap();")]
            /// let seen = guard.get();
            /// let other = other.lock().unwrap();
            /// other.set(if guard.was_lent() { guard.get() } else { seen });
            /// # assert_eq!(other.get(), 1);
            /// ```
            pub fn was_lent(&self) -> bool {
                self.held.was_lent()
            }

            pub(in crate::typed) fn lendable(&self) -> &dyn Lendable {
                &self.held
            }

            /// Ends the guard's forgotten borrows first.
            pub(in crate::typed) fn as_lendable(&mut self) -> &dyn Lendable {
                self.held.borrows.end_forgotten(self.held.state.ledger());
                &self.held
            }
        }

        impl<T: ?Sized + fmt::Debug> fmt::Debug for $guard<'_, T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self.try_borrow() {
                    Some(data) => data.fmt(f),
                    None => f.write_str("<borrowed>"),
                }
            }
        }
    };
}

reading!(ReadGuard, "read");
reading!(WriteGuard, "write");

impl<'a, T: ?Sized> ReadGuard<'a, T> {
    #[inline(always)]
    pub(super) fn new(held: Held<'a, T>) -> Self {
        Self { held }
    }

    /// Calls `use_data` with the data, so that the borrow ends with the call. Panics like
    /// [`Self::borrow`].
    ///
    /// ```
    /// let names = inherit_core::InheritRwLock::new(vec!["Ada"]);
    /// assert_eq!(names.read().unwrap().with(Vec::len), 1);
    /// ```
    #[inline]
    #[track_caller]
    pub fn with<R>(&self, use_data: impl FnOnce(&T) -> R) -> R {
        use_data(&self.borrow())
    }
}

impl<'a, T: ?Sized> WriteGuard<'a, T> {
    #[inline(always)]
    pub(super) fn new(held: Held<'a, T>) -> Self {
        Self {
            held,
            was_panicking: std::thread::panicking(),
        }
    }

    /// Borrows the data for writing.
    ///
    /// # Panics
    /// If the data is borrowed through any guard: this one, a lender's, or the [`ReadGuard`] that
    /// this thread upgraded from.
    ///
    /// # Examples
    /// ```
    /// let lock = inherit_core::InheritRwLock::new(1);
    /// let guard = lock.write().unwrap();
    /// *guard.borrow_mut() += 1;
    /// assert_eq!(guard.get(), 2);
    /// ```
    #[inline]
    #[track_caller]
    pub fn borrow_mut(&self) -> RefMut<'_, T> {
        granted(self.held.exclusive(Some(Location::caller())))
    }

    /// Calls `use_data` with the data, so that the borrow ends with the call. Panics like
    /// [`Self::borrow_mut`].
    ///
    /// ```
    /// let names = inherit_core::InheritRwLock::new(vec![]);
    /// names.write().unwrap().with(|names| names.push("Ada"));
    /// assert_eq!(names.into_inner().unwrap(), ["Ada"]);
    /// ```
    #[inline]
    #[track_caller]
    pub fn with<R>(&self, use_data: impl FnOnce(&mut T) -> R) -> R {
        use_data(&mut self.borrow_mut())
    }

    /// Lets other readers in, and keeps reading. No writer comes in between.
    ///
    /// ```
    /// let lock = inherit_core::InheritRwLock::new(1);
    /// let writer = lock.write().unwrap();
    /// writer.set(2);
    /// let reader = writer.downgrade();
    /// std::thread::scope(|threads| {
    ///     threads.spawn(|| assert_eq!(lock.read().unwrap().get(), 2));
    /// });
    /// assert_eq!(reader.get(), 2);
    /// ```
    pub fn downgrade(self) -> ReadGuard<'a, T> {
        let mut this = ManuallyDrop::new(self);
        let Held { lock, state, .. } = this.held;
        this.held.borrows.end_forgotten(state.ledger());
        this.poison_if_panicking();
        state.downgrade();
        // SAFETY: the state is this lock's.
        ReadGuard::new(unsafe { Held::new(lock, state) })
    }

    /// [`Self::borrow_mut`], with `None` in place of a panic.
    ///
    /// ```
    /// let lock = inherit_core::InheritRwLock::new(1);
    /// let guard = lock.write().unwrap();
    /// let reader = guard.borrow();
    /// assert!(guard.try_borrow_mut().is_none());
    /// drop(reader);
    /// assert!(guard.try_borrow_mut().is_some());
    /// ```
    #[track_caller]
    pub fn try_borrow_mut(&self) -> Option<RefMut<'_, T>> {
        self.held.exclusive(Some(Location::caller())).ok()
    }

    /// Replaces the data. Panics like [`Self::borrow_mut`].
    ///
    /// ```
    /// let lock = inherit_core::InheritRwLock::new(1);
    /// lock.write().unwrap().set(5);
    /// assert_eq!(lock.read().unwrap().get(), 5);
    /// ```
    #[inline]
    #[track_caller]
    pub fn set(&self, value: T)
    where
        T: Sized,
    {
        // The old value goes after the borrow has ended, since its destructor may lock.
        let _old = core::mem::replace(&mut *granted(self.held.exclusive(None)), value);
    }

    #[inline(always)]
    fn poison_if_panicking(&self) {
        if !self.was_panicking && std::thread::panicking() {
            self.held.lock.poisoned.store(true, Relaxed);
        }
    }
}

impl<T: ?Sized> Drop for ReadGuard<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        self.held.release(Mode::Read);
    }
}

impl<T: ?Sized> Drop for WriteGuard<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        self.poison_if_panicking();
        self.held.release(Mode::Write);
    }
}
