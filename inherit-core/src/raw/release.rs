//! Releasing a lock that is not on top of the stack, or that has waiters or loans.

use super::{Options, RawLock, Threads};
use crate::forest::{self, Loan, SharedUse};
use crate::sys::atomic::Ordering::Relaxed;
use crate::thread::{Record, Token};
use crate::word::Flag;

/// The caller does not hold the lock. Nothing has changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NotHeld;

impl RawLock {
    /// The second half of [`RawLock::release`].
    ///
    /// # Safety
    /// As for [`RawLock::release`].
    #[inline]
    pub unsafe fn release_slowly(this: *const Self, options: Options) -> Result<(), NotHeld> {
        // SAFETY: the caller's promise. The reference is not used once the lock is free.
        let lock = unsafe { &*this };
        if let Some(me) = Record::current() {
            let release = || !lock.is_nested() && lock.word.give_up(me.token(), Threads::Many);
            if me.stack.remove_second_if(this.addr(), release) {
                return Ok(());
            }
        }
        // SAFETY: the caller's promise.
        unsafe { Self::release_in_general(this, options) }
    }

    #[cold]
    #[inline(never)]
    unsafe fn release_in_general(this: *const Self, options: Options) -> Result<(), NotHeld> {
        // SAFETY: the caller's promise. The reference is not used once the lock is passed on.
        let lock = unsafe { &*this };
        let state = lock.word.load();
        if let Some(me) = Record::current() {
            if state.is_held_by(me.token()) {
                if !lock.shallow() {
                    me.stack.remove(this.addr());
                    lock.release_for(me.token());
                }
                return Ok(());
            }
            if Loan::find(me, &lock.word).is_some_and(|index| lock.release_loan(me, index)) {
                return Ok(());
            }
        }
        if !options.has(Options::SEMAPHORE) {
            return Err(NotHeld);
        }
        if forest::release_for_borrower(this.addr(), Some(&lock.word), |_| ()) {
            return Ok(());
        }
        // The owner's stack keeps a stale entry.
        if let Some(owner) = state.owner().filter(|_| !lock.shallow()) {
            lock.release_for(owner);
        }
        Ok(())
    }

    /// Ends `owner`'s ownership, or sets the release flag if a loan depends on it.
    pub(super) fn release_for(&self, owner: Token) {
        loop {
            let state = self.word.load();
            if !state.is_owned_by(owner) {
                return;
            }
            let handover = if state.has(Flag::Queued) || state.has(Flag::Pinned) {
                Some(forest::with(|forest| forest.release(&self.word, owner)))
            } else {
                forest::free_unqueued(&self.word, state)
            };
            if let Some(handover) = handover {
                return handover.finish();
            }
        }
    }

    /// After a fork, returning the loan frees the lock, however often the lender held it.
    pub(super) fn forget_dead_lender(&self, me: &Record) {
        let loan = Loan::find(me, &self.word).and_then(|index| me.loans.items().get(index));
        if loan.is_some_and(|loan| !loan.get().lender_exists()) {
            self.depth.store(0, Relaxed);
        }
    }

    /// Undoes one acquire of the caller's loan. Fails if another thread has just ended that.
    pub(super) fn release_loan(&self, me: &'static Record, index: usize) -> bool {
        Loan::use_at(me, index).is_some_and(SharedUse::shallow) || self.return_loan(me, index)
    }

    /// Ends the caller's loan, however often it has acquired the lock. Fails as `release_loan` does.
    pub(super) fn return_loan(&self, me: &'static Record, index: usize) -> bool {
        self.forget_dead_lender(me);
        let (lasted, handover) = forest::with(|forest| {
            let lasted = Loan::use_at(me, index).is_some_and(|used| !used.get().is_over);
            (lasted, forest.return_loan(me, index, Some(&self.word)))
        });
        if let Some(handover) = handover {
            handover.finish();
        }
        lasted
    }
}
