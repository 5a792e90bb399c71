//! The wait-for forest: a blocked thread points to what it wants, and that to the threads that have
//! it. With only inheritance locks those are trees. Readers, and the pins of loans, add branches.
//!
//! The pointers live in thread records and lock words, and the common paths change them without the
//! forest lock. It is taken to search further than one step, to begin or end a loan, and for the queue.
//!
//! # Invariants
//!
//! - **I1.** A thread whose edge is frozen stays inside its wait while another holds the forest
//!   lock. So it releases nothing, and what it wants stays alive.
//! - **I2.** A lent inheritance lock is `PINNED`, and so is each that a path of the loan follows to
//!   its owner. It keeps that owner until the loan is returned: a release only sets its release flag.
//!   Every other link of a path is *loose*: its release is real at once.
//! - **I3.** A loan has a path to the borrower from every other thread whose hold conflicts with it.
//!   Every thread on those paths has a pin on its edge. It stays inside its wait until the loan is
//!   returned, even if it is cancelled or gets what it wants. So it waits for the borrower.
//! - **I4.** Only a thread itself adds and removes its loans, and others read them, under the forest
//!   lock. Another thread may mark one as over or stale there, or change its lock while the borrower is
//!   pinned, and leaves its entry to the borrower.
//! - **I5.** No signal handler runs on the thread that holds the forest lock.
//! - **I6.** A loan names its lock by address, and safe Rust may forget the guards and move another lock
//!   there. So each new loan marks as stale those at its address whose borrowers it does not pin. Of the
//!   threads with a loan at one address that is not stale, only the latest runs, whichever lock is there.

mod blockers;
mod cycle;
mod handover;
mod loan;
mod loan_use;
mod look;
mod non_owner;
mod participant;
mod presence;
mod proof;
mod reporter;
mod search;
mod watch;

use core::cell::Cell;

pub(crate) use blockers::foreign_owner;
pub use cycle::{Cycle, Hang, Member, observe_loans};
pub(crate) use handover::{Handover, free_unqueued};
pub(crate) use loan::{Fresh, Hop, Loan};
pub(crate) use loan_use::{LoanUse, PackedUse, SharedUse};
pub(crate) use look::Finding;
pub(crate) use non_owner::release_for_borrower;
pub use participant::{Participant, Wait};
pub(crate) use presence::{
    add_edge, borrow_at_once, leave, look, may_close_cycle, owner_is_blocked,
};
pub(crate) use proof::REPORT_AFTER;
pub use proof::{Policy, set_policy};
pub use reporter::{Reporter, SharedCycle, SharedMember, SourceLine};
pub(crate) use search::Visit;
pub(crate) use watch::Watch;

use self::blockers::View;
use crate::queue::Queues;
use crate::spinlock::SpinLock;
use crate::sys::atomic::{AtomicBool, Ordering::Relaxed};
use crate::sys::gate::{Gate, Passage};
use crate::sys::{process, signals};
use crate::thread::Record;
use crate::want::Want;

/// A reference to this proves that the caller holds the forest lock.
pub(crate) struct Forest {
    pub(crate) queues: Queues,
    serial: Cell<u64>,
    /// For the current view, once it has asked: the part of the table in which all borrowers are.
    borrower_span: Cell<Option<(u32, u32)>>,
}

impl Forest {
    /// A number for a search or a loan, which no other has had.
    fn next_serial(&self) -> u64 {
        self.serial.update(|last| last + 1);
        self.serial.get()
    }

    fn view(&self, me: &'static Record, want: Want) -> View<'_> {
        self.borrower_span.set(None);
        View {
            forest: self,
            me,
            want,
        }
    }
}

#[repr(align(128))]
struct Guarded(SpinLock, Forest);

// SAFETY: `with` is the only way to the forest, and it holds the spinlock.
unsafe impl Sync for Guarded {}

static FOREST: Guarded = Guarded(
    SpinLock::new(),
    Forest {
        queues: Queues::new(),
        serial: Cell::new(0),
        borrower_span: Cell::new(None),
    },
);

/// Runs `body` under the forest lock.
pub(crate) fn with<R>(body: impl FnOnce(&Forest) -> R) -> R {
    let Guarded(lock, forest) = &FOREST;
    let forget_waiters_of_parent = || {
        forest.queues.clear();
        Record::current().inspect(|me| me.place.evict());
    };
    signals::blocked(|| {
        let gate = (!cfg!(loom) && INHERITS_PRIORITY.load(Relaxed))
            .then(enter_gate)
            .flatten();
        let result = lock.with(forget_waiters_of_parent, || body(forest));
        // SAFETY: the caller has entered it.
        gate.inspect(|gate| unsafe { Gate::leave(*gate) });
        result
    })
}

static INHERITS_PRIORITY: AtomicBool = AtomicBool::new(false);

/// Puts a gate before the forest lock, or a holder of low priority could delay any waiter for ever.
pub(crate) fn inherit_priority() {
    if !INHERITS_PRIORITY.load(Relaxed) {
        INHERITS_PRIORITY.store(true, Relaxed);
    }
}

/// The gate is only for priorities, so a thread that is refused does without.
#[cold]
fn enter_gate() -> Option<&'static Gate> {
    process::fresh_gate()
        .filter(|gate| gate.try_enter(process::thread_id()) || gate.enter(None) == Passage::Entered)
}
