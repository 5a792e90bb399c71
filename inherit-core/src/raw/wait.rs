//! Waiting for a lock: spin, look for a cycle, sleep on the word, and at last join the queue.

use core::cell::Cell;
use core::time::Duration;

use super::patrol::Patrol;
use super::{AcquireError, Hold, Host, Options, Patience, RawLock, Site};
use crate::forest::{self, Finding, Forest, Fresh, Watch};
use crate::frame::Frame;
use crate::layout::format::detail;
use crate::numa::Queue;
use crate::queue::Turn;
use crate::spin::{Backoff, LockSpin};
use crate::sys::atomic::MAY_SPIN;
use crate::sys::atomic::Ordering::{Acquire, Relaxed};
use crate::sys::clock::Stamp;
use crate::sys::futex::{Limit, Wake};
use crate::thread::{Notice, Record, table};
use crate::want::{Request, Want};
use crate::word::{Flag, LockWord, State};
use crate::{admission, annex};

/// How long a newcomer respects an offer. The sleeper that it was meant for may have been cancelled,
/// parked by a signal handler or left behind by a fork.
const OFFER_GRACE: Duration = Duration::from_millis(1);

/// How often an overdue waiter sleeps on the word before it queues, unless it has lost an offer.
/// Among 64 threads every waiter is
/// overdue when it first wakes: queueing them at once took 1.2 times glibc's time, and this 0.9.
const SLEEPS_BEFORE_QUEUE: u32 = if MAY_SPIN { 3 } else { 1 };

/// How a wait ended well.
pub(super) enum Got {
    Ownership,
    Loan(Fresh),
}

/// One thread's wait for one lock.
pub(super) struct Wait<'a> {
    pub(super) raw: &'a RawLock,
    pub(super) lock: &'a LockWord,
    pub(super) me: &'static Record,
    pub(super) request: Request,
    patience: Patience,
    /// The caller holds the lock already, and waits for another thread to unlock it.
    pub(super) relock: Cell<bool>,
    /// How many releases it owed when it asked.
    pub(super) holds: u32,
    /// That relock was rescued.
    pub(super) nests: Cell<bool>,
    /// A signal handler is calling, and the record's edge and place are in use.
    nested: bool,
    /// That of the wait which the handler has interrupted.
    outer_notice: Notice,
    /// How the last sleep on the word ended. After any, the waiter acts as if it had the baton.
    last_wake: Cell<Option<Wake>>,
    sleeps: Cell<u32>,
    queued: Cell<bool>,
    /// A frame that lasts as long as the wait.
    frame: Cell<Frame>,
    pub(super) has_edge: Cell<bool>,
    must_look: Cell<bool>,
    watch: Watch,
    pub(super) patrol: Patrol,
}

impl<'a> Wait<'a> {
    pub(super) fn new(
        raw: &'a RawLock,
        me: &'static Record,
        site: Site,
        options: Options,
        patience: Patience,
        holds: u32,
    ) -> Self {
        Self {
            raw,
            lock: &raw.word,
            me,
            request: Request::new(Want::of_lock(&raw.word), site, options),
            patience,
            relock: Cell::new(holds != 0),
            holds,
            nests: Cell::new(false),
            nested: me.waiting.get(),
            outer_notice: me.notices.current(),
            last_wake: Cell::new(None),
            sleeps: Cell::new(0),
            queued: Cell::new(false),
            frame: Cell::new(Frame::default()),
            has_edge: Cell::new(false),
            must_look: Cell::new(false),
            watch: Watch::new(),
            patrol: Patrol::new(),
        }
    }

    pub(super) fn run<H: Host>(&self) -> Result<Hold, AcquireError> {
        let got = match self.borrow_at_once() {
            Some(loan) => Got::Loan(loan),
            None if matches!(self.patience, Patience::Try) => return Err(AcquireError::Busy),
            None if !self.request.options.has(Options::FIFO) && self.spin() => Got::Ownership,
            None => {
                let block = || H::guarded(|| self.block::<H>(), || self.abandon());
                H::blocking(self.raw, self.request.options, block)?
            }
        };
        if self.nests.get() {
            // SAFETY: only a lock that any thread may release is rescued, and no Rust guard holds one.
            unsafe { self.raw.restore_holds(self.holds + 1, self.request.options) };
        }
        let Got::Loan(loan) = got else {
            return Ok(Hold::Owned);
        };
        admission::note_loan(self.me);
        loan.announce(self.me);
        Ok(Hold::Borrowed)
    }

    fn borrow_at_once(&self) -> Option<Fresh> {
        (!self.relock.get())
            .then(|| forest::borrow_at_once(self.me, self.request, self.patience))?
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
        // A woken sleeper has waited its turn.
        if self.request.options.has(Options::NUMA) && !self.has_slept() {
            return self.spin_in_numa_queue();
        }
        self.poll()
    }

    /// Only the head of the queue polls the word. The others spin on their own cache lines.
    #[inline(never)]
    fn spin_in_numa_queue(&self) -> bool {
        // SAFETY: a lock that is acquired with this option has this annex.
        let queue: &Queue = unsafe { &*annex::of::<Box<Queue>>(self.lock) };
        let mut backoff = Backoff::FOR_OWN_WORD;
        let Some(ticket) = queue.enter(&mut || backoff.spin()) else {
            self.me.lock_spin.note(false);
            return false;
        };
        let is_owner = self.poll();
        // SAFETY: the ticket is this queue's.
        unsafe { queue.leave(ticket) };
        is_owner
    }

    #[inline]
    fn poll(&self) -> bool {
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
        let notice = Notice::of_acquire(self.request.want, self.request.options, self.patience);
        self.me
            .post(notice.with_if(detail::RELOCK, self.relock.get()));
        self.amend_notice::<H>();
        self.me.begin_wait();
        self.frame.set(Frame::here());
        if matches!(self.patience, Patience::Forever) {
            self.patrol.start::<H>(self.relock.get());
            self.add_edge::<H>();
        }
        let got = self.sleep_until_got::<H>();
        self.finish();
        got
    }

    fn amend_notice<H: Host>(&self) {
        let options = self.request.options;
        let has_strangers = H::PATROLS
            && options.has(Options::SEMAPHORE)
            && H::is_above_suspicion(self.raw, options);
        self.me.notices.amend_if(detail::STRANGERS, has_strangers);
    }

    pub(super) fn add_edge<H: Host>(&self) {
        if !self.relock.get() && !self.nested {
            forest::add_edge(
                self.me,
                self.request,
                self.frame.get(),
                H::HANDLERS_MAY_LOCK,
            );
            self.has_edge.set(true);
            self.must_look.set(true);
        }
    }

    /// Ends the wait other than by a release, if there is cause.
    ///
    /// Looking for a cycle once is enough, unless the caller is nudged or has to watch: a lock that
    /// changes owner goes to a thread that will run, and look for itself.
    fn reconsider<H: Host>(&self) -> Option<Got> {
        let looks = self.has_edge.get() && (self.must_look.take() | self.me.edge.take_nudge());
        let loan = looks.then(|| self.look()).flatten();
        let patrol = || {
            self.amend_notice::<H>();
            self.inspect_owner::<H>()
        };
        loan.map(Got::Loan)
            .or_else(|| self.patrol.is_due().then(patrol)?)
    }

    fn look(&self) -> Option<Fresh> {
        let mut finding = Finding::Clear;
        let look = |forest: &Forest| {
            finding = forest.look(self.me, self.request, Some(&self.watch));
            match finding {
                Finding::Borrowed(loan) => Some(loan),
                _ => None,
            }
        };
        let loan = forest::may_close_cycle(self.me, self.request).then(|| self.end_with(look));
        self.watch.note(&finding, self.me);
        loan?
    }

    /// Runs `attempt` under the forest lock. If that gets the lock, the caller stops being a waiter.
    pub(super) fn end_with<R>(&self, attempt: impl FnOnce(&Forest) -> Option<R>) -> Option<R> {
        let got = forest::with(|forest| {
            if self.queued.get() && !self.me.place.is_waiting() {
                return None;
            }
            let got = attempt(forest)?;
            if self.queued.take() {
                forest.queues.remove(self.lock.address(), self.me);
            }
            Some(got)
        })?;
        if self.has_slept() {
            self.lock.pass_baton();
        }
        Some(got)
    }

    /// Runs `sleep` until the deadline, or until the waiter has something to do within `limit`.
    fn sleep(&self, limit: Option<Duration>, sleep: impl FnOnce(Limit) -> Wake) -> Wake {
        if let Some(deadline) = self.patience.deadline() {
            return sleep(Limit::Until(deadline));
        }
        let interval = self.watch.interval();
        self.must_look.update(|must| must || interval.is_some());
        let limit = limit.into_iter().chain(interval).min();
        let sleep = |limit| self.watch.sleep(limit, || sleep(limit.into()));
        self.patrol.sleep(limit, sleep)
    }

    fn finish(&self) {
        if !self.nested {
            forest::leave(self.me, || ());
            self.me.end_wait();
        }
        self.me.notices.restore(self.outer_notice);
    }

    fn sleep_until_got<H: Host>(&self) -> Result<Got, AcquireError> {
        let since = Stamp::now();
        loop {
            if let Some(got) = self.reconsider::<H>() {
                return Ok(got);
            }
            let state = self.lock.load();
            if self.may_take(state) {
                if self.take(state) {
                    return Ok(Got::Ownership);
                }
                continue;
            }
            let has_lost = self.sleeps.get() >= SLEEPS_BEFORE_QUEUE
                || (self.has_slept() && state.has(Flag::OfferTaken));
            let deserves_queue =
                self.request.options.has(Options::FIFO) || (has_lost && since.is_overdue());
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
    fn sleep_on_word(&self, state: State, since: Stamp) -> Option<Result<Got, AcquireError>> {
        let marked = state.with_sleeper(since);
        if marked != state && !self.lock.replace(state, marked, Relaxed) {
            return None;
        }
        let grace = state.owner().is_none().then_some(OFFER_GRACE);
        self.me.sleeps.add_one();
        self.sleeps.update(|sleeps| sleeps.saturating_add(1));
        // Set beforehand, for a wait that is abandoned just as it is woken.
        self.last_wake.set(Some(Wake::Interrupted));
        let wake = self.sleep(grace, |limit| self.lock.sleep(marked, limit));
        self.last_wake.set(Some(wake));
        if wake == Wake::TimedOut && self.patience.deadline().is_some() {
            self.lock.pass_baton();
            return Some(Err(AcquireError::TimedOut));
        }
        self.spin().then_some(Ok(Got::Ownership))
    }

    /// `None` means that the waiter should look at the word again.
    fn wait_in_queue<H: Host>(&self) -> Option<Result<Got, AcquireError>> {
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
        let is_rare = !self.request.options.has(Options::FIFO);
        if H::priority() == 0 && (is_rare || self.me.lock_spin.should_spin()) {
            Backoff::FOR_OWN_WORD.until(|| !place.is_waiting());
        }
        let is_owner = || self.lock.load().is_owned_by(self.me.token());
        let outcome = loop {
            match self.turn() {
                // A signal handler may have forked, and initialised the lock again. Without a fork,
                // another thread has released the caller's hold, and the acquire still counts.
                Turn::Owner if place.has_forked() && !is_owner() => break None,
                Turn::Owner => break Some(Ok(Got::Ownership)),
                Turn::Withdrawn => break None,
                Turn::Waiting => {}
            }
            if let Some(got) = self.reconsider::<H>() {
                break Some(Ok(got));
            }
            let wake = self.sleep(None, |limit| place.sleep(limit));
            if wake == Wake::TimedOut && self.patience.deadline().is_some() && self.quit_queue() {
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
                let skip = self.request.options.has(Options::SKIP_ABSENT);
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
