//! Reporting a suspected hang in a wait for an inheritance lock, and ending it on request.

use super::patrol::{Suspect, Verdict};
use super::wait::{Got, Wait};
use super::{Hang, Host};
use crate::forest::{self, Cycle, Forest, Loan, Member};
use crate::sys::atomic::Ordering::{Acquire, Relaxed};
use crate::thread::Token;

impl Wait<'_> {
    /// One round of the patrol. It may end the wait.
    #[cold]
    #[inline(never)]
    pub(super) fn inspect_owner<H: Host>(&self) -> Option<Got> {
        let suspect = match self.relock.get() {
            _ if H::is_above_suspicion(self.raw, self.request.options) => None,
            true => Some(Suspect::relock(self.holds)),
            false => Suspect::of_owner::<H>(self.lock),
        };
        let is_rescue = self.patrol.judge::<H>(suspect)? == Verdict::Rescue;
        let Suspect { hang, owner, .. } = suspect?;
        if hang == Hang::OwnerInCondition {
            let borrow = |forest: &Forest| forest.borrow_from_sleeper(self.me, self.request);
            return self
                .has_edge
                .get()
                .then(|| self.end_with(borrow))?
                .map(Got::Loan);
        }
        let lost = owner.map(|owner| forest::with(|_| Member::lost(owner, self.lock.address())));
        let got = match owner {
            _ if !is_rescue => None,
            Some(owner) => Some(self.end_with(|forest| self.take_over(forest, owner))?),
            None => self.nest::<H>()?,
        };
        Cycle::suspected(self.me, self.request, hang, lost, is_rescue).report();
        got
    }

    /// Fails if the lock has changed owner, or the survivor of a fork has it on loan.
    fn take_over(&self, forest: &Forest, lost: Token) -> Option<Got> {
        if forest
            .borrowers()
            .any(|thread| Loan::find(thread, self.lock).is_some())
        {
            return None;
        }
        loop {
            let state = self.lock.load();
            state.is_owned_by(lost).then_some(())?;
            if self
                .lock
                .replace(state, state.taken_over_by(self.me.token()), Acquire)
            {
                self.raw.depth.store(0, Relaxed);
                return Some(Got::Ownership);
            }
        }
    }

    /// Turns a relock into a nested acquire. That ends an owner's wait. A borrower has returned the
    /// lock, and must first get it again like any other waiter.
    fn nest<H: Host>(&self) -> Option<Option<Got>> {
        let got = if self.lock.load().is_owned_by(self.me.token()) {
            Some(self.end_with(|_| Some(Got::Ownership))?)
        } else {
            self.relock.set(false);
            self.add_edge::<H>();
            None
        };
        self.nests.set(true);
        Some(got)
    }
}
