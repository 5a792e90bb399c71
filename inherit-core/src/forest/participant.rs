//! The threads of a cycle, as programs see them.

use super::{Cycle, Loan};
use crate::thread::Record;

/// One thread of a cycle. The places in the code are addresses, or zero if unknown.
///
/// ```
/// inherit_core::set_loan_callback(|cycle| {
///     for thread in cycle.threads() {
///         eprintln!("{} holds {:#x}, wants {:#x}", thread.id, thread.holds, thread.wants);
///     }
/// });
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Participant {
    /// The kernel's id for the thread.
    pub id: u32,
    /// The [address](crate::InheritLock::address) of the lock that it owns, and that the thread
    /// before it wants.
    pub holds: usize,
    /// Where it took that lock.
    pub held_at: usize,
    /// The address of the lock that it wants.
    pub wants: usize,
    /// Where it asked for that lock.
    pub wanted_at: usize,
}

impl Loan {
    /// The borrower, the lender, and so on round the cycle. The loan must outlast the iterator.
    pub(crate) fn participants(
        self,
        borrower: &'static Record,
    ) -> impl Iterator<Item = Participant> {
        let cycle = Cycle::of_loan(borrower, self);
        let members = core::iter::once(cycle.borrower()).chain(cycle.blocked());
        members.map(|member| Participant {
            id: member.thread_id,
            holds: member.holds,
            held_at: member.held_at.0,
            wants: member.wants,
            wanted_at: member.wanted_at.0,
        })
    }
}
