//! One hold on a lock.

use core::cell::Cell;
use core::fmt;
use core::marker::PhantomData;

use super::borrow::Borrows;
use super::{InheritLock, Kind, Plain};
use crate::raw::{self, Hold, Patience};
use crate::sys::atomic::Ordering::Relaxed;

/// Holds an [`InheritLock`] until it is dropped. Guards may be dropped in any order.
///
/// It gives the data only through checked borrows, because another thread may use the lock while
/// this one is blocked.
///
/// A guard that *borrowed* its lock gives it back for the time of any [`Condvar`](crate::Condvar)
/// wait on its thread. It acquires the lock again when it is next used, which may block.
///
/// ```
/// let lock = inherit_core::InheritLock::new(vec![1, 2]);
/// let guard = lock.lock().unwrap();
/// guard.borrow_mut().push(3);
/// assert_eq!(*guard.borrow(), [1, 2, 3]);
/// ```
#[must_use = "the lock is released when the guard is dropped"]
pub struct Guard<'a, T: ?Sized, K: Kind = Plain> {
    pub(super) lock: &'a InheritLock<T, K>,
    pub(super) borrows: Borrows,
    /// [`OWNED`], or the thread's count of recalls when it borrowed the lock.
    ///
    /// The runtime cannot take a recalled loan again by itself: the guard may have been forgotten,
    /// and the lock moved or freed.
    loan: Cell<u64>,
    /// A guard that is taken during a panic does not poison the lock.
    panicking: bool,
    not_send: PhantomData<*const ()>,
}

const OWNED: u64 = u64::MAX;

#[inline(always)]
fn loan_mark(hold: Hold) -> u64 {
    match hold {
        Hold::Owned => OWNED,
        Hold::Borrowed => raw::recalls(),
    }
}

impl<'a, T: ?Sized, K: Kind> Guard<'a, T, K> {
    #[inline(always)]
    pub(super) fn new(lock: &'a InheritLock<T, K>, hold: Hold) -> Self {
        Self {
            lock,
            borrows: Borrows::default(),
            loan: Cell::new(loan_mark(hold)),
            panicking: std::thread::panicking(),
            not_send: PhantomData,
        }
    }

    /// Whether another thread may have used the lock since this thread acquired it or last asked.
    ///
    /// Code that checks, acquires a second lock and then acts asks this in between:
    ///
    /// ```
    /// # let (from, to, amount) = (inherit_core::InheritLock::new(9), inherit_core::InheritLock::new(0), 5);
    /// let from = from.lock().unwrap();
    /// if from.get() >= amount {
    ///     let to = to.lock().unwrap();
    ///     if !from.was_lent() || from.get() >= amount {
    ///         *from.borrow_mut() -= amount;
    ///         *to.borrow_mut() += amount;
    ///     }
    /// }
    /// # assert_eq!(from.get(), 4);
    /// ```
    pub fn was_lent(&self) -> bool {
        self.restore();
        self.lock.raw.take_was_lent().unwrap_or(true)
    }

    #[inline(always)]
    pub(super) fn is_recalled(&self) -> bool {
        self.loan.get() != OWNED && self.loan.get() != raw::recalls()
    }

    /// Makes sure that the guard holds its lock.
    #[inline(always)]
    pub(super) fn restore(&self) {
        if self.is_recalled() {
            self.loan.set(acquire_recalled(self.lock));
        }
    }

    /// Acquires the lock after a condition wait has released it.
    pub(super) fn relock(&self) {
        self.loan.set(acquire_again(self.lock));
    }
}

#[cold]
fn acquire_recalled<T: ?Sized, K: Kind>(lock: &InheritLock<T, K>) -> u64 {
    let loan = acquire_again(lock);
    lock.raw.set_was_lent();
    loan
}

fn acquire_again<T: ?Sized, K: Kind>(lock: &InheritLock<T, K>) -> u64 {
    match lock.acquire::<()>(|| Patience::Forever) {
        Ok(hold) => loan_mark(hold),
        Err(error) => {
            panic!("a guard cannot take back the lock that it gave up for a wait: {error}")
        }
    }
}

impl<T: ?Sized, K: Kind> Drop for Guard<'_, T, K> {
    #[inline(always)]
    fn drop(&mut self) {
        if !self.panicking && std::thread::panicking() {
            self.lock.poison_flag().store(1, Relaxed);
        }
        self.end_forgotten_borrows();
        if !self.is_recalled() {
            // SAFETY: this guard has a hold, and is going.
            unsafe { self.lock.release() };
        }
    }
}

impl<T: ?Sized + fmt::Debug, K: Kind> fmt::Debug for Guard<'_, T, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.try_borrow() {
            Some(data) => data.fmt(f),
            None => f.write_str("<borrowed>"),
        }
    }
}
