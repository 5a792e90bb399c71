//! One hold on a lock.

use core::cell::Cell;
use core::fmt;
use core::marker::PhantomData;

use super::borrow::Borrows;
use super::lending::{AnyAside, Lendable};
use super::{InheritLock, Kind, LockError, Plain};
use crate::raw::{self, Hold, Site};
use crate::sys::atomic::Ordering::Relaxed;

/// Holds an [`InheritLock`] until it is dropped. Guards may be dropped in any order.
///
/// It gives the data only through checked borrows, because another thread may use the lock while
/// this one is blocked.
///
/// A guard that *borrowed* its lock gives it back for the time of any [`Condvar`](crate::Condvar)
/// wait on its thread. It has the lock again when that wait returns.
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
    standing: Cell<Standing>,
    not_send: PhantomData<*const ()>,
}

/// What is unusual about a guard, in one word, so that the common case is one test for zero.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Standing(u64);

impl Standing {
    pub(super) const USUAL: Self = Self(0);
    /// A guard that is taken during a panic does not poison the lock.
    const PANICKING: u64 = 1;
    /// The bits above this flag hold the thread's count of recalls when it borrowed the lock.
    ///
    /// A thread's exit handler recalls its loans for good, and a later destructor may still use a guard.
    const BORROWED: u64 = 1 << 1;

    fn loan_mark() -> u64 {
        raw::recalls() << 2 | Self::BORROWED
    }

    #[inline]
    pub(super) fn new(hold: Hold, panicking: bool) -> Self {
        let loan = if hold == Hold::Borrowed {
            Self::loan_mark()
        } else {
            0
        };
        Self(loan | u64::from(panicking))
    }

    /// The standing of a guard that has no hold: that of a loan with a count that never comes.
    fn without_hold(self) -> Self {
        Self(self.0 | !Self::PANICKING)
    }

    fn was_panicking(self) -> bool {
        self.0 & Self::PANICKING != 0
    }

    fn is_recalled(self) -> bool {
        self.0 & Self::BORROWED != 0 && self.0 & !Self::PANICKING != Self::loan_mark()
    }
}

impl<'a, T: ?Sized, K: Kind> Guard<'a, T, K> {
    #[inline(always)]
    pub(super) fn new(lock: &'a InheritLock<T, K>, standing: Standing) -> Self {
        Self {
            lock,
            borrows: Borrows::default(),
            standing: Cell::new(standing),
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
    #[track_caller]
    pub fn was_lent(&self) -> bool {
        self.restore();
        self.lock.movable().take_was_lent()
    }

    /// Makes sure that the guard holds its lock.
    #[inline(always)]
    #[track_caller]
    pub(super) fn restore(&self) {
        if self.standing.get() != Standing::USUAL {
            self.standing
                .set(restore(self.lock, self.standing.get(), Site::here()));
        }
    }

    /// Releases the lock for a condition wait. The guard is then harmless to drop.
    pub(super) fn unlock(&self) {
        self.standing.update(Standing::without_hold);
        // SAFETY: the guard had a hold, and knows that it is gone.
        unsafe { self.lock.movable().release() };
    }

    /// Acquires the lock after a condition wait has released it.
    pub(super) fn relock(&self, site: Site) {
        self.standing
            .set(acquire_again(self.lock, self.standing.get(), site));
    }
}

impl<T: ?Sized, K: Kind> Lendable for Guard<'_, T, K> {
    fn address(&self) -> usize {
        self.lock.address()
    }

    fn is_poisoned(&self) -> bool {
        self.lock.is_poisoned()
    }

    fn was_lent(&self) -> bool {
        Guard::was_lent(self)
    }

    fn holds(&self) -> Option<usize> {
        (!self.standing.get().is_recalled()).then(|| self.lock.movable().holds() as usize)
    }

    unsafe fn set_aside(&self) -> Option<AnyAside> {
        self.standing.update(Standing::without_hold);
        // SAFETY: by the caller's promise, every guard of the lock learns that its hold is gone.
        unsafe { self.lock.movable().set_aside() }.map(AnyAside::Lock)
    }

    unsafe fn take_back(&self, aside: Option<AnyAside>) {
        let lock = self.lock.movable();
        if let Some(AnyAside::Lock(aside)) = aside {
            // SAFETY: the caller's promise.
            if !unsafe { lock.take_back(aside) } {
                // The guard stays without a hold, and says so when it is next used.
                return;
            }
        }
        self.standing
            .update(|before| Standing::new(lock.hold(), before.was_panicking()));
    }

    fn restore(&self) {
        Guard::restore(self);
    }
}

// The cold functions take a guard's parts by value, which lets the guard live in registers.

#[cold]
fn restore<T: ?Sized, K: Kind>(
    lock: &InheritLock<T, K>,
    standing: Standing,
    site: Site,
) -> Standing {
    if !standing.is_recalled() {
        return standing;
    }
    let standing = acquire_again(lock, standing, site);
    lock.movable().set_was_lent();
    standing
}

fn acquire_again<T: ?Sized, K: Kind>(
    lock: &InheritLock<T, K>,
    before: Standing,
    site: Site,
) -> Standing {
    match lock.acquire(site) {
        Ok(hold) => Standing::new(hold, before.was_panicking()),
        Err(error) => {
            let error = LockError::<()>::from_raw(error);
            panic!("a guard cannot take back the lock that it gave up for a wait: {error}")
        }
    }
}

#[cold]
#[inline(never)]
fn drop_slowly<T: ?Sized, K: Kind>(lock: &InheritLock<T, K>, standing: Standing, borrows: u64) {
    if !standing.was_panicking() && std::thread::panicking() {
        lock.poison_flag().store(1, Relaxed);
    }
    if borrows != 0 {
        lock.ledger().end_forgotten(borrows);
    }
    if !standing.is_recalled() {
        // SAFETY: the guard has a hold, and is going.
        unsafe { lock.movable().release() };
    }
}

impl<T: ?Sized, K: Kind> Drop for Guard<'_, T, K> {
    #[inline(always)]
    fn drop(&mut self) {
        // Any borrow that is still counted was forgotten.
        let (standing, borrows) = (self.standing.get(), self.borrows.count());
        let usual = standing.0 | borrows == 0 && !std::thread::panicking();
        // SAFETY: a guard of usual standing has a hold, and this one is going.
        if !(usual && unsafe { self.lock.release_quickly() }) {
            drop_slowly(self.lock, standing, borrows);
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
