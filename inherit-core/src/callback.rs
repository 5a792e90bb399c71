//! Calling the program back after a loan: the part that the Rust and C APIs share.
//!
//! The call comes from inside an acquire that is about to report a loan, so that loan must still
//! stand afterwards. A thread's loans are therefore not recalled while it is in the callback.

use core::cell::Cell;

use crate::forest::{self, Loan, Participant};
use crate::sys::atomic::{AtomicBool, Ordering::Relaxed};
use crate::thread::Record;

/// The loan that the caller has just taken.
pub struct NewLoan {
    loan: Loan,
    borrower: &'static Record,
}

impl NewLoan {
    /// The borrower, the lender, and so on round the cycle.
    pub fn participants(&self) -> impl Iterator<Item = Participant> + '_ {
        self.loan.participants(self.borrower)
    }
}

/// A function to call after each loan, with two words of its own.
#[derive(Clone, Copy, Debug)]
pub struct LoanHook {
    /// The function.
    pub call: unsafe fn(&NewLoan, [*mut (); 2]),
    /// Its second argument.
    pub data: [*mut (); 2],
}

struct Slot(Cell<Option<LoanHook>>);

// SAFETY: it is used only under the forest lock.
unsafe impl Sync for Slot {}

static HOOK: Slot = Slot(Cell::new(None));
/// Spares the forest lock in a process with no hook. It may safely be true in vain.
static IS_HOOKED: AtomicBool = AtomicBool::new(false);

/// Replaces the hook. Calls of the old one that have begun may still run.
///
/// # Safety
/// Any thread must be able to call the hook with its data. It must not unwind, or release the lock
/// that was lent.
pub unsafe fn set_loan_hook(hook: Option<LoanHook>) {
    forest::with(|_| {
        HOOK.0.set(hook);
        IS_HOOKED.store(hook.is_some(), Relaxed);
    });
}

/// Shows the caller's new loan to the hook, unless the hook itself took it.
pub(crate) fn after_loan(loan: Loan, borrower: &'static Record) {
    // No search sets a hook, and the load would lengthen them all.
    if cfg!(loom) || !IS_HOOKED.load(Relaxed) || borrower.in_callback.replace(true) {
        return;
    }
    if let Some(hook) = forest::with(|_| HOOK.0.get()) {
        // SAFETY: the promise made to `set_loan_hook`.
        unsafe { (hook.call)(&NewLoan { loan, borrower }, hook.data) };
    }
    borrower.in_callback.set(false);
}
