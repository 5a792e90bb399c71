//! Acquiring a lock with priority inheritance.
//!
//! Such a lock has a [`Gate`] as its annex, and its owner is whoever is inside: a thread enters the
//! gate and then writes its token into the word, and a release goes the other way round. So the forest
//! sees an ordinary lock, and the kernel sees every waiter but the one that would close a cycle.
//!
//! A loan needs nothing more. A waiter for the lent lock raises the lender, which waits in the kernel
//! and so raises the threads on its path, up to the borrower. A conveyor keeps its gate shut for as
//! long as its release is deferred.

use super::blocked::with_notice;
use super::{AcquireError, Hold, Host, Patience, RawLock};
use crate::annex;
use crate::forest::{self, Finding, Fresh, Watch};
use crate::frame::Frame;
use crate::sys::atomic::Ordering::{Acquire, Relaxed};
use crate::sys::clock::Deadline;
use crate::sys::futex::Wake;
use crate::sys::gate::{Gate, Passage};
use crate::thread::{Notice, Record};
use crate::want::Request;
use crate::word::{Flag, State};

impl RawLock {
    /// Turns a lock from [`RawLock::new`] into one from [`RawLock::with_priority`]. Threads may race
    /// to do so.
    ///
    /// # Safety
    /// As for [`RawLock::with_priority`]. Every use of the lock must come after a call of this.
    pub unsafe fn enable_priority(&self, gate_offset: isize) {
        self.spare[3].store(annex::encode(gate_offset), Relaxed);
        // The flag is for good, so only the first of these finds a word without it.
        self.word
            .replace(State::FREE, State::FREE.with(Flag::Priority), Relaxed);
    }

    /// The gate of a lock with priority inheritance.
    pub(super) fn gate(&self) -> Option<&Gate> {
        // SAFETY: the promise made to `with_priority`.
        (self.word.load().has(Flag::Priority)).then(|| unsafe { &*annex::of(&self.word) })
    }

    /// Acquires a lock that the caller does not own.
    #[inline(never)]
    pub(super) fn acquire_through<H: Host>(
        &self,
        gate: &Gate,
        me: &'static Record,
        request: Request,
        patience: Patience,
    ) -> Result<Hold, AcquireError> {
        forest::inherit_priority();
        me.refresh();
        if gate.try_enter(me.thread_id()) && self.become_owner(gate, me) {
            return Ok(Hold::Owned);
        }
        let wait = || match patience {
            Patience::Try => Err(AcquireError::Busy),
            Patience::Forever if !me.waiting.get() => {
                Ok(self.wait_with_edge::<H>(gate, me, request))
            }
            _ => self
                .wait_until(gate, me, patience.deadline())
                .map(|()| None),
        };
        let notice = Notice::of_acquire(request.want, request.options, patience);
        let wait = || with_notice::<H, _>(me, notice, wait);
        let loan = match forest::borrow_at_once(me, request, patience) {
            Some(loan) => Some(loan),
            None => H::blocking(self, request.options, wait)?,
        };
        Ok(loan.map_or(Hold::Owned, |loan| {
            loan.announce(me);
            Hold::Borrowed
        }))
    }

    /// For the thread inside the gate, which leaves it again if the word has an owner. The kernel lets
    /// a thread in if the id in the gate has died: after a forgotten guard, or after a fork.
    fn become_owner(&self, gate: &Gate, me: &Record) -> bool {
        let mine = State::owned_by(me.token()).with(Flag::Priority);
        let state = self.word.load();
        let is_mine = state.owner().is_none() && self.word.replace(state, mine, Acquire);
        if !is_mine {
            // SAFETY: the caller has entered it.
            unsafe { Gate::leave(gate) };
        }
        is_mine
    }

    fn wait_until(
        &self,
        gate: &Gate,
        me: &Record,
        deadline: Option<Deadline>,
    ) -> Result<(), AcquireError> {
        me.sleeps.add_one();
        loop {
            match gate.enter(deadline) {
                Passage::Entered if self.become_owner(gate, me) => return Ok(()),
                Passage::Entered if Gate::nap(deadline) == Passage::Refused => {}
                Passage::Entered | Passage::TimedOut => return Err(AcquireError::TimedOut),
                Passage::Refused => {}
            }
        }
    }

    /// Gives the loan, if the wait ends in one.
    fn wait_with_edge<H: Host>(
        &self,
        gate: &Gate,
        me: &'static Record,
        request: Request,
    ) -> Option<Fresh> {
        me.begin_wait();
        forest::add_edge(me, request, Frame::here(), H::HANDLERS_MAY_LOCK);
        let watch = Watch::new();
        let mut must_look = true;
        let loan = loop {
            if must_look {
                let finding = forest::look(me, request, Some(&watch));
                if let Finding::Borrowed(loan) = finding {
                    break Some(loan);
                }
                watch.note(&finding, me);
            }
            // Even a stalled waiter goes to the kernel: the thread that it raises may be the one that
            // is about to break the cycle.
            let slice = watch.slice(me);
            let wait = || match self.wait_until(gate, me, Some(Deadline::after(slice))) {
                Ok(()) => Wake::Woken,
                Err(_) => Wake::TimedOut,
            };
            if watch.sleep(Some(slice), wait) == Wake::Woken {
                break None;
            }
            must_look = watch.interval().is_some() || me.edge.is_nudged();
        };
        forest::leave(me, || ());
        me.end_wait();
        loan
    }
}
