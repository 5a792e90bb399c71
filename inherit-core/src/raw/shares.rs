//! Loans of the locks that keep their holds in [`Holds`](crate::thread::Holds): reader-writer locks
//! and foreign locks. A loan lasts as long as the borrowed entries for its lock.

use crate::forest::{self, Handover, Loan, SharedUse};
use crate::thread::Record;
use crate::want::Want;

fn use_of(me: &Record, want: Want) -> Option<(usize, SharedUse<'_>)> {
    let index = Loan::find_other(me, want)?;
    Some((index, Loan::use_at(me, index)?))
}

/// Counts a further acquire in the caller's loan. Fails if it has none.
pub(super) fn deepen(me: &Record, want: Want) -> bool {
    use_of(me, want).is_some_and(|(_, used)| !used.update(|used| used.depth += 1).is_over)
}

/// Runs `end_hold` and counts that release, and returns the loan at the last. Fails if another thread
/// has ended the loan.
pub(super) fn release(me: &'static Record, want: Want, end_hold: impl FnOnce()) -> bool {
    let outcome = forest::with(|forest| {
        let (index, used) = use_of(me, want)?;
        end_hold();
        Some(match used.shallow() {
            true => None,
            false => forest.return_loan(me, index, None),
        })
    });
    outcome.map(|it| it.map(Handover::finish)).is_some()
}
