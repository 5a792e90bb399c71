//! The raw lock, its fast paths, and what can be asked of it.

use super::{AcquireError, Hold, Host, NotHeld, Options, Patience, Site, Threads};
use crate::annex;
use crate::forest::{Loan, LoanUse, SharedUse};
use crate::sys::atomic::{AtomicU8, AtomicU32, Ordering::Relaxed};
use crate::thread::Record;
use crate::word::{Flag, LockWord, State};

/// An inheritance lock of 16 bytes. All zeroes is a free lock, and a free lock may be copied.
///
/// It must never implement `lock_api::RawMutex`: a lender's `&mut T` would alias the borrower's.
#[repr(C)]
pub struct RawLock {
    pub(crate) word: LockWord,
    /// Would be padding. The API on top keeps its own state here.
    pub(crate) spare: [AtomicU8; 4],
    /// The owner's acquires beyond the first. A borrower counts its own in its loan.
    pub(super) depth: AtomicU32,
}

impl Default for RawLock {
    fn default() -> Self {
        Self::new()
    }
}

impl RawLock {
    /// The offset of four aligned bytes that the lock itself never reads or writes.
    pub const SPARE_OFFSET: usize = core::mem::offset_of!(Self, spare);

    /// A free lock.
    pub const fn new() -> Self {
        Self::with_spare([0; 4], State::FREE)
    }

    /// A free lock with priority inheritance. It keeps its last spare byte for itself.
    ///
    /// # Safety
    /// Whenever the lock is used, a [`Gate`](super::Gate) of its own must be `gate_offset` bytes from
    /// its start, at an exposed address. The distance must be a power of two.
    pub const unsafe fn with_priority(gate_offset: isize) -> Self {
        Self::with_spare(
            [0, 0, 0, annex::encode(gate_offset)],
            State::FREE.with(Flag::Priority),
        )
    }

    /// A free lock for [`Options::NUMA`], which it has in its first spare byte. It keeps the last one
    /// for itself.
    ///
    /// # Safety
    /// As for [`RawLock::with_priority`], with a boxed [`Queue`](crate::numa::Queue) for the gate.
    pub const unsafe fn with_numa_queue(box_offset: isize) -> Self {
        Self::with_spare(
            [Options::NUMA.0, 0, 0, annex::encode(box_offset)],
            State::FREE,
        )
    }

    pub(crate) const fn with_spare([a, b, c, d]: [u8; 4], state: State) -> Self {
        Self {
            word: LockWord::new(state),
            spare: [
                AtomicU8::new(a),
                AtomicU8::new(b),
                AtomicU8::new(c),
                AtomicU8::new(d),
            ],
            depth: AtomicU32::new(0),
        }
    }

    /// Acquires the lock, or borrows it if waiting would close a cycle.
    ///
    /// # Safety
    /// The lock must not be moved or freed while it is borrowed, or while it is held with
    /// [`Options::RELEASE_AT_EXIT`]. It must have a queue if `options` say so.
    #[inline(always)]
    pub unsafe fn acquire<H: Host>(
        &self,
        site: Site,
        options: Options,
        patience: Patience,
    ) -> Result<Hold, AcquireError> {
        // SAFETY: the caller's promise.
        unsafe {
            if self.acquire_quickly(site, options, patience.threads()) {
                return Ok(Hold::Owned);
            }
            self.acquire_slowly::<H>(site, options, patience)
        }
    }

    /// The first half of [`RawLock::acquire`]: one compare-and-swap and a push. If it fails, call
    /// [`RawLock::acquire_slowly`].
    ///
    /// # Safety
    /// As for [`RawLock::acquire`], and `threads` must be true.
    #[inline(always)]
    pub unsafe fn acquire_quickly(&self, site: Site, options: Options, threads: Threads) -> bool {
        let Some(me) = Record::current() else {
            return false;
        };
        if options.has(Options::RECURSIVE) {
            let state = self.word.load();
            if state.is_held_by(me.token()) {
                let may_have_proxy = options.has(Options::MOVABLE) && state.has(Flag::Detour);
                return !may_have_proxy && self.deepen(me).is_ok();
            }
        }
        let Some(slot) = me.stack.vacancy() else {
            return false;
        };
        if !self.word.take(me.token(), threads) {
            return false;
        }
        me.stack.fill(slot, self.address(), site, options);
        me.acquires.add_one();
        true
    }

    #[inline(always)]
    pub(super) fn deepen(&self, me: &Record) -> Result<Hold, AcquireError> {
        self.depth.store(deeper(self.depth.load(Relaxed))?, Relaxed);
        me.acquires.add_one();
        Ok(Hold::Owned)
    }

    /// Undoes one acquire. The lock is passed by address because its next owner may free it before
    /// this returns.
    ///
    /// # Safety
    /// `this` must point to a live lock. If a Rust guard holds it, only that guard may release it.
    #[inline(always)]
    pub unsafe fn release(this: *const Self, options: Options) -> Result<(), NotHeld> {
        // SAFETY: the caller's promise.
        unsafe {
            if Self::release_quickly(this, options, Threads::now()) {
                return Ok(());
            }
            Self::release_slowly(this, options)
        }
    }

    /// The first half of [`RawLock::release`]: one compare-and-swap and a pop. If it fails, call
    /// [`RawLock::release_slowly`].
    ///
    /// # Safety
    /// As for [`RawLock::release`], and `threads` must be true.
    #[inline(always)]
    pub unsafe fn release_quickly(this: *const Self, options: Options, threads: Threads) -> bool {
        let Some(me) = Record::current() else {
            return false;
        };
        // SAFETY: the caller's promise. The reference is not used once the lock is free.
        let lock = unsafe { &*this };
        if options.has(Options::RECURSIVE) && lock.is_nested() {
            return lock.word.load().is_held_by(me.token()) && lock.shallow();
        }
        let Some(slot) = me.stack.top_if(this.addr()) else {
            return false;
        };
        let released = lock.word.give_up(me.token(), threads);
        if released {
            me.stack.pop(slot);
        }
        released
    }

    /// Undoes one of the owner's nested acquires, if there is one.
    #[inline(always)]
    pub(super) fn shallow(&self) -> bool {
        let depth = self.depth.load(Relaxed).checked_sub(1);
        depth
            .map(|depth| self.depth.store(depth, Relaxed))
            .is_some()
    }

    /// The lock's address, by which stacks and queues know it.
    #[inline(always)]
    pub(super) fn address(&self) -> usize {
        core::ptr::from_ref(self).expose_provenance()
    }

    /// The lock whose word is at `address`.
    pub(super) fn at(address: usize) -> *const Self {
        core::ptr::with_exposed_provenance(address)
    }

    /// Whether some thread owns the lock.
    #[inline]
    pub fn is_locked(&self) -> bool {
        self.word.load().owner().is_some()
    }

    /// Whether the caller holds the lock as its owner, rather than as a borrower or not at all.
    #[inline]
    pub fn is_owned_by_caller(&self) -> bool {
        Record::current().is_some_and(|me| self.word.load().is_held_by(me.token()))
    }

    /// Whether the owner has acquired the lock more than once.
    #[inline]
    pub fn is_nested(&self) -> bool {
        self.depth.load(Relaxed) != 0
    }

    /// How many releases the caller owes: zero if it does not hold the lock.
    #[inline]
    pub fn holds(&self) -> u32 {
        if self.is_owned_by_caller() {
            return self.depth.load(Relaxed) + 1;
        }
        let loan = Record::current().and_then(|me| self.loan(me));
        loan.map_or(0, |loan| loan.depth + 1)
    }

    /// Whether another thread may have used the lock since the caller acquired it or last asked.
    pub fn take_was_lent(&self) -> Result<bool, NotHeld> {
        let me = Record::current().ok_or(NotHeld)?;
        let state = self.word.load();
        if state.is_held_by(me.token()) {
            let lent = state.has(Flag::Lent);
            if lent {
                self.word
                    .mark(me.token(), |state| state.without(Flag::Lent));
            }
            return Ok(lent);
        }
        let lent = self.loan(me).ok_or(NotHeld)?.lent;
        if lent {
            self.change_loan(me, |loan| loan.lent = false);
        }
        Ok(lent)
    }

    /// Whether the lock was lent since its owner last asked, or the caller has a loan of any lock.
    pub fn is_lent_or_caller_borrows(&self) -> bool {
        self.word.load().has(Flag::Lent) || Record::current().is_some_and(|me| !me.loans.is_empty())
    }

    /// Makes [`RawLock::acquire_quickly`] fail for the lock's next owner.
    pub fn detour_next_owner(&self) {
        if let Some(owner) = self.word.load().owner() {
            self.word.mark(owner, |state| state.with(Flag::Detour));
        }
    }

    /// Makes the next [`RawLock::take_was_lent`] of the caller, which holds the lock, say yes.
    pub(crate) fn set_was_lent(&self) {
        let Some(me) = Record::current() else { return };
        if self
            .word
            .mark(me.token(), |state| state.with(Flag::Lent))
            .is_none()
        {
            self.change_loan(me, |loan| loan.lent = true);
        }
    }

    /// Sets how many releases the caller, which holds the lock, owes. It must be at least one.
    ///
    /// # Safety
    /// No Rust guard may hold the lock.
    pub unsafe fn set_holds(&self, holds: u32) {
        let depth = holds.saturating_sub(1);
        match Record::current() {
            _ if self.is_owned_by_caller() => self.depth.store(depth, Relaxed),
            Some(me) if self.holds() != holds => self.change_loan(me, |loan| loan.depth = depth),
            _ => {}
        }
    }

    /// [`RawLock::set_holds`] for any lock. A rescued relock nests one that is not recursive.
    ///
    /// # Safety
    /// As for [`RawLock::set_holds`].
    pub(super) unsafe fn restore_holds(&self, holds: u32, options: Options) {
        // SAFETY: the caller's promise.
        unsafe { self.set_holds(holds) };
        if let Some(me) =
            Record::current().filter(|_| holds > 1 && !options.has(Options::RECURSIVE))
        {
            // Its quick release would not look at the depth.
            self.word.mark(me.token(), |state| state.with(Flag::Pinned));
        }
    }

    /// The caller's use of its loan of this lock.
    pub(super) fn loan(&self, me: &Record) -> Option<LoanUse> {
        Loan::use_of(me, &self.word).map(SharedUse::get)
    }

    pub(super) fn change_loan(&self, me: &Record, change: impl Fn(&mut LoanUse)) {
        if let Some(used) = Loan::use_of(me, &self.word) {
            used.update(change);
        }
    }
}

/// One more than `depth`, as long as the count of holds still fits in 32 bits.
#[inline(always)]
pub(super) fn deeper(depth: u32) -> Result<u32, AcquireError> {
    if depth < u32::MAX - 1 {
        Ok(depth + 1)
    } else {
        Err(AcquireError::TooDeep)
    }
}
