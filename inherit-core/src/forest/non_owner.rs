//! A release, by a thread that holds nothing of it, of a lock that has a borrower.
//!
//! A task may have moved to that thread with the lock. Nothing says whether it is the borrower's task
//! or a lender's, but each will release once. The loan goes first, since it keeps threads asleep.

use super::{Forest, Handover, Loan, with};
use crate::sys::atomic::{AtomicBool, Ordering::Relaxed};
use crate::thread::{Record, table};
use crate::want::Want;
use crate::word::LockWord;

/// Spares the forest lock in a process that has made no loan. A task that moves with a loan has seen
/// it set.
pub(super) static EVER_LENT: AtomicBool = AtomicBool::new(false);

/// Undoes one acquire of the latest borrower of the lock at `address`. Fails if it has none.
///
/// `lock` is its word, if it is an inheritance lock. `end_hold` runs under the forest lock, unless the
/// borrower has returned the lock for a wait. The lock may be gone once that has run.
pub(crate) fn release_for_borrower(
    address: usize,
    lock: Option<&LockWord>,
    end_hold: impl FnOnce(Want),
) -> bool {
    let release = |forest: &Forest| match forest.latest_loan(address, lock) {
        Some((borrower, index, loan)) => {
            end_hold(loan.request.want);
            let is_last = !Loan::use_at(borrower, index)?.shallow();
            Some(
                is_last
                    .then(|| forest.end_loan(borrower, index, lock))
                    .flatten(),
            )
        }
        None => forest.undo_returned(address).then_some(None),
    };
    EVER_LENT.load(Relaxed) && with(release).map(|it| it.map(Handover::finish)).is_some()
}

impl Forest {
    fn latest_loan(
        &self,
        address: usize,
        lock: Option<&LockWord>,
    ) -> Option<(&'static Record, usize, Loan)> {
        let loans = self.borrowers().flat_map(|thread| {
            let is_in_use = move |&(index, loan): &(usize, Loan)| {
                loan.request.want.address == address
                    && lock.is_none_or(|lock| Loan::find(thread, lock) == Some(index))
                    && Loan::use_at(thread, index).is_some_and(|used| !used.get().is_new)
            };
            let loans = Loan::all_of(thread).filter(is_in_use);
            loans.map(move |(index, loan)| (thread, index, loan))
        });
        loans.max_by_key(|(_, _, loan)| loan.serial)
    }

    /// Has a borrower that sleeps take the lock again once less. Fails if there is none.
    fn undo_returned(&self, address: usize) -> bool {
        let threads = table::all().filter(|thread| thread.is_in_this_process());
        let mut entries = threads.flat_map(|thread| thread.returned.items());
        entries.any(|entry| {
            let (loan, mut used) = entry.get();
            let is_it = loan.request.want.address == address && !used.is_over;
            if is_it {
                used.is_over = used.depth == 0;
                used.depth = used.depth.saturating_sub(1);
                entry.set((loan, used));
            }
            is_it
        })
    }
}
