//! Waiting for a lock: spin, look for a cycle, sleep on the word, and at last join the queue.

use core::cell::Cell;
use core::time::Duration;

use super::{AcquireError, Hold, Host, Options, Patience, RawLock, Site};
use crate::admission;
use crate::forest::{self, Loan};
use crate::frame::Frame;
use crate::queue::Turn;
use crate::spin::{Backoff, LockSpin};
use crate::sys::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use crate::sys::atomic::{MAY_SPIN, compiler_fence};
use crate::sys::clock::Stamp;
use crate::sys::futex::{Limit, Wake};
use crate::thread::{Record, table};
use crate::word::{Flag, LockWord, State};

/// How long a newcomer respects an offer. The sleeper that it was meant for may have been cancelled,
/// parked by a signal handler or left behind by a fork.
const OFFER_GRACE: Duration = Duration::from_millis(1);

/// How often an overdue waiter sleeps on the word before it queues, unless it has lost an offer.
/// Among 64 threads every waiter is
/// overdue when it first wakes: queueing them at once took 1.2 times glibc's time, and this 0.9.
const SLEEPS_BEFORE_QUEUE: u32 = if MAY_SPIN { 3 } else { 1 };

/// How a wait ended well.
enum Got {
    Ownership,
    Loan(Loan),
}

/// One thread's wait for one lock.
pub(super) struct Wait<'a> {
    raw: &'a RawLock,
    lock: &'a LockWord,
    me: &'static Record,
    site: Site,
    options: Options,
    patience: Patience,
    /// The caller holds the lock already, and waits for another thread to unlock it.
    relock: bool,
    /// A signal handler is calling, and the record's edge and place are in use.
    nested: bool,
    /// How the last sleep on the word ended. After any, the waiter acts as if it had the baton.
    last_wake: Cell<Option<Wake>>,
    sleeps: Cell<u32>,
    queued: Cell<bool>,
}

impl<'a> Wait<'a> {
    pub(super) fn new(
        raw: &'a RawLock,
        me: &'static Record,
        site: Site,
        options: Options,
        patience: Patience,
        relock: bool,
    ) -> Self {
        Self {
            raw,
            lock: &raw.word,
            me,
            site,
            options,
            patience,
            relock,
            nested: me.waiting.get(),
            last_wake: Cell::new(None),
            sleeps: Cell::new(0),
            queued: Cell::new(false),
        }
    }

    pub(super) fn run<H: Host>(&self) -> Result<Hold, AcquireError> {
        let got = match self.borrow_at_once() {
            Some(loan) => Got::Loan(loan),
            None if matches!(self.patience, Patience::Try) => return Err(AcquireError::Busy),
            None if !self.options.has(Options::FIFO) && self.spin() => Got::Ownership,
            None => {
                let block = || H::guarded(|| self.block::<H>(), || self.abandon());
                H::blocking(self.raw, self.options, block)?
            }
        };
        let Got::Loan(loan) = got else {
            return Ok(Hold::Owned);
        };
        admission::note_loan(self.me);
        loan.announce(self.me);
        crate::callback::after_loan(loan, self.me);
        Ok(Hold::Borrowed)
    }

    /// A borrower may borrow more, even in a try or a timed acquire: the program had hung already.
    fn borrow_at_once(&self) -> Option<Loan> {
        (!self.me.loans.is_empty()).then(|| self.borrow())?
    }

    fn borrow(&self) -> Option<Loan> {
        if self.relock || self.nested || !forest::owner_is_blocked(self.lock) {
            return None;
        }
        forest::with(|forest| forest.borrow(self.lock, self.me, self.site, self.options))
    }

    fn has_slept(&self) -> bool {
        self.last_wake.get().is_some()
    }

    fn may_take(&self, state: State) -> bool {
        let untimed_newcomer = matches!(self.patience, Patience::Forever) && !self.has_slept();
        state.owner().is_none() && !(state.has(Flag::Offered) && untimed_newcomer)
    }

    fn take(&self, state: State) -> bool {
        let sleepers = self.has_slept() || state.has(Flag::Sleepers);
        let mine = State::owned_by(self.me.token()).with_if(Flag::Sleepers, sleepers);
        // Partner: the release that made the word ownerless.
        self.may_take(state) && self.lock.replace(state, mine.taken_from(state), Acquire)
    }

    /// Says whether it got the lock.
    fn spin(&self) -> bool {
        if !self.me.lock_spin.should_spin() {
            return false;
        }
        let owner = self.lock.load().owner().and_then(table::find);
        // Read late and seldom: it takes a cache line from the owner's quick path.
        let progress = || owner.map_or(0, |owner| owner.acquires.get());
        let mut progress_before = None;
        let mut backoff = Backoff::FOR_LOCK;
        loop {
            let state = self.lock.load();
            if self.take(state) {
                // A lock that was free at the first look says nothing about spinning.
                if backoff != Backoff::FOR_LOCK {
                    self.me.lock_spin.note(true);
                }
                return true;
            }
            // Neither a queue nor a blocked owner lets go soon, and the latter may mean a cycle.
            if state.has(Flag::Queued) || forest::owner_is_blocked(self.lock) {
                return false;
            }
            if backoff.has_slowed() {
                progress_before.get_or_insert_with(progress);
            }
            if !backoff.spin() {
                let made = progress_before.map_or(0, |before| progress().wrapping_sub(before));
                self.me.lock_spin.note(made >= LockSpin::BUSY_OWNER);
                return false;
            }
        }
    }

    fn block<H: Host>(&self) -> Result<Got, AcquireError> {
        self.me.waiting.set(true);
        compiler_fence(SeqCst);
        self.me.refresh();
        if !self.nested {
            self.me.edge.frame.set(Frame::here());
        }
        let got = match self.add_edge() {
            Some(loan) => Ok(Got::Loan(loan)),
            None => self.sleep_until_owner::<H>().map(|()| Got::Ownership),
        };
        self.finish();
        got
    }

    /// Adds the caller's edge, or borrows the lock if that edge closes a cycle.
    ///
    /// Looking once is enough. A cycle can only be closed by a new edge, since a lock that changes
    /// owner goes to a thread that will run.
    fn add_edge(&self) -> Option<Loan> {
        if self.relock || self.nested || !matches!(self.patience, Patience::Forever) {
            return None;
        }
        self.me.edge.publish(self.lock, self.site);
        self.borrow()
    }

    fn finish(&self) {
        if !self.nested {
            forest::leave(self.me);
            compiler_fence(SeqCst);
            self.me.waiting.set(false);
        }
    }

    fn sleep_until_owner<H: Host>(&self) -> Result<(), AcquireError> {
        let since = Stamp::now();
        loop {
            let state = self.lock.load();
            if self.may_take(state) {
                if self.take(state) {
                    return Ok(());
                }
                continue;
            }
            let has_lost = self.sleeps.get() >= SLEEPS_BEFORE_QUEUE
                || (self.has_slept() && state.has(Flag::OfferTaken));
            let deserves_queue =
                self.options.has(Options::FIFO) || (has_lost && since.is_overdue());
            let outcome = if deserves_queue && !self.nested && state.owner().is_some() {
                self.wait_in_queue::<H>()
            } else {
                self.sleep_on_word(state, since)
            };
            if let Some(outcome) = outcome {
                return outcome;
            }
        }
    }

    /// `None` means that the waiter should look at the word again.
    fn sleep_on_word(&self, state: State, since: Stamp) -> Option<Result<(), AcquireError>> {
        let marked = state.with_sleeper(since);
        if marked != state && !self.lock.replace(state, marked, Relaxed) {
            return None;
        }
        let deadline = self.patience.deadline();
        let limit = match state.owner() {
            Some(_) => deadline.into(),
            None => Limit::For(OFFER_GRACE),
        };
        self.me.sleeps.add_one();
        self.sleeps.update(|sleeps| sleeps.saturating_add(1));
        // Set beforehand, for a wait that is abandoned just as it is woken.
        self.last_wake.set(Some(Wake::Interrupted));
        let wake = self.lock.sleep(marked, limit);
        self.last_wake.set(Some(wake));
        if wake == Wake::TimedOut && deadline.is_some() {
            self.lock.pass_baton();
            return Some(Err(AcquireError::TimedOut));
        }
        self.spin().then_some(Ok(()))
    }

    /// `None` means that the waiter should look at the word again.
    fn wait_in_queue<H: Host>(&self) -> Option<Result<(), AcquireError>> {
        if !self.join_queue(H::priority()) {
            return None;
        }
        // The queue is served first. A waiter that joins it out of turn lets the oldest sleeper
        // follow, or a stream of such waiters could keep the sleepers out for ever.
        if self.last_wake.get().is_some_and(|wake| wake != Wake::Woken) {
            self.lock.futex().wake_one();
        }
        self.me.sleeps.add_one();
        let place = &self.me.place;
        // A hand-off to a sleeper would leave the lock idle until it wakes.
        let is_rare = !self.options.has(Options::FIFO);
        if H::priority() == 0 && (is_rare || self.me.lock_spin.should_spin()) {
            Backoff::FOR_OWN_WORD.until(|| !place.is_waiting());
        }
        let outcome = loop {
            match self.turn() {
                Turn::Owner => break Some(Ok(())),
                Turn::Withdrawn => break None,
                Turn::Waiting => {}
            }
            if place.sleep(self.patience.deadline().into()) == Wake::TimedOut && self.quit_queue() {
                break Some(Err(AcquireError::TimedOut));
            }
        };
        self.queued.set(false);
        outcome
    }

    fn turn(&self) -> Turn {
        let turn = self.me.place.check();
        if turn == Turn::Withdrawn {
            // Until the releaser is done, this thread would take itself for the owner.
            forest::with(|_| ());
        }
        turn
    }

    /// Fails if the lock has changed owner.
    fn join_queue(&self, priority: u8) -> bool {
        let mark = |state: State| {
            let state = state.without_stamp().with(Flag::Queued);
            state.with_if(Flag::Sleepers, self.has_slept())
        };
        forest::with(|forest| {
            let owner = self.lock.load().owner();
            let joined = owner
                .and_then(|owner| self.lock.mark(owner, mark))
                .is_some();
            if joined {
                let skip = self.options.has(Options::SKIP_ABSENT);
                forest
                    .queues
                    .push(self.lock.address(), self.me, priority, skip);
                self.queued.set(true);
            }
            joined
        })
    }

    /// Fails if the lock was granted first.
    fn quit_queue(&self) -> bool {
        forest::with(|forest| forest.queues.remove(self.lock.address(), self.me))
    }

    /// Tidies up after a thread that is cancelled, or jumps out of a signal handler, while it waits.
    fn abandon(&self) {
        if self.queued.get() && !self.quit_queue() && self.turn() == Turn::Owner {
            forest::with(|forest| forest.release(self.lock, self.me.token())).finish();
        }
        if self.has_slept() {
            self.lock.pass_baton();
        }
        self.finish();
    }
}
