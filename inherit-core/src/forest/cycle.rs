//! Showing an observer the cycle that a loan has just broken.

use super::Loan;
use crate::frame::Frame;
use crate::request::Site;
use crate::sys::atomic::{AtomicPtr, Ordering::*};
use crate::thread::Record;

/// One thread of a [`Cycle`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Member {
    /// The kernel's id for the thread.
    pub thread_id: u32,
    /// The address of the lock that it owns, and that the member before it wants.
    pub holds: usize,
    /// Where it took that lock.
    pub held_at: Site,
    /// The address of the lock that it wants.
    pub wants: usize,
    /// Where it asked for that lock.
    pub wanted_at: Site,
    /// A frame inside that request, which lasts while the cycle stands still.
    pub frame: Frame,
}

/// A wait-for cycle. It stands still while an observer looks at it.
pub struct Cycle {
    borrower: &'static Record,
    loan: Loan,
    frame: Frame,
}

impl Cycle {
    /// The borrower's frame is that of the function that calls this.
    #[inline(always)]
    pub(super) fn new(borrower: &'static Record, loan: Loan) -> Self {
        Self {
            borrower,
            loan,
            frame: Frame::here(),
        }
    }

    /// The thread that closed the cycle. It wants the lent lock, and holds the conveyor.
    pub fn borrower(&self) -> Member {
        let Loan {
            conveyor,
            lock,
            site,
            ..
        } = self.loan;
        Member {
            frame: self.frame,
            ..member(self.borrower, conveyor.addr(), lock.addr(), site)
        }
    }

    /// The blocked threads, from the lender to the one that waits for the conveyor.
    pub fn blocked(&self) -> impl Iterator<Item = Member> + use<> {
        let mut holds = self.loan.lock.addr();
        self.loan.path().map(move |(thread, wanted)| {
            let holds = core::mem::replace(&mut holds, wanted.address());
            member(thread, holds, wanted.address(), thread.edge.site())
        })
    }

    /// Takes the loan off the counters, and keeps the borrower in `stop` so that it is never used.
    ///
    /// ```
    /// // SAFETY: the observer neither unwinds nor touches a lock.
    /// unsafe { inherit_core::raw::observe_loans(|cycle| cycle.refuse(std::process::abort)) };
    /// ```
    pub fn refuse(&self, stop: fn() -> !) -> ! {
        self.borrower.loans_taken.take_one();
        stop()
    }
}

fn member(thread: &Record, holds: usize, wants: usize, wanted_at: Site) -> Member {
    Member {
        thread_id: thread.thread_id(),
        holds,
        held_at: thread.stack.site_of(holds).unwrap_or_default(),
        wants,
        wanted_at,
        frame: thread.edge.frame.get(),
    }
}

static OBSERVER: AtomicPtr<()> = AtomicPtr::new(core::ptr::null_mut());

/// Has each borrower call `observer` before it goes on.
///
/// # Safety
/// `observer` must not unwind, and must not release a lock or wait on a condition: either could
/// return the loan that holds the cycle still.
pub unsafe fn observe_loans(observer: fn(&Cycle)) {
    OBSERVER.store(observer as *mut (), Release);
}

impl Loan {
    /// Shows the caller's new loan to the observer. Call it outside the forest lock.
    pub(crate) fn announce(self, borrower: &'static Record) {
        let observer = OBSERVER.load(Acquire);
        if !observer.is_null() {
            // SAFETY: `observe_loans` stored a function of this type.
            let observer = unsafe { core::mem::transmute::<*mut (), fn(&Cycle)>(observer) };
            observer(&Cycle::new(borrower, self));
        }
    }
}
