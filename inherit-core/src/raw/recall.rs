//! Returning all of a thread's loans before it sleeps on something that is not a lock.
//!
//! A borrower that slept on a condition would keep its lenders asleep, and one of them may be the
//! thread that is to signal it.

use core::cell::Cell;

use super::{Host, Options, Patience, RawLock};
use crate::forest;
use crate::sys::atomic::{AtomicBool, Ordering::Relaxed};
use crate::thread::{Record, table};

/// Spares [`RawLock::is_in_use`] its search in nearly every process.
static EVER_RETURNED: AtomicBool = AtomicBool::new(false);

impl RawLock {
    /// Whether a thread owns the lock, or has returned it for a wait and will take it again.
    #[inline]
    pub fn is_in_use(&self) -> bool {
        let returned_it = |thread: &Record| {
            let mut loans = thread.returned.items().iter();
            thread.is_in_this_process()
                && loans.any(|loan| loan.get().0.lock.addr() == self.address())
        };
        self.is_locked()
            || EVER_RETURNED.load(Relaxed)
                && forest::with(|_| table::all().any(returned_it) || self.is_locked())
    }
}

/// How often the caller's loans have been recalled.
pub(crate) fn recalls() -> u64 {
    Record::current().map_or(0, |me| me.recalls.get())
}

/// Runs `sleep` with the caller's loans returned and its flagged releases carried out, and then
/// acquires the returned locks again.
pub fn without_loans<H: Host, R>(sleep: impl FnOnce() -> R) -> R {
    let Some(me) = Record::current().filter(|me| !me.loans.is_empty()) else {
        return sleep();
    };
    if me.in_callback.get() {
        // The acquire that called it is about to report its loan.
        return sleep();
    }
    let earlier = me.returned.len();
    return_loans(me);
    let result = H::guarded(sleep, || acquire_returned::<H>(me, earlier));
    acquire_returned::<H>(me, earlier);
    result
}

/// Returns every loan, and notes in the record those that can be taken again.
pub(super) fn return_loans(me: &'static Record) {
    if !me.loans.is_empty() {
        me.recalls.set(me.recalls.get() + 1);
    }
    while let Some((newest, older)) = me.loans.items().split_last() {
        let loan = newest.get();
        // SAFETY: a lock that is not movable stays in place while it is borrowed.
        let lock = (!loan.options.has(Options::MOVABLE))
            .then(|| unsafe { &*RawLock::at(loan.lock.addr()) });
        let lock = lock
            .inspect(|lock| lock.forget_dead_lender(me))
            .map(|lock| &lock.word);
        let handover = forest::with(|forest| {
            if lock.is_some() {
                let used = me.loan_uses.items().last().map(Cell::get);
                me.returned.push((loan, used.unwrap_or_default()));
                EVER_RETURNED.store(true, Relaxed);
            }
            forest.return_loan(me, older.len(), lock)
        });
        if let Some(handover) = handover {
            handover.finish();
        }
    }
}

/// Acquires the returned locks above the first `earlier`, in the order in which they were borrowed.
#[cold]
fn acquire_returned<H: Host>(me: &Record, earlier: usize) {
    while me.returned.len() > earlier {
        let Some((oldest, rest)) = me.returned.items().split_last() else {
            return;
        };
        let (loan, used) = oldest.get();
        // SAFETY: as far as the program knows it still holds this lock, so it keeps it in place.
        // It is not movable, so no Rust guard holds it.
        unsafe {
            let lock = &*RawLock::at(loan.lock.addr());
            if lock
                .acquire::<H>(loan.site, loan.options, Patience::Forever)
                .is_ok()
            {
                lock.set_holds(used.depth + 1);
                lock.set_was_lent();
                H::after_retake(lock, loan.options);
            }
        }
        forest::with(|_| me.returned.truncate(rest.len()));
    }
}
