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

mod misuse;
mod reference;

use core::cell::{Cell, UnsafeCell};
use core::panic::Location;
use core::ptr::{self, NonNull};

pub(super) use misuse::{Conflict, granted, warn_of_live_borrows};
pub use reference::{Ref, RefMut};

use crate::sys::atomic::{AtomicU8, AtomicU64, Ordering::*};
use crate::thread::{LiveBorrow, Record};

/// Where a borrow is made. One that ends before any code of the program runs needs none.
pub(super) type Place = Option<&'static Location<'static>>;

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
        place: Place,
    ) -> Result<Ref<'g, T>, Conflict> {
        let add = |count| (count < EXCLUSIVE - 1).then(|| count + 1);
        let claim = self.claim(ledger, place, add)?;
        // SAFETY: the claim is a shared one for this data.
        Ok(unsafe { Ref::new(address_of(data), claim) })
    }

    /// # Safety
    /// As for [`Borrows::shared`].
    #[inline(always)]
    pub(super) unsafe fn exclusive<'g, T: ?Sized>(
        &'g self,
        ledger: Ledger<'g>,
        data: &'g UnsafeCell<T>,
        place: Place,
    ) -> Result<RefMut<'g, T>, Conflict> {
        let claim = self.claim(ledger, place, |count| (count == 0).then_some(EXCLUSIVE))?;
        // SAFETY: the claim is an exclusive one for this data.
        Ok(unsafe { RefMut::new(address_of(data), claim) })
    }

    #[inline(always)]
    fn claim<'g>(
        &'g self,
        ledger: Ledger<'g>,
        place: Place,
        add: impl FnOnce(u64) -> Option<u64>,
    ) -> Result<Claim<'g>, Conflict> {
        let before = self.0.get();
        let after = add(before).ok_or(Conflict::ThisGuard(ledger.address()))?;
        if before == 0 && !ledger.enter(after) {
            return Err(Conflict::OtherGuard(ledger.address()));
        }
        self.0.set(after);
        Ok(Claim {
            borrows: self,
            ledger,
            entry: place
                .and_then(|place| Record::current()?.borrows.begin(ledger.address(), place)),
        })
    }

    /// The exclusive reference shows that any borrow that is still counted was forgotten.
    #[inline(always)]
    pub(super) fn end_forgotten(&mut self, ledger: Ledger<'_>) {
        match self.0.take() {
            0 => {}
            count => ledger.end_forgotten(count),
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

    /// [`Ledger::leave`] for borrows that were never dropped.
    #[cold]
    pub(super) fn end_forgotten(self, count: u64) {
        Record::current().inspect(|me| me.borrows.end_all(self.address()));
        self.leave(count);
    }

    #[inline(always)]
    fn address(self) -> usize {
        match self {
            Self::Flag(flag) => ptr::from_ref(flag).addr(),
            Self::Census(census) => ptr::from_ref(census).addr(),
        }
    }

    /// Notes that all `count` borrows of a guard have ended.
    #[inline(always)]
    fn leave(self, count: u64) {
        match self {
            // Partner: the load in `enter`. The lock does not order the two if this thread's exit
            // handler has returned its loan.
            Self::Flag(flag) => flag.store(0, Release),
            Self::Census(census) => census.leave(count),
        }
    }
}

const EXCLUSIVE: u64 = u64::MAX;

/// One counted borrow.
struct Claim<'g> {
    borrows: &'g Borrows,
    ledger: Ledger<'g>,
    entry: Option<&'static LiveBorrow>,
}

impl Drop for Claim<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.entry.inspect(|entry| entry.end());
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
