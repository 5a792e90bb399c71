//! The reader-writer lock that owns its data.

mod guard;
mod state;

use core::cell::UnsafeCell;
use core::fmt;
use core::panic::{RefUnwindSafe, UnwindSafe};
use core::time::Duration;
use std::time::Instant;

use guard::Held;
pub use guard::{ReadGuard, WriteGuard};
use state::{LazyState, State};

use super::borrow::warn_of_live_borrows;
use super::error::poisoned_if;
use super::lock::until;
use super::{LockError, LockResult};
use crate::raw::{Deadline, Mode, Patience};
use crate::sys::atomic::{AtomicBool, Ordering::Relaxed};

/// A reader-writer lock that is lent to a thread whose wait for it would never end.
///
/// It is lent only when every holder in the way is blocked because of the caller. See the
/// [crate's page](crate) for what lending means. Readers and writers take turns, so neither starves.
///
/// Its first use allocates 32 bytes, so a global allocator must not be built on it.
///
/// ```
/// use inherit_core::InheritRwLock;
///
/// static NAMES: InheritRwLock<Vec<&str>> = InheritRwLock::new(Vec::new());
///
/// NAMES.write().unwrap().borrow_mut().push("Ada");
/// let names = NAMES.read().unwrap();
/// let seen = std::thread::spawn(|| NAMES.read().unwrap().borrow().len());
/// assert_eq!(seen.join().unwrap(), names.borrow().len());
/// ```
pub struct InheritRwLock<T: ?Sized> {
    state: LazyState,
    poisoned: AtomicBool,
    data: UnsafeCell<T>,
}

// SAFETY: the census admits shared borrows on any threads, or one exclusive borrow (see `borrow`).
unsafe impl<T: ?Sized + Send + Sync> Sync for InheritRwLock<T> {}
impl<T: ?Sized> UnwindSafe for InheritRwLock<T> {}
impl<T: ?Sized> RefUnwindSafe for InheritRwLock<T> {}

impl<T> InheritRwLock<T> {
    /// A free lock.
    ///
    /// ```
    /// let lock = inherit_core::InheritRwLock::new(1);
    /// assert_eq!(lock.read().unwrap().get(), 1);
    /// ```
    pub const fn new(value: T) -> Self {
        Self {
            state: LazyState::new(),
            poisoned: AtomicBool::new(false),
            data: UnsafeCell::new(value),
        }
    }

    /// Takes the data out.
    ///
    /// ```
    /// let lock = inherit_core::InheritRwLock::new(1);
    /// assert_eq!(lock.into_inner().unwrap(), 1);
    /// ```
    pub fn into_inner(self) -> LockResult<T> {
        poisoned_if(self.is_poisoned(), self.data.into_inner())
    }
}

impl<T: ?Sized> InheritRwLock<T> {
    /// Acquires the lock for reading, or borrows it if waiting would close a cycle.
    ///
    /// The caller waits behind a queued writer, unless it reads the lock already. If it is the
    /// writer, it gets [`LockError::AlreadyHeld`]. While it is blocked, its other locks may be lent.
    ///
    /// ```
    /// let lock = inherit_core::InheritRwLock::new(1);
    /// let (outer, inner) = (lock.read().unwrap(), lock.read().unwrap());
    /// assert_eq!(outer.get() + inner.get(), 2);
    /// ```
    #[inline]
    #[track_caller]
    pub fn read(&self) -> LockResult<ReadGuard<'_, T>> {
        warn_of_live_borrows(|| self.holds() == 0);
        self.guard(Mode::Read, ReadGuard::new, || Patience::Forever)
    }

    /// Acquires the lock for reading if that needs no wait. The caller's other locks are never lent.
    ///
    /// ```
    /// let lock = inherit_core::InheritRwLock::new(1);
    /// let _guard = lock.write().unwrap();
    /// std::thread::scope(|threads| {
    ///     threads.spawn(|| assert!(lock.try_read().is_err()));
    /// });
    /// ```
    #[inline]
    #[track_caller]
    pub fn try_read(&self) -> LockResult<ReadGuard<'_, T>> {
        self.guard(Mode::Read, ReadGuard::new, || Patience::Try)
    }

    /// Acquires the lock for reading within `timeout`. The caller's other locks are never lent, and
    /// a cycle through this call ends in [`LockError::TimedOut`].
    ///
    /// ```
    /// let lock = inherit_core::InheritRwLock::new(1);
    /// let guard = lock.try_read_for(std::time::Duration::from_millis(5));
    /// assert_eq!(guard.unwrap().get(), 1);
    /// ```
    #[inline]
    #[track_caller]
    pub fn try_read_for(&self, timeout: Duration) -> LockResult<ReadGuard<'_, T>> {
        self.guard(Mode::Read, ReadGuard::new, || within(timeout))
    }

    /// [`InheritRwLock::try_read_for`] with a deadline.
    ///
    /// ```
    /// let lock = inherit_core::InheritRwLock::new(1);
    /// assert_eq!(lock.try_read_until(std::time::Instant::now()).unwrap().get(), 1);
    /// ```
    #[inline]
    #[track_caller]
    pub fn try_read_until(&self, deadline: Instant) -> LockResult<ReadGuard<'_, T>> {
        self.guard(Mode::Read, ReadGuard::new, || until(deadline))
    }

    /// Acquires the lock for writing, or borrows it if waiting would close a cycle.
    ///
    /// If the caller is the writer already, it gets [`LockError::AlreadyHeld`]. While it is blocked,
    /// its other locks may be lent.
    ///
    /// A reader may call this to *upgrade*. That counts as a loan, and ends when each other reader
    /// has left or is blocked because of the caller. Of two that upgrade at once, one writes first,
    /// so the other must check again:
    ///
    /// ```
    /// let cache = inherit_core::InheritRwLock::new(None);
    /// let fill = || {
    ///     let reader = cache.read().unwrap();
    ///     if reader.get().is_none() {
    ///         let writer = cache.write().unwrap();
    ///         if !reader.was_lent() || writer.get().is_none() {
    ///             assert_eq!(writer.borrow_mut().replace(42), None);
    ///         }
    ///     }
    /// };
    /// std::thread::scope(|threads| {
    ///     threads.spawn(fill);
    ///     threads.spawn(fill);
    /// });
    /// assert_eq!(cache.into_inner().unwrap(), Some(42));
    /// ```
    #[inline]
    #[track_caller]
    pub fn write(&self) -> LockResult<WriteGuard<'_, T>> {
        warn_of_live_borrows(|| true);
        self.guard(Mode::Write, WriteGuard::new, || Patience::Forever)
    }

    /// Acquires the lock for writing if that needs no wait. The caller's other locks are never lent,
    /// and this upgrades only if the caller has a loan already.
    ///
    /// ```
    /// let lock = inherit_core::InheritRwLock::new(1);
    /// let reader = lock.read().unwrap();
    /// assert!(lock.try_write().is_err());
    /// drop(reader);
    /// assert!(lock.try_write().is_ok());
    /// ```
    #[inline]
    #[track_caller]
    pub fn try_write(&self) -> LockResult<WriteGuard<'_, T>> {
        self.guard(Mode::Write, WriteGuard::new, || Patience::Try)
    }

    /// Acquires the lock for writing within `timeout`. The caller's other locks are never lent, and
    /// a cycle through this call, such as an upgrade, ends in [`LockError::TimedOut`].
    ///
    /// ```
    /// let lock = inherit_core::InheritRwLock::new(1);
    /// let guard = lock.try_write_for(std::time::Duration::from_millis(5));
    /// guard.unwrap().set(2);
    /// ```
    #[inline]
    #[track_caller]
    pub fn try_write_for(&self, timeout: Duration) -> LockResult<WriteGuard<'_, T>> {
        self.guard(Mode::Write, WriteGuard::new, || within(timeout))
    }

    /// [`InheritRwLock::try_write_for`] with a deadline.
    ///
    /// ```
    /// let lock = inherit_core::InheritRwLock::new(1);
    /// lock.try_write_until(std::time::Instant::now()).unwrap().set(2);
    /// ```
    #[inline]
    #[track_caller]
    pub fn try_write_until(&self, deadline: Instant) -> LockResult<WriteGuard<'_, T>> {
        self.guard(Mode::Write, WriteGuard::new, || until(deadline))
    }

    /// Whether some thread reads or writes. That may change at once, unless it is the caller.
    ///
    /// ```
    /// let lock = inherit_core::InheritRwLock::new(1);
    /// assert!(!lock.is_locked());
    /// let _reader = lock.read().unwrap();
    /// assert!(lock.is_locked());
    /// ```
    pub fn is_locked(&self) -> bool {
        self.state.if_used().is_some_and(State::is_locked)
    }

    /// Whether some thread writes. That may change at once, unless it is the caller.
    ///
    /// ```
    /// let lock = inherit_core::InheritRwLock::new(1);
    /// let writer = lock.write().unwrap();
    /// assert!(lock.is_locked_exclusive());
    /// let _reader = writer.downgrade();
    /// assert!(!lock.is_locked_exclusive());
    /// ```
    pub fn is_locked_exclusive(&self) -> bool {
        self.state.if_used().is_some_and(State::is_written)
    }

    /// How many releases the caller owes.
    fn holds(&self) -> usize {
        self.state.if_used().map_or(0, State::holds)
    }

    /// Whether a thread panicked while it held the lock for writing.
    ///
    /// ```
    /// let lock = inherit_core::InheritRwLock::new(1);
    /// let _ = std::panic::catch_unwind(|| {
    ///     let _guard = lock.write();
    ///     panic!("half done");
    /// });
    /// assert!(lock.is_poisoned());
    /// ```
    #[inline]
    pub fn is_poisoned(&self) -> bool {
        self.poisoned.load(Relaxed)
    }

    /// Declares the data sound again.
    ///
    /// ```
    /// let lock = inherit_core::InheritRwLock::new(1);
    /// if let Err(inherit_core::LockError::Poisoned(guard)) = lock.write() {
    ///     guard.set(1);
    ///     lock.clear_poison();
    /// }
    /// assert!(lock.read().is_ok());
    /// ```
    pub fn clear_poison(&self) {
        self.poisoned.store(false, Relaxed);
    }

    /// The number by which a [`Cycle`](crate::Cycle) names this lock, even after it is moved.
    ///
    /// ```
    /// let lock = inherit_core::InheritRwLock::new(1);
    /// let address = lock.address();
    /// assert_eq!(Box::new(lock).address(), address);
    /// ```
    pub fn address(&self) -> usize {
        self.state.get().address()
    }

    /// The data, without locking: the exclusive reference shows that there is no guard.
    ///
    /// ```
    /// let mut lock = inherit_core::InheritRwLock::new(1);
    /// *lock.get_mut().unwrap() += 1;
    /// assert_eq!(lock.into_inner().unwrap(), 2);
    /// ```
    pub fn get_mut(&mut self) -> LockResult<&mut T> {
        poisoned_if(self.is_poisoned(), self.data.get_mut())
    }

    #[inline(always)]
    #[track_caller]
    fn guard<'a, G>(
        &'a self,
        mode: Mode,
        wrap: impl FnOnce(Held<'a, T>) -> G,
        patience: impl FnOnce() -> Patience,
    ) -> LockResult<G> {
        let state = self.state.get();
        state.acquire(mode, patience).map_err(LockError::from_raw)?;
        // SAFETY: the state is this lock's.
        poisoned_if(self.is_poisoned(), wrap(unsafe { Held::new(self, state) }))
    }
}

fn within(timeout: Duration) -> Patience {
    Patience::Until(Deadline::after(timeout))
}

impl<T> From<T> for InheritRwLock<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: Default> Default for InheritRwLock<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for InheritRwLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("InheritRwLock");
        match self.try_read().or_else(LockError::ignore_poison) {
            Ok(guard) => out.field("data", &guard),
            Err(_) => out.field("data", &format_args!("<locked>")),
        };
        out.field("poisoned", &self.is_poisoned()).finish()
    }
}
