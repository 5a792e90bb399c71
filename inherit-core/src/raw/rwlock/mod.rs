//! The raw reader-writer lock.
//!
//! The word counts holds, and each thread's [`Holds`](crate::thread::Holds) say which are its own. A
//! borrower forces a hold of its own into the word, beside those of its pinned lenders.

mod aside;
mod downgrade;
mod wait;

pub use self::aside::RwAside;
use self::wait::{GRACE, Got, Wait};
use super::{AcquireError, Hold, Host, NotHeld, Options, Patience, Site, Threads};
use super::{lifecycle, recall, shares};
use crate::forest::{self, Forest, Loan};
use crate::rw_word::{Mode, Preference, RwFlag, RwWord};
use crate::thread::{Holding, Record};
use crate::want::{Access, Request, Want};

/// A reader-writer inheritance lock of 16 bytes. All zeroes is a free lock.
///
/// With [`Options::SEMAPHORE`] any thread may release it. [`Options::RELEASE_AT_EXIT`] needs
/// [`Preference::Fair`]. No other option applies.
#[repr(transparent)]
pub struct RawRwLock {
    word: RwWord,
}

impl Default for RawRwLock {
    fn default() -> Self {
        Self::new()
    }
}

impl RawRwLock {
    /// A free lock.
    pub const fn new() -> Self {
        Self {
            word: RwWord::new(),
        }
    }

    /// Acquires the lock, or borrows it if every other holder in the way is asleep because of the
    /// caller.
    ///
    /// # Safety
    /// The lock must not be moved or freed while it is borrowed, or returned for a wait, or held
    /// with [`Options::RELEASE_AT_EXIT`].
    #[inline(always)]
    pub unsafe fn acquire<H: Host>(
        &self,
        mode: Mode,
        site: Site,
        options: Options,
        preference: Preference,
        patience: Patience,
    ) -> Result<Hold, AcquireError> {
        // SAFETY: the caller's promise.
        unsafe {
            if self.acquire_quickly(mode, site, options, preference, patience.threads()) {
                return Ok(Hold::Owned);
            }
            self.acquire_slowly::<H>(mode, site, options, preference, patience)
        }
    }

    /// The first half of [`RawRwLock::acquire`]: one compare-and-swap and a push.
    ///
    /// # Safety
    /// As for [`RawRwLock::acquire`], and `threads` must be true.
    #[inline(always)]
    pub unsafe fn acquire_quickly(
        &self,
        mode: Mode,
        site: Site,
        options: Options,
        preference: Preference,
        threads: Threads,
    ) -> bool {
        let Some(me) = Record::current() else {
            return false;
        };
        let Some(slot) = me.holds.vacancy() else {
            return false;
        };
        let options = match threads == Threads::Many {
            true => options.with(Options::ATOMIC),
            false => options,
        };
        let entry = self.entry(me, mode, site, options);
        if entry.id == 0 || !self.word.take(mode, preference, threads) {
            return false;
        }
        me.holds.fill(slot, entry);
        me.acquires.add_one();
        true
    }

    #[inline(always)]
    fn entry(&self, me: &Record, mode: Mode, site: Site, options: Options) -> Holding {
        let (address, id) = (self.word.address(), self.word.id());
        Holding {
            stack_depth: me.stack.len(),
            ..Holding::new(address, id, mode.into(), site, options)
        }
    }

    fn want(&self, mode: Mode, preference: Preference) -> Want {
        Want {
            preference,
            ..Want::new(self.word.address(), mode.into())
        }
    }

    /// The caller's newest entry for a hold in `mode`.
    fn find(&self, me: &Record, mode: Mode) -> Option<(usize, Holding)> {
        let (address, id) = (self.word.address(), self.word.id());
        me.holds
            .find(|entry| entry.is_of(address, id) && entry.access == mode.into())
    }

    /// The second half of [`RawRwLock::acquire`].
    ///
    /// # Safety
    /// As for [`RawRwLock::acquire`].
    #[cold]
    #[inline(never)]
    pub unsafe fn acquire_slowly<H: Host>(
        &self,
        mode: Mode,
        site: Site,
        options: Options,
        preference: Preference,
        patience: Patience,
    ) -> Result<Hold, AcquireError> {
        let me = lifecycle::current_record::<H>();
        self.word.christen(me.fresh_id());
        let state = self.word.load();
        if state.has(RwFlag::Written) && self.find(me, Mode::Write).is_some() {
            return Err(AcquireError::AlreadyHeld);
        }
        if mode == Mode::Read && state.is_crowded() {
            return Err(AcquireError::TooDeep);
        }
        let request = Request::new(self.want(mode, preference), site, options);
        let got = match self.read_again(me, request) {
            Some(got) => got,
            None => Wait::new(&self.word, me, mode, request, patience).run::<H>()?,
        };
        me.acquires.add_one();
        let borrowed = match got {
            Got::Hold => false,
            Got::MoreOfLoan => true,
            Got::Loan(loan) => loan.has_lender(me),
        };
        // Entries for reads that other threads undo would pile up.
        if mode == Mode::Write || borrowed || !state.has(RwFlag::Strangers) {
            let entry = self.entry(me, mode, site, options.with(Options::ATOMIC));
            // A loan has its first entry, and counts the rest.
            if !me.holds.push(Holding { borrowed, ..entry }) && !borrowed {
                me.holds.unlisted.update(|count| count + 1);
            }
        }
        if let Got::Loan(loan) = got {
            loan.announce(me);
            if !borrowed {
                shares::release(me, request.want, || ());
            }
        }
        Ok(if borrowed {
            Hold::Borrowed
        } else {
            Hold::Owned
        })
    }

    /// Lets a reader in again that would otherwise wait for itself.
    fn read_again(&self, me: &Record, request: Request) -> Option<Got> {
        let want = request.want;
        let is_fair = want.preference == Preference::Fair;
        if want.access != Access::Read || me.loans.is_empty() && !is_fair {
            return None;
        }
        let (_, entry) = self.find(me, Mode::Read)?;
        let got = match entry.borrowed && shares::deepen(me, want) {
            true => Got::MoreOfLoan,
            false => is_fair.then_some(Got::Hold)?,
        };
        self.word
            .update(want.preference, |state| Some(state.with_hold(Mode::Read)));
        Some(got)
    }

    /// Ends one of the caller's holds in `mode`. `None` means its write if it has one, or else a
    /// read. The lock is passed by address because its next holder may free it before this returns.
    ///
    /// # Safety
    /// `this` must point to a live lock. If a Rust guard has the hold, only that guard may end it.
    #[inline(always)]
    pub unsafe fn release(
        this: *const Self,
        mode: Option<Mode>,
        options: Options,
        preference: Preference,
    ) -> Result<(), NotHeld> {
        // SAFETY: the caller's promise.
        unsafe {
            if Self::release_quickly(this, mode, Threads::now()) {
                return Ok(());
            }
            Self::release_slowly(this, mode, options, preference)
        }
    }

    /// The first half of [`RawRwLock::release`]: one compare-and-swap and a pop.
    ///
    /// # Safety
    /// As for [`RawRwLock::release`], and `threads` must be true.
    #[inline(always)]
    pub unsafe fn release_quickly(this: *const Self, mode: Option<Mode>, threads: Threads) -> bool {
        let Some((me, (entry, slot))) =
            Record::current().and_then(|me| Some((me, me.holds.top()?)))
        else {
            return false;
        };
        // Readers in other processes may be changing the count.
        if threads != Threads::Many && entry.options.has(Options::ATOMIC) {
            return false;
        }
        // SAFETY: the caller's promise. The reference is not used once the hold has ended.
        let word = unsafe { &(*this).word };
        let held = if entry.access == Access::Write {
            Mode::Write
        } else {
            Mode::Read
        };
        if !entry.is_of(this.addr(), word.id())
            || entry.borrowed
            || mode.is_some_and(|mode| mode != held)
        {
            return false;
        }
        me.holds.pop_if(
            slot,
            this.addr(),
            #[inline(always)]
            || word.give_up(held, threads),
        )
    }

    /// The second half of [`RawRwLock::release`].
    ///
    /// # Safety
    /// As for [`RawRwLock::release`].
    #[cold]
    #[inline(never)]
    pub unsafe fn release_slowly(
        this: *const Self,
        mode: Option<Mode>,
        options: Options,
        preference: Preference,
    ) -> Result<(), NotHeld> {
        // SAFETY: the caller's promise. The reference is not used once the hold has ended.
        let lock = unsafe { &*this };
        let state = lock.word.load();
        let find = |mode| {
            let me = Record::current()?;
            Some((me, mode, lock.find(me, mode)?))
        };
        let found = match mode {
            Some(mode) => find(mode),
            // The entry for a read that another thread has ended is still there.
            None => (state.has(RwFlag::Written).then(|| find(Mode::Write)))
                .flatten()
                .or_else(|| find(Mode::Read).filter(|_| state.readers() != 0)),
        };
        let Some((me, mode, (index, entry))) = found else {
            return lock.release_unlisted(mode, options, preference);
        };
        let want = lock.want(mode, preference);
        shares::remove_entry(me, want, index);
        let end_hold = || lock.word.release(mode, preference);
        if !entry.borrowed {
            end_hold();
        } else if !shares::release(me, want, end_hold) {
            return lock.release_for_another(options, preference);
        }
        Ok(())
    }

    /// For a caller with no entry for the lock. If it has holds without one, it is believed.
    fn release_unlisted(
        &self,
        mode: Option<Mode>,
        options: Options,
        preference: Preference,
    ) -> Result<(), NotHeld> {
        let state = self.word.load();
        let held = match state.has(RwFlag::Written) {
            true => Some(Mode::Write),
            false => (state.readers() != 0).then_some(Mode::Read),
        };
        let held = held.filter(|&held| mode.is_none_or(|mode| mode == held));
        let me = Record::current().filter(|me| me.holds.unlisted.get() != 0);
        if let Some((me, held)) = me.zip(held) {
            me.holds.unlisted.update(|count| count - 1);
            // Where any thread may release, the hold may as well be another's.
            if !options.has(Options::SEMAPHORE) {
                self.word.release(held, preference);
                return Ok(());
            }
        }
        self.release_for_another(options, preference)
    }

    /// Whether the caller has a hold in `mode`, or may have one for whose entry there was no memory.
    pub fn is_held_by_caller(&self, mode: Mode) -> bool {
        Record::current().is_some_and(|me| {
            self.find(me, mode).is_some() || me.holds.unlisted.get() != 0 && self.is_locked()
        })
    }

    /// Whether the lock is written, and the caller has holds for whose entries there was no memory.
    pub fn may_have_unlisted_write(&self) -> bool {
        self.word.load().has(RwFlag::Written)
            && Record::current().is_some_and(|me| me.holds.unlisted.get() != 0)
    }

    fn release_for_another(&self, options: Options, preference: Preference) -> Result<(), NotHeld> {
        if !options.has(Options::SEMAPHORE) {
            return Err(NotHeld);
        }
        let state = self.word.load();
        if state.is_held() && !state.has(RwFlag::Strangers) {
            self.word
                .update(preference, |state| Some(state.with(RwFlag::Strangers)));
        }
        let end_hold = |mode| {
            self.word.forget_holders();
            self.word.release(mode, preference);
        };
        let end_borrowed_hold = |want: Want| want.access.mode().into_iter().for_each(end_hold);
        if forest::release_for_borrower(self.word.address(), None, end_borrowed_hold) {
            return Ok(());
        }
        let state = self.word.load();
        if state.has(RwFlag::Written) {
            // Another thread may be borrowing the write, and adding its own.
            forest::with(|forest| match self.hold_to_end(forest, preference) {
                Some(Mode::Read) => self.word.release(Mode::Read, preference),
                Some(Mode::Write) => end_hold(Mode::Write),
                None => {}
            });
        } else if state.readers() != 0 {
            self.word.release(Mode::Read, preference);
        }
        Ok(())
    }

    /// What a non-owner's release is meant for. A lock that is both read and written is under a loan
    /// too new for that, so the hold is a lender's.
    fn hold_to_end(&self, forest: &Forest, preference: Preference) -> Option<Mode> {
        let reads = |thread| Loan::find_other(thread, self.want(Mode::Read, preference)).is_some();
        let state = self.word.load();
        let is_written = state.has(RwFlag::Written);
        if state.readers() != 0 && !(is_written && forest.borrowers().any(reads)) {
            Some(Mode::Read)
        } else {
            is_written.then_some(Mode::Write)
        }
    }

    /// Ends the `holds` of the caller's loan, which it is about to return for a wait.
    pub(super) fn give_back(&self, me: &Record, mode: Mode, preference: Preference, holds: u32) {
        // After a downgrade, a later read need not be part of the loan.
        let is_of_loan = |it: Holding| self.is_in(it) && it.access == mode.into() && it.borrowed;
        while let Some((index, _)) = me.holds.find(is_of_loan) {
            me.holds.remove(index);
        }
        (0..holds).for_each(|_| self.word.release(mode, preference));
    }

    /// The lock at `address`.
    pub(super) fn at(address: usize) -> *const Self {
        core::ptr::with_exposed_provenance(address)
    }

    /// Whether some thread holds the lock.
    pub fn is_locked(&self) -> bool {
        self.word.load().is_held()
    }

    pub(crate) fn is_written(&self) -> bool {
        self.word.load().has(RwFlag::Written)
    }

    /// Whether a thread holds the lock, sleeps for it, or has returned it and will take it again.
    /// If not, the caller may free it.
    pub fn is_in_use(&self) -> bool {
        recall::is_in_use(self.word.address(), || {
            let state = self.word.load_acquire();
            state.is_held() || state.is_waited_for()
        })
    }

    /// Whether another thread may have written, or read under the caller's write, since the caller
    /// acquired the lock or last asked.
    pub fn take_was_lent(&self) -> Result<bool, NotHeld> {
        self.replace_was_lent(false).ok_or(NotHeld)
    }

    pub(super) fn replace_was_lent(&self, lent: bool) -> Option<bool> {
        let holds = &Record::current()?.holds;
        holds.replace_lent(self.word.address(), self.word.id(), lent)
    }
}
