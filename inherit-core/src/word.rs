//! The lock word.
//!
//! ```text
//!   63  62     44 43                 8 7      0
//! [ flag | stamp  |   owner's token    | flags  ]      the futex is the low half
//! ```
//!
//! | Owner | Flags              | Meaning                                                          |
//! |-------|--------------------|------------------------------------------------------------------|
//! | none  | none               | Free. A woken sleeper may be on its way, carrying the baton.     |
//! | none  | `OFFERED`          | Kept for an overdue sleeper that was just woken.                 |
//! | none  | `OFFERED SLEEPERS` | The same, and a newcomer sleeps out the offer.                   |
//! | some  | none               | Held. Only this state is released by one compare-and-swap.       |
//! | some  | `SLEEPERS`         | The release wakes a sleeper. The stamp says since when one waits. |
//! | some  | `QUEUED`           | The release makes the head of the queue the owner.               |
//! | some  | `PINNED`           | The release asks the forest whether a loan depends on the lock.  |
//! | some  | `PINNED FLAGGED`   | The release flag: released as soon as no loan depends on it.     |
//! | some  | `LENT`             | Lent since the owner last asked.                                 |
//! | some  | `OFFER_TAKEN`      | The owner took it from an offer, perhaps not meant for it.       |
//! | any   | `DETOUR`           | The next acquire takes the slow path. A release keeps this flag. |
//! | none  | `DETOUR`, a stamp  | Free, and set aside by the thread whose index is in the stamp.    |
//! | any   | `PRIORITY`         | For good: its waiters are at its gate, which its owner is inside. |
//!
//! The flags of an owned lock combine freely. `SLEEPERS`, `QUEUED` and `PINNED` are hints that may
//! be set without cause, which costs a slow release. `SLEEPERS` may be clear while threads sleep only
//! if a woken one has *the baton*: the duty to set it again, or to wake another.

use crate::layout::format;
use crate::sys::atomic::{AtomicU64, Ordering, Ordering::*, Threads};
use crate::sys::clock::Stamp;
use crate::sys::futex::{Futex, Limit, Wake};
use crate::thread::Token;

/// One flag of the word.
#[derive(Clone, Copy)]
#[repr(u64)]
pub(crate) enum Flag {
    Sleepers = 1,
    Queued = 1 << 1,
    Offered = 1 << 2,
    Pinned = 1 << 3,
    Flagged = 1 << 4,
    Lent = 1 << 5,
    Detour = 1 << 6,
    OfferTaken = 1 << 7,
    Priority = 1 << 63,
}

const STAMP_SHIFT: u32 = Token::END;
const _: () = assert!(STAMP_SHIFT + Stamp::BITS == u64::BITS - 1);
const STAMP_MASK: u64 = ((1 << Stamp::BITS) - 1) << STAMP_SHIFT;

/// A value of the word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct State(u64);

impl State {
    pub(crate) const FREE: Self = Self(0);

    #[inline(always)]
    pub(crate) fn owned_by(owner: Token) -> Self {
        Self(owner.0)
    }

    #[inline(always)]
    pub(crate) fn owner(self) -> Option<Token> {
        (self.0 & Token::MASK != 0).then_some(Token(self.0 & Token::MASK))
    }

    #[inline(always)]
    pub(crate) fn is_owned_by(self, thread: Token) -> bool {
        self.0 & Token::MASK == thread.0
    }

    /// Whether `thread` owns the lock and has not released it.
    #[inline(always)]
    pub(crate) fn is_held_by(self, thread: Token) -> bool {
        self.0 & (Token::MASK | Flag::Flagged as u64) == thread.0
    }

    #[inline(always)]
    pub(crate) fn has(self, flag: Flag) -> bool {
        self.0 & flag as u64 != 0
    }

    pub(crate) const fn with(self, flag: Flag) -> Self {
        Self(self.0 | flag as u64)
    }

    pub(crate) fn with_if(self, flag: Flag, wanted: bool) -> Self {
        if wanted { self.with(flag) } else { self }
    }

    /// What to add to the word when it is taken from the ownerless state `before`.
    pub(crate) fn taken_from(self, before: Self) -> Self {
        self.with_if(Flag::OfferTaken, before.has(Flag::Offered))
    }

    /// The free state with `owner`'s mark. `None` if the release has more to do than to leave that
    /// and pass on the baton, or the mark does not fit.
    pub(crate) fn set_aside_by(self, owner: Token) -> Option<Self> {
        let rest = self
            .without(Flag::Priority)
            .without(Flag::OfferTaken)
            .without(Flag::Sleepers);
        let mark = u64::from(owner.index()) << STAMP_SHIFT;
        let marked = Self(mark)
            .with(Flag::Detour)
            .with_if(Flag::Priority, self.has(Flag::Priority));
        (rest == Self::owned_by(owner) && mark & !STAMP_MASK == 0).then_some(marked)
    }

    /// The same waiters, under a new owner that no loan depends on.
    pub(crate) fn taken_over_by(self, owner: Token) -> Self {
        let state = Self(self.0 & !Token::MASK | owner.0);
        state
            .without(Flag::Pinned)
            .without(Flag::Flagged)
            .without(Flag::Lent)
    }

    pub(crate) fn without(self, flag: Flag) -> Self {
        Self(self.0 & !(flag as u64))
    }

    pub(crate) fn stamp(self) -> Option<Stamp> {
        Some(Stamp(((self.0 & STAMP_MASK) >> STAMP_SHIFT) as u32)).filter(|stamp| stamp.0 != 0)
    }

    /// Adds a sleeper that has waited since `since`. An earlier sleeper's stamp stays.
    pub(crate) fn with_sleeper(self, since: Stamp) -> Self {
        let stamp = self.stamp().unwrap_or(since);
        Self(self.0 | u64::from(stamp.0) << STAMP_SHIFT).with(Flag::Sleepers)
    }

    pub(crate) fn without_stamp(self) -> Self {
        Self(self.0 & !STAMP_MASK)
    }
}

#[repr(transparent)]
pub(crate) struct LockWord(AtomicU64);

impl LockWord {
    pub(crate) const LAYOUT: format::Lock = format::Lock {
        token: Token::MASK,
        index: Token::INDEX_MASK,
        pinned: Flag::Pinned as u64,
    };

    pub(crate) const fn new(state: State) -> Self {
        Self(AtomicU64::new(state.0))
    }

    #[inline(always)]
    pub(crate) fn address(&self) -> usize {
        core::ptr::from_ref(self).expose_provenance()
    }

    #[inline(always)]
    pub(crate) fn load(&self) -> State {
        State(self.0.load(Relaxed))
    }

    /// For a caller that goes on to free the lock if it has no owner. Partner: every release.
    #[inline]
    pub(crate) fn load_acquire(&self) -> State {
        State(self.0.load(Acquire))
    }

    /// Takes a free lock. Partner: [`LockWord::give_up`], and every `replace` that releases.
    #[inline(always)]
    pub(crate) fn take(&self, me: Token, threads: Threads) -> bool {
        threads.replace(&self.0, State::FREE.0, State::owned_by(me).0, Acquire)
    }

    /// Frees a lock that has no flags. If this succeeds, the lock may be gone already.
    #[inline(always)]
    pub(crate) fn give_up(&self, me: Token, threads: Threads) -> bool {
        threads.replace(&self.0, State::owned_by(me).0, State::FREE.0, Release)
    }

    #[inline(always)]
    pub(crate) fn replace(&self, old: State, new: State, order: Ordering) -> bool {
        self.0
            .compare_exchange(old.0, new.0, order, Relaxed)
            .is_ok()
    }

    /// Changes flags for as long as `owner` owns the lock. Returns the state before.
    pub(crate) fn mark(&self, owner: Token, change: impl Fn(State) -> State) -> Option<State> {
        let update = |bits| {
            State(bits)
                .is_owned_by(owner)
                .then(|| change(State(bits)).0)
        };
        self.0
            .fetch_update(Relaxed, Relaxed, update)
            .ok()
            .map(State)
    }

    pub(crate) fn futex(&self) -> Futex {
        Futex::of_low_half(&self.0)
    }

    /// Sleeps if the word still holds `state`.
    pub(crate) fn sleep(&self, state: State, limit: Limit) -> Wake {
        self.futex().wait(state.0 as u32, limit)
    }

    /// Passes on the baton, for a waiter that may have it and leaves without owning the lock.
    pub(crate) fn pass_baton(&self) {
        let mark = |state: State| state.without_stamp().with(Flag::Sleepers);
        let owner = self.load().owner();
        if owner.and_then(|owner| self.mark(owner, mark)).is_none() {
            self.futex().wake_one();
        }
    }
}

#[cfg(test)]
#[cfg(not(loom))]
mod tests {
    use super::*;

    #[test]
    fn the_first_sleepers_stamp_stays_and_disturbs_nothing() {
        let owner = Token(Token::MASK);
        let held = State::owned_by(owner).with(Flag::Priority);
        assert_eq!(held.stamp(), None);
        for stamp in [1, 0x2a5a5, (1 << Stamp::BITS) - 1].map(Stamp) {
            let awaited = held.with_sleeper(stamp).with_sleeper(Stamp(6));
            assert_eq!(
                (awaited.stamp(), awaited.owner()),
                (Some(stamp), Some(owner))
            );
            assert!(awaited.without_stamp() == held.with(Flag::Sleepers));
        }
    }
}
