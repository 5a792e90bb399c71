//! The threads of a cycle, as programs see them.

use core::panic::Location;

use super::{Cycle, Loan};
use crate::thread::Record;
use crate::want::{Access, Role};

/// What a [`Participant`] waits for. The last three occur only under the preload library.
///
/// ```
/// inherit_core::set_loan_callback(|cycle| {
///     if cycle.borrower().wait == inherit_core::Wait::Write {
///         eprintln!("a writer borrowed from {} threads", cycle.lenders().count());
///     }
/// });
/// ```
// The numbers are those of the C header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wait {
    /// A lock with one owner.
    Lock = 0,
    /// A reader-writer lock, to read.
    Read = 1,
    /// A reader-writer lock, to write.
    Write = 2,
    /// The end of a thread.
    Join = 3,
    /// The end of an initialisation.
    Once = 4,
    /// A signal.
    Condition = 5,
}

impl Wait {
    fn of(access: Access) -> Self {
        match access {
            Access::Lock | Access::Foreign => Self::Lock,
            Access::Read => Self::Read,
            Access::Write => Self::Write,
            Access::Join => Self::Join,
            Access::Once => Self::Once,
            Access::Condition => Self::Condition,
        }
    }
}

/// One thread of a cycle.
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
    /// The [address](crate::InheritLock::address) of the lock that it holds or is queued to write,
    /// and that another thread wants. Zero if it is the thread itself that is waited for.
    pub holds: usize,
    /// The code address of the call that took that lock, or zero if unknown.
    pub held_at: usize,
    /// The file and line of that call.
    pub held_location: Option<&'static Location<'static>>,
    /// The address of what it wants, or zero in a join.
    pub wants: usize,
    /// The code address of the call that asked for that, or zero if unknown.
    pub wanted_at: usize,
    /// The file and line of that call.
    pub wanted_location: Option<&'static Location<'static>>,
    /// What kind of thing it wants.
    pub wait: Wait,
    /// Whether the borrower has entered its critical section.
    pub lends: bool,
    /// The id of the thread of the cycle that it waits for. Zero for the borrower.
    pub waits_for: u32,
    pub(crate) is_queued_writer: bool,
}

impl Loan {
    /// The borrower, the lender, and so on round the cycle. The loan must outlast the iterator.
    pub(crate) fn participants(
        self,
        borrower: &'static Record,
    ) -> impl Iterator<Item = Participant> {
        let cycle = Cycle::of_loan(borrower, self, true);
        let members = core::iter::once(cycle.borrower()).chain(cycle.blocked_while_pinned());
        members.map(|member| Participant {
            id: member.thread_id,
            holds: member.holds,
            held_at: member.held_at.code(),
            // SAFETY: the site is of this copy's cycle.
            held_location: unsafe { member.held_at.location() },
            wants: if member.access == Access::Join {
                0
            } else {
                member.wants
            },
            wanted_at: member.wanted_at.code(),
            // SAFETY: as above.
            wanted_location: unsafe { member.wanted_at.location() },
            wait: Wait::of(member.access),
            lends: member.lends,
            waits_for: member.waits_for,
            is_queued_writer: member.role == Role::QueuedWriter,
        })
    }
}
