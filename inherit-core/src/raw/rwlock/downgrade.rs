//! Turning a write into a read, with no writer in between.

use super::RawRwLock;
use crate::forest::{self, Loan};
use crate::raw::{Mode, Preference};
use crate::thread::{Holding, Record};
use crate::want::Access;

impl RawRwLock {
    /// Makes the caller's write of a fair lock a read. If it was a loan, the read is that loan.
    pub(crate) fn downgrade(&self) {
        let Some(me) = Record::current() else { return };
        let found = self.find(me, Mode::Write);
        if found.is_none() && !self.may_have_unlisted_write() {
            return;
        }
        let preference = Preference::Fair;
        (self.word).update(preference, |state| Some(state.with_hold(Mode::Read)));
        let end_write = || self.word.release(Mode::Write, preference);
        let Some((index, entry)) = found else {
            return end_write();
        };
        me.holds.entries()[index].set(Holding {
            access: Access::Read,
            ..entry
        });
        if !entry.borrowed {
            return end_write();
        }
        forest::with(|forest| {
            if let Some(loan) = Loan::find_other(me, self.want(Mode::Write, preference)) {
                let options = me.loans.items()[loan].get().request.options;
                forest.retarget(me, loan, self.want(Mode::Read, preference), options);
            }
            end_write();
        });
    }
}
