//! Loans of the locks that keep their holds in [`Holds`](crate::thread::Holds): reader-writer locks
//! and foreign locks. A loan lasts as long as the borrowed entries for its lock.

use crate::forest::{self, Handover, Loan, SharedUse};
use crate::thread::{Holding, Record};
use crate::want::Want;

fn use_of(me: &Record, want: Want) -> Option<(usize, SharedUse<'_>)> {
    let index = Loan::find_other(me, want)?;
    Some((index, Loan::use_at(me, index)?))
}

/// Counts a further acquire in the caller's loan. Fails if it has none.
pub(super) fn deepen(me: &Record, want: Want) -> bool {
    use_of(me, want).is_some_and(|(_, used)| !used.update(|used| used.depth += 1).is_over)
}

/// Removes the entry at `index`, for a release. A loan that goes on keeps its last entry: there may
/// have been no memory for those of its further acquires.
pub(super) fn remove_entry(me: &Record, want: Want, index: usize) {
    let entries = me.holds.entries();
    let entry = entries[index].get();
    let is_alike = |other: Holding| {
        other.borrowed && other.is_of(entry.address, entry.id) && other.access == entry.access
    };
    let must_stay = entry.borrowed
        && use_of(me, want).is_some_and(|(_, used)| used.get().depth != 0)
        && !entries[..index].iter().any(|other| is_alike(other.get()));
    if !must_stay {
        me.holds.remove(index);
    }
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
