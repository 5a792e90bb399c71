//! Loans of the locks that keep their holds in [`Holds`](crate::thread::Holds): reader-writer locks
//! and foreign locks. A loan lasts as long as the borrowed entries for its lock.

use core::cell::Cell;

use crate::forest::{self, Loan, LoanUse};
use crate::thread::Record;
use crate::want::Want;

fn use_of(me: &Record, want: Want) -> Option<(usize, &Cell<LoanUse>)> {
    let index = Loan::find_other(me, want)?;
    Some((index, me.loan_uses.items().get(index)?))
}

/// Counts a further acquire in the caller's loan. Fails if it has none.
pub(super) fn deepen(me: &Record, want: Want) -> bool {
    let deeper = |used: LoanUse| LoanUse {
        depth: used.depth + 1,
        ..used
    };
    use_of(me, want)
        .map(|(_, used)| used.update(deeper))
        .is_some()
}

/// Counts a release, and returns the loan at the last.
pub(super) fn shallow(me: &'static Record, want: Want) {
    let Some((index, used)) = use_of(me, want) else {
        return;
    };
    if let Some(depth) = used.get().depth.checked_sub(1) {
        used.update(|used| LoanUse { depth, ..used });
    } else if let Some(handover) = forest::with(|forest| forest.return_loan(me, index, None)) {
        handover.finish();
    }
}
