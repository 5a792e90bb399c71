//! What a waiter does about a cycle that it is on: borrow, have another waiter borrow, or watch.

use core::cell::Cell;

use super::blockers::{View, may_have_strangers};
use super::proof::Judgement;
use super::search::Step;
use super::{Forest, Fresh, Hang, Loan, Watch};
use crate::rw_word::RwFlag;
use crate::thread::{Edge, Record, table};
use crate::want::{Access, Request, Role, Target};

/// What a look has found.
#[must_use]
pub(crate) enum Finding {
    /// The caller is on no cycle.
    Clear,
    /// It is on a cycle that it cannot break yet, and must [`Watch`].
    Stalled,
    /// It is on a cycle that is no proof of a deadlock yet, and must [`Watch`].
    Unproven,
    /// The same, and a report is due. The cycle is pinned until it is announced.
    Suspected(Fresh),
    Borrowed(Fresh),
    /// It is on a cycle with no lock to lend. The cycle is pinned until it is announced.
    Stuck(Fresh),
}

impl Forest {
    /// Looks for a cycle through the caller, and borrows what it wants if it can. A try or timed
    /// acquire has no `watch`.
    pub(crate) fn look(
        &self,
        me: &'static Record,
        request: Request,
        watch: Option<&Watch>,
    ) -> Finding {
        self.forget_ended_loans(me);
        if watch.is_none() && me.loans.is_empty() {
            return Finding::Clear;
        }
        if watch.is_some() && me.edge.first_search.get().is_none() {
            me.edge.first_search.set(Some(self.next_serial()));
        }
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
        let Some(mut draft) = view.draft(request, Hang::Cycle, cycle) else {
            return Finding::Stalled;
        };
        let finding = match view.reach_all_holders(&draft) {
            Some(_) if watch.is_some() && view.has_later_upgrader(&draft) => Finding::Stalled,
            Some(known) => view.lend_if_due(&mut draft, known, watch),
            None => Finding::Stalled,
        };
        if matches!(finding, Finding::Stalled | Finding::Unproven) {
            self.discard(me, &draft);
        }
        finding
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
        let mut draft = view.draft(request, Hang::OwnerInCondition, [step].into_iter())?;
        view.note_lender(&draft, blocker);
        view.commit(&mut draft, 1).or_else(|| {
            self.discard(me, &draft);
            None
        })
    }
}

impl View<'_> {
    fn lend_if_due(self, draft: &mut Loan, known: u32, watch: Option<&Watch>) -> Finding {
        let judgement = self.judge(draft, watch);
        if matches!(judgement, Judgement::Report | Judgement::Rescue) {
            draft.hang = Hang::UnknownOwner;
        }
        match judgement {
            Judgement::Wait => Finding::Unproven,
            Judgement::Report => Finding::Suspected(self.pin_for_report(draft)),
            Judgement::Lend | Judgement::Rescue => self
                .commit(draft, known)
                .map_or(Finding::Stalled, Finding::Borrowed),
        }
    }

    /// Whether a lender asked to write the same lock after the caller did. Of readers that upgrade, the
    /// last writes first. It can borrow whenever the caller can, and it watches, as every upgrader does.
    fn has_later_upgrader(self, draft: &Loan) -> bool {
        let mine = self.me.edge.first_search.get();
        let is_later = |edge: &Edge| {
            edge.want().is(self.want.address, Access::Write)
                && !edge.is_pinned()
                && edge.first_search.get().is_none_or(|its| Some(its) > mine)
        };
        self.want.access == Access::Write
            && self.reads(self.me)
            && (draft.hops(self.me)).any(|hop| is_later(&hop.thread.edge) && self.reads(hop.thread))
    }

    fn pin_for_report(self, draft: &Loan) -> Fresh {
        draft.hops(self.me).for_each(|hop| hop.thread.edge.pin());
        self.me.stuck.set(*draft);
        Fresh::Stuck
    }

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
        draft.map_or(Finding::Stalled, |draft| {
            Finding::Stuck(self.pin_for_report(&draft))
        })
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
        if waiter.edge.is_timing() {
            return;
        }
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
                self.add_hops(draft, core::iter::once(first).chain(self.way_from(thread)?))?;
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
