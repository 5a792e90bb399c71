//! The lock that owns its data.

use core::cell::UnsafeCell;
use core::fmt;
use core::marker::PhantomData;
use core::panic::{RefUnwindSafe, UnwindSafe};
use core::time::Duration;
use std::time::Instant;

use super::borrow::{Ledger, warn_of_live_borrows};
use super::error::poisoned_if;
use super::guard::Standing;
use super::{Guard, LockError, LockResult};
use crate::raw::{
    AcquireError, Deadline, Hold, Movable, Options, Patience, RawLock, Site, Threads,
};
use crate::sys::atomic::{AtomicU8, Ordering::Relaxed};
use crate::word::State;

/// These paths are inlined into the program, where a second copy for one thread costs more than it saves.
const THREADS: Threads = Threads::Many;

/// [`Plain`] or [`Recursive`].
///
/// ```
/// use inherit_core::{InheritLock, Kind};
///
/// fn read<K: Kind>(lock: &InheritLock<u8, K>) -> u8 {
///     lock.lock().unwrap().get()
/// }
/// assert_eq!(read(&InheritLock::new(1)), read(&InheritLock::recursive(1)));
/// ```
pub trait Kind: sealed::Kind {}

mod sealed {
    pub trait Kind {
        const OPTIONS: crate::raw::Options;
    }
}

/// The kind of lock that its holder cannot acquire again.
///
/// ```
/// use inherit_core::{InheritLock, Plain};
///
/// let lock = InheritLock::<u8, Plain>::default();
/// let _guard = lock.lock().unwrap();
/// assert!(lock.lock().is_err());
/// ```
#[derive(Debug)]
pub enum Plain {}

/// The kind of lock that its holder can acquire again.
///
/// ```
/// use inherit_core::{InheritLock, Recursive};
///
/// let lock = InheritLock::<u8, Recursive>::default();
/// let _guard = lock.lock().unwrap();
/// assert!(lock.lock().is_ok());
/// ```
#[derive(Debug)]
pub enum Recursive {}

impl Kind for Plain {}
impl Kind for Recursive {}

impl sealed::Kind for Plain {
    const OPTIONS: Options = Options::MOVABLE;
}

impl sealed::Kind for Recursive {
    const OPTIONS: Options = Options::MOVABLE.with(Options::RECURSIVE);
}

/// A mutex that is lent to a thread whose wait for it would never end.
///
/// It takes 16 bytes beside its data. See the [crate's page](crate) for what lending means.
///
/// ```
/// use inherit_core::InheritLock;
///
/// static NAMES: InheritLock<Vec<&str>> = InheritLock::new(Vec::new());
///
/// NAMES.lock().unwrap().borrow_mut().push("Ada");
/// assert_eq!(NAMES.lock().unwrap().borrow().len(), 1);
/// ```
#[repr(C)]
pub struct InheritLock<T: ?Sized, K: Kind = Plain> {
    raw: RawLock,
    kind: PhantomData<fn() -> K>,
    pub(super) data: UnsafeCell<T>,
}

/// An [`InheritLock`] that its holder may acquire again. The last guard to go releases it.
///
/// Only one of those guards at a time may have borrows of the data.
///
/// ```
/// use inherit_core::RecursiveInheritLock;
///
/// let depth = RecursiveInheritLock::recursive(0);
/// let outer = depth.lock().unwrap();
/// *depth.lock().unwrap().borrow_mut() += 1;
/// assert_eq!(outer.get(), 1);
/// ```
pub type RecursiveInheritLock<T> = InheritLock<T, Recursive>;

// SAFETY: only one guard at a time has references to the data (see `borrow`), and a guard stays
// on its thread. So the data moves between threads but is never shared by them.
unsafe impl<T: ?Sized + Send, K: Kind> Sync for InheritLock<T, K> {}
impl<T: ?Sized, K: Kind> UnwindSafe for InheritLock<T, K> {}
impl<T: ?Sized, K: Kind> RefUnwindSafe for InheritLock<T, K> {}

impl<T> InheritLock<T> {
    /// A free lock. Newcomers may overtake a sleeper for about half a millisecond.
    ///
    /// ```
    /// let lock = inherit_core::InheritLock::new(1);
    /// assert_eq!(lock.lock().unwrap().get(), 1);
    /// ```
    pub const fn new(value: T) -> Self {
        Self::with_options(value, Options::PLAIN)
    }

    /// A free lock that waiters get strictly in order of arrival. It is slower under contention.
    ///
    /// ```
    /// let tickets = inherit_core::InheritLock::fifo(0);
    /// *tickets.lock().unwrap().borrow_mut() += 1;
    /// ```
    pub const fn fifo(value: T) -> Self {
        Self::with_options(value, Options::FIFO)
    }
}

impl<T> RecursiveInheritLock<T> {
    /// A free recursive lock.
    ///
    /// ```
    /// let lock = inherit_core::RecursiveInheritLock::recursive(1);
    /// let (outer, inner) = (lock.lock().unwrap(), lock.lock().unwrap());
    /// inner.set(2);
    /// assert_eq!(outer.get(), 2);
    /// ```
    pub const fn recursive(value: T) -> Self {
        Self::with_options(value, Options::PLAIN)
    }

    /// A free recursive lock that waiters get strictly in order of arrival.
    ///
    /// ```
    /// let tickets = inherit_core::RecursiveInheritLock::recursive_fifo(0);
    /// let _outer = tickets.lock().unwrap();
    /// assert!(tickets.try_lock().is_ok());
    /// ```
    pub const fn recursive_fifo(value: T) -> Self {
        Self::with_options(value, Options::FIFO)
    }
}

impl<T, K: Kind> InheritLock<T, K> {
    pub(super) const fn of_any_kind(value: T) -> Self {
        Self::with_options(value, Options::PLAIN)
    }

    const fn with_options(value: T, options: Options) -> Self {
        Self::from_raw(
            RawLock::with_spare([options.0, 0, 0, 0], State::FREE),
            value,
        )
    }

    pub(super) const fn from_raw(raw: RawLock, value: T) -> Self {
        Self {
            raw,
            kind: PhantomData,
            data: UnsafeCell::new(value),
        }
    }

    /// Takes the data out.
    ///
    /// ```
    /// let lock = inherit_core::InheritLock::new(1);
    /// assert_eq!(lock.into_inner().unwrap(), 1);
    /// ```
    pub fn into_inner(self) -> LockResult<T> {
        poisoned_if(self.is_poisoned(), self.data.into_inner())
    }
}

impl<T: ?Sized, K: Kind> InheritLock<T, K> {
    /// Acquires the lock, or borrows it if waiting would close a cycle.
    ///
    /// While this call is blocked, the caller's other locks may be lent.
    ///
    /// ```
    /// let lock = inherit_core::InheritLock::new(1);
    /// std::thread::scope(|threads| {
    ///     threads.spawn(|| *lock.lock().unwrap().borrow_mut() += 1);
    ///     *lock.lock().unwrap().borrow_mut() += 1;
    /// });
    /// assert_eq!(lock.lock().unwrap().get(), 3);
    /// ```
    #[inline]
    #[track_caller]
    pub fn lock(&self) -> LockResult<Guard<'_, T, K>> {
        warn_of_live_borrows(|| self.movable().holds() == 0);
        self.guard(|| Patience::Forever)
    }

    /// Acquires the lock if that needs no wait. The caller's other locks are never lent.
    ///
    /// ```
    /// let lock = inherit_core::InheritLock::new(1);
    /// let _guard = lock.try_lock().unwrap();
    /// std::thread::scope(|threads| {
    ///     threads.spawn(|| assert!(lock.try_lock().is_err()));
    /// });
    /// ```
    #[inline]
    #[track_caller]
    pub fn try_lock(&self) -> LockResult<Guard<'_, T, K>> {
        self.guard(|| Patience::Try)
    }

    /// Acquires the lock within `timeout`. The caller's other locks are never lent, and a cycle
    /// through this call ends in [`LockError::TimedOut`].
    ///
    /// ```
    /// let lock = inherit_core::InheritLock::new(1);
    /// let guard = lock.try_lock_for(std::time::Duration::from_millis(5));
    /// assert_eq!(guard.unwrap().get(), 1);
    /// ```
    #[inline]
    #[track_caller]
    pub fn try_lock_for(&self, timeout: Duration) -> LockResult<Guard<'_, T, K>> {
        self.guard(|| Patience::Until(Deadline::after(timeout)))
    }

    /// [`InheritLock::try_lock_for`] with a deadline. A free lock is taken even if that has passed.
    ///
    /// ```
    /// let lock = inherit_core::InheritLock::new(1);
    /// assert_eq!(lock.try_lock_until(std::time::Instant::now()).unwrap().get(), 1);
    /// ```
    #[inline]
    #[track_caller]
    pub fn try_lock_until(&self, deadline: Instant) -> LockResult<Guard<'_, T, K>> {
        self.guard(|| until(deadline))
    }

    /// Whether some thread holds the lock. That may change at once, unless it is the caller.
    ///
    /// ```
    /// let lock = inherit_core::InheritLock::new(1);
    /// let guard = lock.lock().unwrap();
    /// assert!(lock.is_locked());
    /// drop(guard);
    /// assert!(!lock.is_locked());
    /// ```
    #[inline]
    pub fn is_locked(&self) -> bool {
        self.movable().is_locked()
    }

    /// Whether a thread panicked while it held the lock.
    ///
    /// ```
    /// let lock = inherit_core::InheritLock::new(1);
    /// let _ = std::panic::catch_unwind(|| {
    ///     let _guard = lock.lock();
    ///     panic!("half done");
    /// });
    /// assert!(lock.is_poisoned());
    /// ```
    #[inline]
    pub fn is_poisoned(&self) -> bool {
        self.poison_flag().load(Relaxed) != 0
    }

    /// The number by which a [`Cycle`](crate::Cycle) names this lock, until it is moved.
    ///
    /// ```
    /// let lock = inherit_core::InheritLock::new(1);
    /// let watched = lock.address();
    /// inherit_core::set_loan_callback(move |cycle| {
    ///     if cycle.borrower().wants == watched {
    ///         eprintln!("our lock was lent");
    ///     }
    /// });
    /// ```
    pub fn address(&self) -> usize {
        self.raw.word.address()
    }

    /// Declares the data sound again.
    ///
    /// ```
    /// let lock = inherit_core::InheritLock::new(1);
    /// let _ = std::panic::catch_unwind(|| {
    ///     let _guard = lock.lock();
    ///     panic!("half done");
    /// });
    /// lock.clear_poison();
    /// assert!(lock.lock().is_ok());
    /// ```
    pub fn clear_poison(&self) {
        self.poison_flag().store(0, Relaxed);
    }

    /// The data, without locking: the exclusive reference shows that there is no guard.
    ///
    /// ```
    /// let mut lock = inherit_core::InheritLock::new(1);
    /// *lock.get_mut().unwrap() += 1;
    /// assert_eq!(lock.into_inner().unwrap(), 2);
    /// ```
    pub fn get_mut(&mut self) -> LockResult<&mut T> {
        poisoned_if(self.is_poisoned(), self.data.get_mut())
    }

    #[inline(always)]
    #[track_caller]
    fn guard(&self, patience: impl FnOnce() -> Patience) -> LockResult<Guard<'_, T, K>> {
        let site = Site::here();
        // SAFETY: the options say that the lock is movable, and not released at exit.
        let locked = unsafe { self.raw.acquire_quickly(site, K::OPTIONS, THREADS) };
        let standing = if locked && !std::thread::panicking() {
            Standing::USUAL
        } else {
            self.stand_slowly(locked, site, patience)
                .map_err(LockError::from_raw)?
        };
        poisoned_if(self.is_poisoned(), Guard::new(self, standing))
    }

    #[cold]
    #[inline(never)]
    fn stand_slowly(
        &self,
        locked: bool,
        site: Site,
        patience: impl FnOnce() -> Patience,
    ) -> Result<Standing, AcquireError> {
        let hold = match locked {
            true => Hold::Owned,
            false => self.movable().acquire_slowly(site, patience())?,
        };
        Ok(Standing::new(hold, std::thread::panicking()))
    }

    /// An untimed acquire, for a guard that has given up its hold.
    pub(super) fn acquire(&self, site: Site) -> Result<Hold, AcquireError> {
        // SAFETY: as in `guard`.
        match unsafe { self.raw.acquire_quickly(site, K::OPTIONS, THREADS) } {
            true => Ok(Hold::Owned),
            false => self.movable().acquire_slowly(site, Patience::Forever),
        }
    }

    #[inline(always)]
    pub(super) fn movable(&self) -> Movable<'_> {
        let options = K::OPTIONS.with(Options(self.raw.spare[0].load(Relaxed)));
        // SAFETY: these are the lock's options, and all but the quick paths go through here.
        unsafe { Movable::new(&self.raw, options) }
    }

    /// # Safety
    /// The caller must be a guard that gives up its hold if this succeeds.
    #[inline(always)]
    pub(super) unsafe fn release_quickly(&self) -> bool {
        // SAFETY: the caller's promise.
        unsafe { RawLock::release_quickly(&self.raw, K::OPTIONS, THREADS) }
    }

    #[inline(always)]
    pub(super) fn poison_flag(&self) -> &AtomicU8 {
        &self.raw.spare[1]
    }

    /// Its flag is non-zero while some guard has borrows of the data.
    #[inline(always)]
    pub(super) fn ledger(&self) -> Ledger<'_> {
        Ledger::Flag(&self.raw.spare[2])
    }
}

pub(super) fn until(deadline: Instant) -> Patience {
    let left = deadline.saturating_duration_since(Instant::now());
    Patience::Until(Deadline::after(left))
}

impl<T> From<T> for InheritLock<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: Default, K: Kind> Default for InheritLock<T, K> {
    fn default() -> Self {
        Self::of_any_kind(T::default())
    }
}

impl<T: ?Sized + fmt::Debug, K: Kind> fmt::Debug for InheritLock<T, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("InheritLock");
        match self.try_lock().or_else(LockError::ignore_poison) {
            Ok(guard) => out.field("data", &guard),
            Err(_) => out.field("data", &format_args!("<locked>")),
        };
        out.field("poisoned", &self.is_poisoned()).finish()
    }
}
