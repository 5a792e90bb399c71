//! Saying what the library did. None of this allocates or takes a lock.

mod message;
mod seen;
mod stats;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use inherit_core::raw::{self, Cycle};

pub(crate) use self::message::Message;
use crate::host::keeping_errno;
use crate::settings::{QUIET, STATS};

pub(crate) fn prepare() {
    observe_loans();
    QUIET.is_on();
    if STATS.is_on() {
        stats::print_at_exit();
    }
}

/// Called before each wait too, since a deadlock may come before our constructor.
#[inline]
pub(crate) fn observe_loans() {
    static OBSERVING: AtomicBool = AtomicBool::new(false);
    if !OBSERVING.load(Relaxed) {
        // SAFETY: `on_loan` neither panics nor touches a lock.
        unsafe { raw::observe_loans(on_loan) };
        OBSERVING.store(true, Relaxed);
    }
}

fn on_loan(cycle: &Cycle) {
    keeping_errno(|| {
        if seen::is_new(cycle) && !QUIET.is_on() {
            let borrower = cycle.borrower();
            let lender = cycle.blocked().next().map_or(0, |lender| lender.thread_id);
            Message::send_line(format_args!(
                "deadlock of {} threads avoided: thread {} borrowed lock {:#x} from blocked thread {lender}",
                cycle.blocked().count() + 1,
                borrower.thread_id,
                borrower.wants,
            ));
        }
    });
}
