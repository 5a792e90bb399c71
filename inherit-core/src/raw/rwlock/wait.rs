//! Waiting for a reader-writer lock: spin, count oneself in the word, look for a cycle, and sleep.
//!
//! The waiter has its edge only while it looks and sleeps, so it never takes the lock while a loan
//! depends on its wait, and what the forest reads of its holds is complete.

use core::cell::Cell;
use core::time::Duration;

use crate::forest::{self, Finding, Fresh, Watch};
use crate::frame::Frame;
use crate::raw::{AcquireError, Host, Patience};
use crate::rw_word::{Mode, Preference, RwFlag, RwState, RwWord};
use crate::spin::Backoff;
use crate::sys::clock::Stamp;
use crate::sys::futex::{Limit, Wake};
use crate::thread::{Notice, Record};
use crate::want::Request;

/// How long a writer leaves a reserved lock to the one that was called, which may be gone. It is
/// also how often a waiter looks that the word has no room to count.
pub(super) const GRACE: Duration = Duration::from_millis(1);

/// How many such times a writer leaves a handed lock to those before it. It may be mistaken: the lock
/// may have been handed over twice more while it was falling asleep.
const GRACES_WHEN_HANDED: u32 = 100;

/// How a wait ended well.
#[derive(Clone, Copy)]
pub(super) enum Got {
    Hold,
    Loan(Fresh),
    /// A further read under a loan that the caller had.
    MoreOfLoan,
}

/// One thread's wait for one lock.
pub(super) struct Wait<'a> {
    word: &'a RwWord,
    me: &'static Record,
    mode: Mode,
    preference: Preference,
    request: Request,
    patience: Patience,
    /// An untimed wait that no signal handler makes.
    has_edge: bool,
    is_counted: Cell<bool>,
    /// Whether a sleep has run its course, which entitles a writer to a reserved lock.
    has_slept: Cell<bool>,
    /// How many more sleeps it leaves a handed lock to others. Zero once it has waited for a holder.
    deference: Cell<u32>,
    /// Which hand-over it defers to.
    parity: Cell<Option<bool>>,
}

impl<'a> Wait<'a> {
    pub(super) fn new(
        word: &'a RwWord,
        me: &'static Record,
        mode: Mode,
        request: Request,
        patience: Patience,
    ) -> Self {
        Self {
            word,
            me,
            mode,
            preference: request.want.preference,
            request,
            patience,
            has_edge: matches!(patience, Patience::Forever) && !me.waiting.get(),
            is_counted: Cell::new(false),
            has_slept: Cell::new(false),
            deference: Cell::new(GRACES_WHEN_HANDED),
            parity: Cell::new(None),
        }
    }

    pub(super) fn run<H: Host>(&self) -> Result<Got, AcquireError> {
        if self.enter() {
            return Ok(Got::Hold);
        }
        if let Some(loan) = forest::borrow_at_once(self.me, self.request, self.patience) {
            return Ok(Got::Loan(loan));
        }
        if matches!(self.patience, Patience::Try) {
            return Err(AcquireError::Busy);
        }
        if self.spin() {
            return Ok(Got::Hold);
        }
        let outer = self.me.notices.current();
        let finish = || {
            self.finish();
            self.me.notices.restore(outer);
        };
        let block = || {
            let Request { want, options, .. } = self.request;
            self.me
                .post(Notice::of_acquire(want, options, self.patience));
            let got = self.block::<H>();
            finish();
            got
        };
        H::guarded(block, finish)
    }

    fn may_enter(&self, state: RwState) -> bool {
        let respects_reserve = match self.patience {
            Patience::Try => false,
            Patience::Until(_) => self.preference == Preference::Fair,
            Patience::Forever => true,
        };
        let is_reserved = state.has(RwFlag::Reserved) && respects_reserve && !self.has_slept.get();
        let is_alone = self.is_counted.get() && state.has_one_waiting_writer();
        let is_late = state.has(RwFlag::Handed)
            && self.deference.get() != 0
            && !is_alone
            && self.parity.get() != Some(!state.has(RwFlag::Odd));
        let is_new = !self.is_counted.get() && matches!(self.patience, Patience::Forever);
        let is_admitted = state.admits(self.mode, self.preference);
        match self.mode {
            Mode::Read => is_admitted || is_new && state.admits_newcomer(self.preference),
            Mode::Write => is_admitted && !is_reserved && !is_late,
        }
    }

    fn uncounted(&self, state: RwState) -> RwState {
        match self.is_counted.get() {
            true => state.without_waiter(self.mode),
            false => state,
        }
    }

    /// Says whether it got the lock.
    fn enter(&self) -> bool {
        let enter = |state| {
            self.may_enter(state)
                .then(|| self.uncounted(state).with_hold(self.mode))
        };
        let entered = self.word.update(self.preference, enter).is_some();
        if entered {
            self.is_counted.set(false);
        }
        entered
    }

    fn spin(&self) -> bool {
        self.me.lock_spin.should_spin() && {
            let entered = Backoff::FOR_LOCK.until(|| self.enter());
            self.me.lock_spin.note(entered);
            entered
        }
    }

    /// Counts the caller as a waiter, and gives the state to sleep on. `None` if it may enter.
    fn prepare_to_sleep(&self, since: Stamp) -> Option<RwState> {
        let (was_counted, mut is_counted) = (self.is_counted.get(), false);
        let reserves = self.mode == Mode::Write && self.has_slept.get() && since.is_overdue();
        let state = self.word.update(self.preference, |old| {
            let counted = if was_counted {
                Some(old)
            } else {
                old.with_waiter(self.mode)
            };
            is_counted = counted.is_some();
            let mut new = counted.unwrap_or(old);
            if self.mode == Mode::Write && !old.admits(Mode::Write, self.preference) {
                new = new.without(RwFlag::Called);
            }
            if reserves {
                new = new.with(RwFlag::Reserved);
            }
            (!self.may_enter(old)).then_some(new)
        })?;
        self.is_counted.set(is_counted);
        if !state.has(RwFlag::Handed) {
            self.deference.set(0);
        }
        self.parity.set(Some(state.has(RwFlag::Odd)));
        Some(state)
    }

    fn block<H: Host>(&self) -> Result<Got, AcquireError> {
        let (since, watch) = (Stamp::now(), Watch::new());
        if self.has_edge {
            self.me.begin_wait();
        }
        loop {
            if self.enter() {
                return Ok(Got::Hold);
            }
            let Some(state) = self.prepare_to_sleep(since) else {
                continue;
            };
            if self.has_edge {
                forest::add_edge(self.me, self.request, Frame::here(), H::HANDLERS_MAY_LOCK);
                if let Some(loan) = self.look(&watch) {
                    return Ok(Got::Loan(loan));
                }
            }
            let (wake, is_over) = self.sleep(state, &watch);
            self.drop_edge();
            self.note(wake);
            if is_over {
                return self
                    .enter()
                    .then_some(Got::Hold)
                    .ok_or(AcquireError::TimedOut);
            }
        }
    }

    fn note(&self, wake: Wake) {
        match wake {
            Wake::Woken => self.deference.set(0),
            Wake::TimedOut => self.deference.update(|left| left.saturating_sub(1)),
            Wake::Interrupted => return,
        }
        self.has_slept.set(true);
    }

    fn look(&self, watch: &Watch) -> Option<Fresh> {
        let finding = forest::look(self.me, self.request, Some(watch));
        match finding {
            Finding::Borrowed(loan) => return Some(loan),
            Finding::Stalled if self.mode == Mode::Write => {
                self.word
                    .update(self.preference, |state| Some(state.with(RwFlag::Watched)));
                if watch.is_overdue() {
                    forest::with(|forest| forest.hand_on(self.me, self.request));
                }
            }
            _ => {}
        }
        watch.note(&finding, self.me);
        None
    }

    /// Also says whether the deadline has passed.
    fn sleep(&self, state: RwState, watch: &Watch) -> (Wake, bool) {
        let is_unsure = !self.is_counted.get() || state.admits(self.mode, self.preference);
        self.me.sleeps.add_one();
        let limit = match self.patience.deadline() {
            Some(deadline) if is_unsure && !cfg!(loom) && deadline.left() > GRACE => {
                Limit::For(GRACE)
            }
            Some(deadline) => Limit::Until(deadline),
            None if is_unsure => Limit::For(GRACE),
            None => watch.interval().into(),
        };
        let time = match limit {
            Limit::For(time) => Some(time),
            Limit::Never | Limit::Until(_) => None,
        };
        let wake = watch.sleep(time, || self.word.sleep(self.mode, state, limit));
        (
            wake,
            wake == Wake::TimedOut && matches!(limit, Limit::Until(_)),
        )
    }

    /// A pinned waiter must not keep others waiting for it to take its turn.
    fn drop_edge(&self) {
        if self.has_edge {
            forest::leave(self.me, || self.withdraw());
        }
    }

    fn withdraw(&self) {
        if self.is_counted.get() {
            self.word
                .update(self.preference, |state| Some(self.uncounted(state)));
            self.is_counted.set(false);
        }
    }

    /// Also tidies up after a thread that is cancelled, or jumps out of a signal handler.
    fn finish(&self) {
        self.withdraw();
        self.drop_edge();
        if self.has_edge {
            self.me.end_wait();
        }
    }
}
