//! Checked borrows of a lock's data.
//!
//! A lender may keep a reference while the borrower runs, so holding the lock is not enough. Each
//! guard counts its own borrows as `RefCell` does, and a flag in the lock lets only one guard at a
//! time have any. Even shared borrows exclude other guards', so the data need not be `Sync`.
//!
//! The flag needs no read-modify-write. It is set only by the running holder of the lock after it
//! has seen it clear, and cleared only by the guard that set it.
//!
//! The holders of a reader-writer lock run at once, so it has a [`Census`] in place of the flag.

use core::cell::{Cell, UnsafeCell};
use core::fmt;
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};
use core::ptr::NonNull;

use super::{Guard, InheritLock, Kind};
use crate::sys::atomic::{AtomicU8, AtomicU64, Ordering::*};

/// How many shared borrows a guard has, or [`EXCLUSIVE`].
#[derive(Default)]
pub(super) struct Borrows(Cell<u64>);

impl Borrows {
    #[inline(always)]
    pub(super) fn count(&self) -> u64 {
        self.0.get()
    }

    /// # Safety
    /// `data` must be reached only through `ledger`, which must be the same in all calls on `self`.
    /// With a flag the caller must be the lock's running holder. With a census the data must be
    /// `Sync` if other threads can reach it.
    #[inline(always)]
    pub(super) unsafe fn shared<'g, T: ?Sized>(
        &'g self,
        ledger: Ledger<'g>,
        data: &'g UnsafeCell<T>,
    ) -> Result<Ref<'g, T>, Conflict> {
        Ok(Ref {
            _claim: self.claim(ledger, |count| (count < EXCLUSIVE - 1).then(|| count + 1))?,
            data: address_of(data),
        })
    }

    /// # Safety
    /// As for [`Borrows::shared`].
    #[inline(always)]
    pub(super) unsafe fn exclusive<'g, T: ?Sized>(
        &'g self,
        ledger: Ledger<'g>,
        data: &'g UnsafeCell<T>,
    ) -> Result<RefMut<'g, T>, Conflict> {
        Ok(RefMut {
            _claim: self.claim(ledger, |count| (count == 0).then_some(EXCLUSIVE))?,
            data: address_of(data),
            invariant: PhantomData,
        })
    }

    #[inline(always)]
    fn claim<'g>(
        &'g self,
        ledger: Ledger<'g>,
        add: impl FnOnce(u64) -> Option<u64>,
    ) -> Result<Claim<'g>, Conflict> {
        let before = self.0.get();
        let after = add(before).ok_or(Conflict::ThisGuard)?;
        if before == 0 && !ledger.enter(after) {
            return Err(Conflict::OtherGuard);
        }
        self.0.set(after);
        Ok(Claim {
            borrows: self,
            ledger,
        })
    }

    /// The exclusive reference shows that any borrow that is still counted was forgotten.
    #[inline(always)]
    pub(super) fn end_forgotten(&mut self, ledger: Ledger<'_>) {
        match self.0.take() {
            0 => {}
            count => ledger.leave(count),
        }
    }
}

#[inline(always)]
fn address_of<T: ?Sized>(data: &UnsafeCell<T>) -> NonNull<T> {
    // SAFETY: the address of a field is not null.
    unsafe { NonNull::new_unchecked(data.get()) }
}

/// How many guards have shared borrows, or [`EXCLUSIVE`]. It does not rely on the lock at all, so
/// it also protects the data from a guard that has outlived its hold.
pub(super) struct Census(AtomicU64);

impl Census {
    pub(super) fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    #[inline(always)]
    fn enter(&self, count: u64) -> bool {
        // A guess spares a load, which would fetch the cache line twice.
        let mut guards = 0;
        loop {
            // Partner: `leave`.
            match self
                .0
                .compare_exchange(guards, guards + count, Acquire, Relaxed)
            {
                Ok(_) => return true,
                Err(now) if count == EXCLUSIVE || now >= EXCLUSIVE - 1 => return false,
                Err(now) => guards = now,
            }
        }
    }

    #[inline(always)]
    fn leave(&self, count: u64) {
        self.0
            .fetch_sub(if count == EXCLUSIVE { EXCLUSIVE } else { 1 }, Release);
    }
}

/// Where a lock notes the guards that have borrows.
#[derive(Clone, Copy)]
pub(super) enum Ledger<'g> {
    Flag(&'g AtomicU8),
    Census(&'g Census),
}

impl Ledger<'_> {
    /// Notes a guard's first borrow, if no other guard's is in the way. `count` is 1 or [`EXCLUSIVE`].
    #[inline(always)]
    fn enter(self, count: u64) -> bool {
        match self {
            Self::Flag(flag) => {
                let clear = flag.load(Acquire) == 0;
                if clear {
                    flag.store(1, Relaxed);
                }
                clear
            }
            Self::Census(census) => census.enter(count),
        }
    }

    /// Notes that all `count` borrows of a guard have ended.
    #[inline(always)]
    fn leave(self, count: u64) {
        match self {
            // Partner: the load in `enter`. After a recall, the lock does not order the two.
            Self::Flag(flag) => flag.store(0, Release),
            Self::Census(census) => census.leave(count),
        }
    }
}

const EXCLUSIVE: u64 = u64::MAX;

/// Why a borrow is refused.
pub(super) enum Conflict {
    ThisGuard,
    OtherGuard,
}

/// One counted borrow.
struct Claim<'g> {
    borrows: &'g Borrows,
    ledger: Ledger<'g>,
}

impl Drop for Claim<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        let before = self.borrows.0.get();
        let left = match before {
            EXCLUSIVE => 0,
            shared => shared - 1,
        };
        self.borrows.0.set(left);
        if left == 0 {
            self.ledger.leave(before);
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
        granted(self.shared())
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
        granted(self.exclusive())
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
        self.restore();
        // SAFETY: these are the data and the ledger of the guard's lock, which it holds.
        unsafe { self.borrows.shared(self.lock.ledger(), &self.lock.data) }
    }

    #[inline(always)]
    fn exclusive(&self) -> Result<RefMut<'_, T>, Conflict> {
        self.restore();
        // SAFETY: as in `shared`.
        unsafe { self.borrows.exclusive(self.lock.ledger(), &self.lock.data) }
    }

    #[inline(always)]
    pub(super) fn end_forgotten_borrows(&mut self) {
        self.borrows.end_forgotten(self.lock.ledger());
    }
}

impl<T: ?Sized, K: Kind> InheritLock<T, K> {
    #[inline(always)]
    fn ledger(&self) -> Ledger<'_> {
        Ledger::Flag(self.borrow_flag())
    }

    /// For a guard whose borrows were forgotten.
    pub(super) fn end_borrows(&self) {
        self.borrow_flag().store(0, Release);
    }
}

/// The borrow, or a panic that says what is in its way.
#[inline(always)]
#[track_caller]
pub(super) fn granted<B>(borrow: Result<B, Conflict>) -> B {
    match borrow {
        Ok(data) => data,
        Err(conflict) => refuse(conflict),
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

/// A shared borrow of a lock's data, from [`Guard::borrow`] or its like on another guard.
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

/// An exclusive borrow of a lock's data, from [`Guard::borrow_mut`] or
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
    _claim: Claim<'g>,
    invariant: PhantomData<&'g mut T>,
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
