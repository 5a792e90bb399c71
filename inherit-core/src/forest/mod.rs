//! The wait-for forest: a blocked thread points to the lock that it wants, a lock to its owner.
//!
//! The pointers live in thread records and lock words, and the common paths change them without the
//! forest lock. It is taken to walk further than one step, to begin or end a loan, and for the queue.
//!
//! # Invariants
//!
//! - **I1.** A thread whose edge is frozen stays inside its acquire while another holds the forest
//!   lock. So it releases nothing, and the lock that it wants stays alive.
//! - **I2.** Every lock on the path of a loan, from the lent lock to the conveyor, is `PINNED`. It
//!   keeps its owner until the loan is returned: a release only sets its release flag.
//! - **I3.** Every thread on that path, but for the borrower, has a pin on its edge. It stays inside
//!   its acquire until the loan is returned, even if it is cancelled.
//! - **I4.** A thread's loans are read by others, and changed by anyone, only under the forest lock.
//! - **I5.** No signal handler runs on the thread that holds the forest lock.

mod cycle;
mod handover;
mod loan;
mod participant;
mod walk;

pub use cycle::{Cycle, Member, observe_loans};
pub(crate) use handover::{Handover, free_unqueued};
pub(crate) use loan::{Loan, LoanUse};
pub use participant::Participant;

use crate::queue::Queues;
use crate::spinlock::SpinLock;
use crate::sys::signals;
use crate::thread::{Record, table};
use crate::word::LockWord;

/// A reference to this proves that the caller holds the forest lock.
pub(crate) struct Forest {
    pub(crate) queues: Queues,
}

#[repr(align(128))]
struct Guarded(SpinLock, Forest);

// SAFETY: `with` is the only way to the forest, and it holds the spinlock.
unsafe impl Sync for Guarded {}

static FOREST: Guarded = Guarded(
    SpinLock::new(),
    Forest {
        queues: Queues::new(),
    },
);

/// Runs `body` under the forest lock.
pub(crate) fn with<R>(body: impl FnOnce(&Forest) -> R) -> R {
    let Guarded(lock, forest) = &FOREST;
    let forget_waiters_of_parent = || {
        forest.queues.clear();
        Record::current().inspect(|me| me.place.evict());
    };
    signals::blocked(|| lock.with(forget_waiters_of_parent, || body(forest)))
}

/// The first step of a walk, which needs no lock: a request closes no cycle if the owner runs.
pub(crate) fn owner_is_blocked(lock: &LockWord) -> bool {
    let owner = lock.load().owner().and_then(table::find);
    owner.is_some_and(|owner| owner.edge.exists())
}

/// Drops the caller's edge, if it has one, as soon as no walk and no loan depends on it.
pub(crate) fn leave(me: &Record) {
    if !me.edge.drop_unless_frozen() {
        while !with(|_| me.edge.drop_unless_pinned()) {
            me.edge.await_unpinning();
        }
    }
}
