//! Acquiring a lock that is not simply free: relocks, tries, and the way into a wait.

use super::lock::deeper;
use super::wait::Wait;
use super::{Host, Options, Patience, RawLock, Site, lifecycle, without_loans};
use crate::admission;
use crate::forest::{self, Forest, Loan};
use crate::sys::atomic::Ordering::Acquire;
use crate::thread::Record;
use crate::want::{Request, Want};
use crate::word::{Flag, State};

/// How the caller came to hold a lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hold {
    /// It is the owner.
    Owned,
    /// It is a borrower.
    Borrowed,
}

/// Why an acquire failed. Nothing has changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AcquireError {
    /// The caller holds the lock, and it is not recursive.
    AlreadyHeld,
    /// The caller holds the lock `u32::MAX` times.
    TooDeep,
    /// Another thread holds the lock, and the caller would not wait.
    Busy,
    /// The deadline passed.
    TimedOut,
}

/// Whether an acquire may stand back for a moment, for the sake of throughput.
fn may_dawdle(options: Options, patience: Patience) -> bool {
    matches!(patience, Patience::Forever) && !options.has(Options::FIFO)
}

impl RawLock {
    /// The second half of [`RawLock::acquire`].
    ///
    /// # Safety
    /// As for [`RawLock::acquire`].
    #[cold]
    #[inline(never)]
    pub unsafe fn acquire_slowly<H: Host>(
        &self,
        site: Site,
        options: Options,
        patience: Patience,
    ) -> Result<Hold, AcquireError> {
        let me = lifecycle::current_record::<H>();
        if me.waiting.get() {
            self.refuse_grant(me);
        }
        let holds = self.holds();
        let relock = holds != 0;
        if relock && options.has(Options::RECURSIVE) {
            return self.acquire_again(me);
        }
        if relock && !options.has(Options::SEMAPHORE) {
            return Err(AcquireError::AlreadyHeld);
        }
        if let Some(gate) = self.gate() {
            let request = Request::new(Want::of_lock(&self.word), site, options);
            let hold = match self.clear_release_flag(me) {
                true => Hold::Owned,
                false => self.acquire_through::<H>(gate, me, request, patience)?,
            };
            return Ok(self.note_hold(me, hold, site, options, false));
        }
        let compete = || self.compete::<H>(me, site, options, patience, holds);
        if admission::should_stand_back(me) && may_dawdle(options, patience) && H::priority() == 0 {
            return H::blocking(self, options, || {
                admission::nap();
                compete()
            });
        }
        compete()
    }

    fn compete<H: Host>(
        &self,
        me: &'static Record,
        site: Site,
        options: Options,
        patience: Patience,
        holds: u32,
    ) -> Result<Hold, AcquireError> {
        let relock = holds != 0;
        let lost_a_race =
            may_dawdle(options, patience) && me.loans.is_empty() && me.stack.vacancy().is_some();
        if lost_a_race {
            me.lock_spin.end_tug_of_war();
        }
        let hold = if self.take_if_free(me, patience) || self.clear_release_flag(me) {
            Hold::Owned
        } else {
            let wait = || Wait::new(self, me, site, options, patience, holds).run::<H>();
            match patience {
                // This waits for another thread's unlock, which the caller's loans could defer.
                Patience::Forever if relock => {
                    self.end_own_loan(me);
                    // SAFETY: it only waits for the lock.
                    unsafe { without_loans::<H, _>(wait) }
                }
                _ => wait(),
            }?
        };
        if lost_a_race {
            me.lock_spin.note_contention();
        }
        Ok(self.note_hold(me, hold, site, options, relock))
    }

    #[inline]
    fn note_hold(
        &self,
        me: &Record,
        hold: Hold,
        site: Site,
        options: Options,
        relock: bool,
    ) -> Hold {
        // A borrowed lock's address must be exposed too: a recall comes back by it.
        let address = self.address();
        // A rescued relock nests in the entry that is there.
        let has_entry = relock && self.is_nested() && me.stack.site_of(address).is_some();
        if hold == Hold::Owned && !has_entry {
            me.stack.push(address, site, options);
        }
        me.acquires.add_one();
        hold
    }

    /// For a signal handler that wants the lock which its own thread is queued for. A grant that the
    /// thread has not accepted yet must not pass for ownership, so it also leaves the queue.
    fn refuse_grant(&self, me: &Record) {
        let refuse = |forest: &Forest| {
            if me.place.is_for(self.address()) && forest.queues.remove(self.address(), me) {
                me.place.evict();
            }
            let refused = me.place.refuse(self.address());
            refused.then(|| forest.release(&self.word, me.token()))
        };
        if let Some(handover) = forest::with(refuse) {
            handover.finish();
        }
    }

    /// For a relock of a borrowed lock, which takes the place of taking that loan again.
    fn end_own_loan(&self, me: &'static Record) {
        if let Some(index) = Loan::find(me, &self.word) {
            self.return_loan(me, index);
        }
    }

    fn acquire_again(&self, me: &Record) -> Result<Hold, AcquireError> {
        let Some(loan) = self.loan(me) else {
            return self.deepen(me);
        };
        let depth = deeper(loan.depth)?;
        self.change_loan(me, |loan| loan.depth = depth);
        me.acquires.add_one();
        Ok(Hold::Borrowed)
    }

    /// A try or timed acquire takes even a lock on offer to a sleeper. That one may be gone, and they
    /// must not fail on a lock that nobody holds or wants.
    fn take_if_free(&self, me: &Record, patience: Patience) -> bool {
        loop {
            let state = self.word.load();
            let respects_offer = state.has(Flag::Offered) && matches!(patience, Patience::Forever);
            if state.owner().is_some() || respects_offer {
                return false;
            }
            let mine =
                State::owned_by(me.token()).with_if(Flag::Sleepers, state.has(Flag::Sleepers));
            if self.word.replace(state, mine.taken_from(state), Acquire) {
                return true;
            }
        }
    }

    /// Takes back a conveyor that the caller has released but still owns.
    fn clear_release_flag(&self, me: &Record) -> bool {
        let clear = |state: State| state.without(Flag::Flagged).without(Flag::Lent);
        let is_flagged = |state: State| state.is_owned_by(me.token()) && state.has(Flag::Flagged);
        is_flagged(self.word.load())
            && forest::with(|_| {
                is_flagged(self.word.load()) && self.word.mark(me.token(), clear).is_some()
            })
    }
}
