//! Giving up a lock whole for a while, and knowing afterwards whether another thread has used it.
//!
//! A lock that nobody waits for is left free with the thread's mark in its word. Every acquire writes
//! a new word, so if the mark is still there, there was none.

use super::{Host, Options, Patience, RawLock, Site};
use crate::sys::atomic::Ordering::{Acquire, Release};
use crate::sys::gate::Gate;
use crate::thread::Record;
use crate::word::{Flag, State};

/// What a thread had of a lock that it has set aside.
#[derive(Clone, Copy)]
#[must_use]
pub struct Aside {
    pub(super) holds: u32,
    pub(super) site: Site,
    was_lent: bool,
    mark: Option<State>,
}

impl Aside {
    /// For a lock that was simply released, and so will count as lent.
    pub(super) fn of_released(holds: u32, site: Site) -> Self {
        Self {
            holds,
            site,
            was_lent: true,
            mark: None,
        }
    }
}

impl RawLock {
    /// Undoes all of the caller's acquires. `None` if it does not hold the lock.
    ///
    /// # Safety
    /// The lock must stay in place, and no guard of it be used, until [`RawLock::take_back`].
    pub unsafe fn set_aside(&self, options: Options) -> Option<Aside> {
        let me = Record::current()?;
        let mut aside = Aside {
            holds: self.holds(),
            site: me.stack.site_of(self.address()).unwrap_or_default(),
            was_lent: self.take_was_lent().ok()?,
            mark: None,
        };
        // SAFETY: the caller's promise.
        unsafe { self.set_holds(1) };
        let (state, gate) = (self.word.load(), self.gate());
        let mark = state.set_aside_by(me.token());
        aside.mark = mark.filter(|&mark| self.word.replace(state, mark, Release));
        // SAFETY: the caller's promise, and an owner is inside its lock's gate.
        unsafe {
            if aside.mark.is_none() {
                let _ = Self::release(self, options);
                return Some(aside);
            }
            me.stack.remove(self.address());
            gate.inspect(|gate| Gate::leave(*gate));
        }
        if state.has(Flag::Sleepers) {
            self.word.futex().wake_one();
        }
        Some(aside)
    }

    /// Acquires the lock again, as often as before. It counts as lent unless nobody has touched it.
    /// Fails only if the loan callback has kept a hold of a lock that is not recursive.
    ///
    /// # Safety
    /// As for [`RawLock::acquire`], and `aside` must be the caller's, for this lock.
    pub unsafe fn take_back<H: Host>(&self, aside: Aside, options: Options) -> bool {
        // SAFETY: the caller's promise.
        unsafe {
            if self.take_back_untouched(aside, options) {
                return true;
            }
            if (self.acquire::<H>(aside.site, options, Patience::Forever)).is_err() {
                return false;
            }
            // The loan callback may have added holds of its own.
            self.set_holds((self.holds() - 1).saturating_add(aside.holds));
        }
        self.set_was_lent();
        true
    }

    /// [`RawLock::take_back`], if nobody has touched the lock.
    ///
    /// # Safety
    /// As for [`RawLock::take_back`].
    pub(super) unsafe fn take_back_untouched(&self, aside: Aside, options: Options) -> bool {
        let is_untouched = aside
            .mark
            .is_some_and(|mark| self.take_marked(mark, aside.site, options));
        if is_untouched {
            // SAFETY: the caller's promise.
            unsafe { self.set_holds(aside.holds) };
            if aside.was_lent {
                self.set_was_lent();
            }
        }
        is_untouched
    }

    fn take_marked(&self, mark: State, site: Site, options: Options) -> bool {
        let Some(me) = Record::current() else {
            return false;
        };
        let gate = self.gate();
        me.refresh();
        if gate.is_some_and(|gate| !gate.try_enter(me.thread_id())) {
            return false;
        }
        let mine = State::owned_by(me.token()).with_if(Flag::Priority, gate.is_some());
        let is_mine = self.word.replace(mark, mine, Acquire);
        if is_mine {
            me.stack.push(self.address(), site, options);
            me.acquires.add_one();
        } else if let Some(gate) = gate {
            // SAFETY: the caller has just entered it.
            unsafe { Gate::leave(gate) };
        }
        is_mine
    }
}
