//! Beginning and ending a loan.

use core::cell::Cell;
use core::ptr;

use super::{Forest, Handover};
use crate::request::{Options, Site};
use crate::sys::process;
use crate::thread::{Record, table};
use crate::word::{Flag, LockWord};

/// A lock that a thread has borrowed.
#[derive(Clone, Copy)]
pub(crate) struct Loan {
    /// With [`Options::MOVABLE`] this may dangle, if the guards were forgotten. Every other lock on
    /// the path has a waiter, which keeps it alive.
    pub(crate) lock: *const LockWord,
    pub(super) conveyor: *const LockWord,
    /// The lock's owner.
    pub(super) lender: &'static Record,
    epoch: u32,
    pub(crate) site: Site,
    pub(crate) options: Options,
}

/// The part of a loan that changes, which its borrower may do without the forest lock.
#[derive(Clone, Copy, Default)]
pub(crate) struct LoanUse {
    /// Acquires beyond the first.
    pub(crate) depth: u32,
    /// Whether it was lent on since the borrower last asked. Set while the borrower is pinned (I3).
    pub(crate) lent: bool,
}

impl Loan {
    /// The use that `thread` makes of its loan of `lock`.
    #[inline]
    pub(crate) fn use_of<'a>(thread: &'a Record, lock: &LockWord) -> Option<&'a Cell<LoanUse>> {
        thread.loan_uses.items().get(Self::find(thread, lock)?)
    }

    /// The index of the caller's loan of `lock`.
    pub(crate) fn find(me: &Record, lock: &LockWord) -> Option<usize> {
        let state = lock.load();
        // The owner tells the lent lock from a later one at its address.
        let is_it = |loan: Loan| ptr::eq(loan.lock, lock) && state.is_owned_by(loan.lender.token());
        let loans = me.loans.items();
        state
            .has(Flag::Pinned)
            .then(|| loans.iter().map(Cell::get).rposition(is_it))?
    }

    /// False in the child of a fork that the borrower made.
    pub(crate) fn lender_exists(self) -> bool {
        self.epoch == process::epoch()
    }

    /// Each blocked thread on the path, from the lender on, with the lock that it wants. After a
    /// fork there are none.
    pub(super) fn path(self) -> impl Iterator<Item = (&'static Record, &'static LockWord)> {
        let hop = |thread: &'static Record| {
            // SAFETY: I3. Callers stop using the path when the loan is over.
            (thread, unsafe { &*thread.edge.wants() })
        };
        let first = self.lender_exists().then(|| hop(self.lender));
        // Each hop is computed before the one below it is yielded, and perhaps released.
        core::iter::successors(first, move |&(_, wanted)| {
            let owner = wanted.load().owner();
            let owner = owner.filter(|_| !ptr::eq(wanted, self.conveyor))?;
            table::find(owner).map(hop)
        })
    }

    pub(super) fn depends_on(self, lock: &LockWord) -> bool {
        ptr::eq(self.conveyor, lock)
            || ptr::eq(self.lock, lock)
            || self.path().any(|(_, wanted)| ptr::eq(wanted, lock))
    }
}

impl Forest {
    pub(super) fn loans_of(&self, thread: &'static Record) -> impl Iterator<Item = Loan> {
        thread.loans.items().iter().map(Cell::get)
    }

    /// Borrows `lock` if the caller is its root.
    pub(crate) fn borrow(
        &self,
        lock: &LockWord,
        me: &'static Record,
        site: Site,
        options: Options,
    ) -> Option<Loan> {
        let maybe_lent_already = lock.load().has(Flag::Pinned);
        let conveyor = self.pin_path(lock, me)?;
        let lender = lock.load().owner()?;
        let loan = Loan {
            lock,
            conveyor,
            lender: table::find(lender)?,
            epoch: process::epoch(),
            site,
            options,
        };
        // The borrower runs again. It is not pinned: a loan through it would have ended at its root.
        if !me.edge.drop_unless_pinned() {
            return None;
        }
        lock.mark(lender, |state| state.with(Flag::Lent));
        for (thread, _) in loan.path() {
            thread.edge.pin();
            if maybe_lent_already {
                tell_earlier_borrower(thread, lock);
            }
        }
        me.loans.push(loan);
        me.loan_uses.push(LoanUse::default());
        me.loans_taken.add_one();
        Some(loan)
    }

    /// Ends the caller's loan at `index`, and carries out the releases that waited for it.
    ///
    /// `lock` is the lent lock, if it is known to be alive. The conveyor's handover is left to the
    /// caller, to be finished outside the forest lock.
    pub(crate) fn return_loan(
        &self,
        me: &'static Record,
        index: usize,
        lock: Option<&LockWord>,
    ) -> Option<Handover> {
        let loan = me.loans.items().get(index)?.get();
        me.loans.remove(index);
        me.loan_uses.remove(index);
        // Only an unlock by another thread flags a lock other than the conveyor.
        let release_now = |lock: &LockWord| self.carry_out_release(lock).map(Handover::force);
        for (thread, wanted) in loan.path() {
            thread.edge.unpin();
            if !ptr::eq(wanted, loan.conveyor) {
                release_now(wanted);
            }
        }
        if loan.lender_exists() {
            lock.and_then(release_now);
        } else if let Some(lock) = lock {
            // The lender did not survive the fork, and the program takes the lock to be free now.
            self.release(lock, loan.lender.token()).force();
        }
        // After a fork the conveyor has no waiter to keep it alive.
        if !loan.lender_exists() && loan.options.has(Options::MOVABLE) {
            return None;
        }
        // SAFETY: it has a frozen waiter (I1), or the caller owns it and it is not movable.
        self.carry_out_release(unsafe { &*loan.conveyor })
    }
}

/// Tells `thread`, if it has borrowed `lock`, that it was lent on.
fn tell_earlier_borrower(thread: &Record, lock: &LockWord) {
    if let Some(cell) = Loan::use_of(thread, lock) {
        cell.update(|used| LoanUse { lent: true, ..used });
    }
}
