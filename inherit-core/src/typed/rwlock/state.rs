//! The part of a reader-writer lock that must not move.
//!
//! The runtime reaches a held lock by its address: to return a loan, or to take it again after a
//! wait. Safe code may forget a guard and then move or drop its lock. So this part is on the heap,
//! and is leaked if the lock is dropped while it is in use.

use core::ptr;

use crate::raw::lending::RwAside;
use crate::raw::{
    AcquireError, Mode, Native, Options, Patience, Preference, RawRwLock, Site, Threads,
};
use crate::sys::atomic::{AtomicPtr, Ordering::*};
use crate::typed::borrow::{Census, Ledger};

const OPTIONS: Options = Options::PLAIN;
const PREFERENCE: Preference = Preference::Fair;

/// Aligned so that the two words that every reader changes share a cache line.
#[repr(align(32))]
pub(super) struct State {
    raw: RawRwLock,
    census: Census,
}

impl State {
    #[inline(always)]
    #[track_caller]
    pub(super) fn acquire(
        &self,
        mode: Mode,
        patience: impl FnOnce() -> Patience,
    ) -> Result<(), AcquireError> {
        let (raw, site) = (&self.raw, Site::here());
        // SAFETY: `LazyState` keeps the lock in place while it is in use.
        unsafe {
            if !raw.acquire_quickly(mode, site, OPTIONS, PREFERENCE, Threads::Many) {
                raw.acquire_slowly::<Native>(mode, site, OPTIONS, PREFERENCE, patience())?;
            }
        }
        Ok(())
    }

    /// Does nothing if the caller's exit has returned its loan already.
    #[inline(always)]
    pub(super) fn release(&self, mode: Mode) {
        // SAFETY: the lock is live. The census protects the data, whichever hold this ends.
        unsafe {
            if !RawRwLock::release_quickly(&self.raw, Some(mode), Threads::Many) {
                let _ = RawRwLock::release_slowly(&self.raw, Some(mode), OPTIONS, PREFERENCE);
            }
        }
    }

    pub(super) fn downgrade(&self) {
        self.raw.downgrade();
    }

    pub(super) fn is_locked(&self) -> bool {
        self.raw.is_locked()
    }

    pub(super) fn is_written(&self) -> bool {
        self.raw.is_written()
    }

    pub(super) fn holds(&self) -> usize {
        self.raw.holds()
    }

    /// # Safety
    /// No guard of the caller's for this lock may be used until [`State::take_back`].
    pub(super) unsafe fn set_aside(&self) -> Option<RwAside> {
        // SAFETY: the caller's promise.
        unsafe { self.raw.set_aside(OPTIONS) }
    }

    pub(super) fn take_back(&self, aside: RwAside) {
        // SAFETY: as in `acquire`.
        unsafe { self.raw.take_back::<Native>(aside, OPTIONS) };
    }

    pub(super) fn take_was_lent(&self) -> bool {
        self.raw.take_was_lent().unwrap_or(true)
    }

    pub(super) fn address(&self) -> usize {
        ptr::from_ref(&self.raw).addr()
    }

    #[inline(always)]
    pub(super) fn ledger(&self) -> Ledger<'_> {
        Ledger::Census(&self.census)
    }
}

/// A [`State`] that is allocated at its first use, so that a lock can be made in a constant.
pub(super) struct LazyState(AtomicPtr<State>);

impl LazyState {
    pub(super) const fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    #[inline(always)]
    pub(super) fn get(&self) -> &State {
        // Partner: the exchange in `allocate`.
        let mut state = self.0.load(Acquire);
        if state.is_null() {
            state = self.allocate();
        }
        // SAFETY: only `drop` frees a published state.
        unsafe { &*state }
    }

    /// `None` if the lock has never been used.
    pub(super) fn if_used(&self) -> Option<&State> {
        // SAFETY: as in `get`.
        unsafe { self.0.load(Acquire).as_ref() }
    }

    /// Racing threads each allocate, so that none waits where the forest cannot see it.
    #[cold]
    fn allocate(&self) -> *mut State {
        let new = Box::into_raw(Box::new(State {
            raw: RawRwLock::new(),
            census: Census::new(),
        }));
        match self
            .0
            .compare_exchange(ptr::null_mut(), new, AcqRel, Acquire)
        {
            Ok(_) => new,
            Err(winner) => {
                // SAFETY: it came from a box, and was never published.
                drop(unsafe { Box::from_raw(new) });
                winner
            }
        }
    }
}

impl Drop for LazyState {
    fn drop(&mut self) {
        let state = self.0.load(Acquire);
        // SAFETY: it came from a box. No guard is left, and the runtime has no hold to act on.
        unsafe {
            if state.as_ref().is_some_and(|state| !state.raw.is_in_use()) {
                drop(Box::from_raw(state));
            }
        }
    }
}
