//! What a waiter does about a cycle that it is on: borrow, have another waiter borrow, or watch.

use core::cell::Cell;
use core::time::Duration;

use super::blockers::{View, may_have_strangers};
use super::search::Step;
use super::{Forest, Fresh, Hang, Loan};
use crate::rw_word::RwFlag;
use crate::sys::atomic::{AtomicBool, Ordering::Relaxed};
use crate::thread::{Record, table};
use crate::want::{Access, Request, Role, Target};

/// What a look has found.
#[must_use]
pub(crate) enum Finding {
    /// The caller is on no cycle.
    Clear,
    /// It is on a cycle that it cannot break yet, and must [`Watch`].
    Stalled,
    Borrowed(Fresh),
    /// It is on a cycle with no lock to lend. The cycle is pinned until it is announced.
    Stuck(Fresh),
}

impl Forest {
    /// Looks for a cycle through the caller, and borrows what it wants if it can.
    pub(crate) fn look(&self, me: &'static Record, request: Request) -> Finding {
        let view = self.view(me, request.want);
        let Some(cycle) = view.way_from(me) else {
            return Finding::Clear;
        };
        if !request.want.access.can_borrow() {
            return view.without_borrowing(cycle, request);
        }
        // A reader that only has to overtake the caller breaks the cycle without sharing anything.
        let reader = cycle
            .clone()
            .last()
            .filter(|last| view.could_overtake(*last));
        if let Some(last) = reader {
            view.nudge(last.waiter);
        }
        if reader.is_some() || me.edge.is_pinned() {
            return Finding::Stalled;
        }
        let mut draft = view.draft(request, Hang::Cycle, cycle);
        match view
            .reach_all_holders(&draft)
            .and_then(|known| view.commit(&mut draft, known))
        {
            Some(loan) => Finding::Borrowed(loan),
            None => {
                self.discard(me, &draft);
                Finding::Stalled
            }
        }
    }

    /// For a writer that a running reader has stalled for long. That reader may be waiting for
    /// another thread of the cycle, in a way that the forest cannot see.
    pub(crate) fn hand_on(&self, me: &'static Record, request: Request) {
        let view = self.view(me, request.want);
        if let Some(cycle) = view.way_from(me) {
            view.nudge_last_borrower(cycle);
        }
    }

    /// Borrows an inheritance lock whose owner sleeps until it is signalled, and has not lent it.
    pub(crate) fn borrow_from_sleeper(
        &self,
        me: &'static Record,
        request: Request,
    ) -> Option<Fresh> {
        let view = self.view(me, request.want);
        let (blocker, link) = view.next_blocker(me, &Cell::new(0))?;
        let sleeps = link.is_firm && blocker.edge.want().access == Access::Condition;
        if !sleeps || me.edge.is_pinned() {
            return None;
        }
        let step = Step {
            waiter: me,
            link,
            blocker,
        };
        let mut draft = view.draft(request, Hang::OwnerInCondition, [step].into_iter());
        view.note_lender(&draft, blocker);
        view.commit(&mut draft, 1).or_else(|| {
            self.discard(me, &draft);
            None
        })
    }
}

impl View<'_> {
    /// For a caller that cannot borrow: the last waiter for a lock on its cycle does.
    #[inline(never)]
    fn without_borrowing(
        self,
        cycle: impl Iterator<Item = Step> + Clone,
        request: Request,
    ) -> Finding {
        if self.nudge_last_borrower(cycle.clone()) {
            return Finding::Stalled;
        }
        let draft = self.draft(request, Hang::Stuck, cycle);
        draft.hops(self.me).for_each(|hop| hop.thread.edge.pin());
        self.me.stuck.set(draft);
        Finding::Stuck(Fresh::Stuck)
    }

    /// Says whether any other thread of the cycle waits for a lock.
    fn nudge_last_borrower(self, cycle: impl Iterator<Item = Step> + Clone) -> bool {
        let waiters = cycle.skip(1).map(|step| step.waiter);
        let mut for_locks = waiters.filter(|waiter| self.want_of(waiter).access.can_borrow());
        if let Some(last) = for_locks
            .clone()
            .filter(|waiter| !waiter.edge.is_pinned())
            .last()
        {
            self.nudge(last);
        }
        for_locks.next().is_some()
    }

    fn could_overtake(self, step: Step) -> bool {
        let is_written = || matches!(self.target_of(step.waiter), Target::RwLock(word, _) if word.load().has(RwFlag::Written));
        step.link.role == Role::QueuedWriter && !step.waiter.edge.is_pinned() && !is_written()
    }

    /// Asks `waiter` to look. One that is just falling asleep may miss that, so the caller watches
    /// and asks again. A waiter at a gate or for a foreign lock cannot be woken, and looks at intervals.
    fn nudge(self, waiter: &Record) {
        waiter.edge.nudge();
        match self.target_of(waiter) {
            Target::Lock(lock) => {
                lock.futex().wake_all();
                waiter.place.wake();
            }
            Target::RwLock(word, mode) => word.futex(mode).wake_all(),
            _ => {}
        }
    }

    /// Adds to `draft` a way to the caller from each blocked thread whose hold conflicts with the
    /// request. Gives the number of those holds and the caller's own, or `None` if one has no way.
    #[inline(never)]
    fn reach_all_holders(self, draft: &Loan) -> Option<u32> {
        let mut known = 0;
        let reach = |thread: &'static Record| {
            let holds = self.conflicts(self.me, thread);
            known += holds;
            if holds != 0 && !self.is_me(thread) && !self.note_lender(draft, thread) {
                let first = Step {
                    waiter: self.me,
                    link: self.link(self.me, thread)?,
                    blocker: thread,
                };
                self.add_hops(draft, core::iter::once(first).chain(self.way_from(thread)?));
                self.note_lender(draft, thread);
            }
            Some(())
        };
        if may_have_strangers(self.target_of(self.me)) {
            table::all()
                .filter(|thread| self.hold_still(thread))
                .try_for_each(reach)?;
        } else {
            draft
                .hops(self.me)
                .map(|hop| hop.thread)
                .take(1)
                .try_for_each(reach)?;
        }
        Some(known)
    }
}

/// A waiter's duty to look again, at growing intervals. Only a program that has deadlocked has it.
///
/// - A stalled waiter has closed a cycle, so no other thread need know of that cycle.
/// - A thread that is pinned through a loose link may get its lock, and so gain waiters without
///   adding an edge. Any cycle that this closes runs through the borrower.
#[derive(Default)]
pub(crate) struct Watch {
    interval: Cell<Option<Duration>>,
    /// The sum of the intervals so far. Sleeps that are cut short make it too high.
    total: Cell<Duration>,
}

impl Watch {
    const FIRST: Duration = Duration::from_micros(100);
    const LONGEST: Duration = Duration::from_millis(50);
    /// How long a waiter that cannot be woken sleeps before it looks whether it was nudged. Each time
    /// costs it its place among waiters of its priority, so that is rare until one was nudged.
    pub(crate) const SLICE: Duration = Duration::from_secs(1);
    const SLICE_ONCE_NUDGED: Duration = Duration::from_millis(2);
    const OVERDUE: Duration = Duration::from_secs(1);

    pub(crate) fn new() -> Self {
        Self::default()
    }

    /// Takes note of a look that did not end the wait.
    pub(crate) fn note(&self, finding: &Finding, me: &Record) {
        let is_loose = || me.hops.items().iter().any(|hop| hop.get().is_loose());
        let watches = matches!(finding, Finding::Stalled) || is_loose();
        let next = |last: Duration| Self::LONGEST.min(2 * last);
        self.interval
            .set(watches.then(|| self.interval.get().map_or(Self::FIRST, next)));
        let total = self.interval.get().map(|next| self.total.get() + next);
        self.total.set(total.unwrap_or_default());
    }

    /// [`Watch::interval`] for a waiter that a nudge cannot wake.
    pub(crate) fn slice(&self, me: &Record) -> Duration {
        static EVER_NUDGED: AtomicBool = AtomicBool::new(false);
        if me.edge.take_nudge() {
            EVER_NUDGED.store(true, Relaxed);
        }
        self.interval().unwrap_or(match EVER_NUDGED.load(Relaxed) {
            true => Self::SLICE_ONCE_NUDGED,
            false => Self::SLICE,
        })
    }

    pub(crate) fn is_overdue(&self) -> bool {
        self.total.get() > Self::OVERDUE
    }

    /// How long the waiter may sleep before it looks again.
    pub(crate) fn interval(&self) -> Option<Duration> {
        self.interval.get()
    }
}
