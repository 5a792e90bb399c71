//! The word of a reader-writer lock.
//!
//! ```text
//! 62             49 48             35 34   32 31       4 3     0
//! [ waiting readers | waiting writers | flags |  readers  | flags ]
//!           writers sleep on this half             readers on this
//! ```
//!
//! | Flag        | Meaning                                                                        |
//! |-------------|--------------------------------------------------------------------------------|
//! | `WRITTEN`   | A writer holds it. Only a loan gives it readers, or further writers, as well.   |
//! | `TURN`      | The waiting readers were woken, and writers stay out until they have entered.   |
//! | `WATCHED`   | A waiting writer is on a cycle, and looks again whenever a holder leaves.       |
//! | `STRANGERS` | A thread has undone another's hold, so who holds it is no longer known.         |
//! | `CALLED`    | A waiting writer was woken, and will take the lock or clear this flag.          |
//! | `RESERVED`  | A waiting writer is overdue, and newcomers leave the lock to the one called.    |
//! | `HANDED`    | The lock is free, but belongs to the writers that waited, as in glibc.          |
//! | `ODD`       | Bit 63. It flips at each hand-over, which tells one from the next.              |
//!
//! Every change but the four quick ones goes through [`RwWord::update`], which decides whom to wake.

#[cfg(test)]
#[cfg(not(loom))]
mod tests;

use core::mem::offset_of;

use crate::layout::format;
use crate::sys::atomic::{AtomicU32, AtomicU64, Ordering::*, Threads};
use crate::sys::futex::{Futex, Limit, Wake};

/// What a reader-writer lock is held for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Together with other readers.
    Read,
    /// Alone.
    Write,
}

/// Who goes first when readers and writers wait. Every call on one lock must pass the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u8)]
pub enum Preference {
    /// A reader joins other readers although writers wait, and readers follow a writer.
    #[default]
    Readers,
    /// A reader joins other readers although writers wait, but a writer follows a writer.
    WritersNext,
    /// Readers wait for as long as any writer does.
    Writers,
    /// Readers and writers take turns, and a thread that reads already enters at once.
    Fair,
}

impl Preference {
    #[inline(always)]
    fn readers_overtake(self) -> bool {
        matches!(self, Self::Readers | Self::WritersNext)
    }

    fn readers_follow_a_writer(self) -> bool {
        matches!(self, Self::Readers | Self::Fair)
    }
}

#[derive(Clone, Copy)]
#[repr(u64)]
pub(crate) enum RwFlag {
    Written = 1,
    Turn = 1 << 1,
    Watched = 1 << 2,
    Strangers = 1 << 3,
    Called = 1 << 32,
    Reserved = 1 << 33,
    Handed = 1 << 34,
    Odd = 1 << 63,
}

use RwFlag::*;

const READER: u64 = 1 << 4;
/// The highest bit of the count of readers. No reader enters while it is set.
const CROWDED: u64 = 1 << 31;
const WAITING_WRITER: u64 = 1 << 35;
const WAITING_READER: u64 = 1 << 49;
const MOST_WAITING: u64 = (1 << 14) - 1;

/// A value of the word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct RwState(u64);

impl RwState {
    #[inline(always)]
    pub(crate) fn has(self, flag: RwFlag) -> bool {
        self.0 & flag as u64 != 0
    }

    pub(crate) fn with(self, flag: RwFlag) -> Self {
        Self(self.0 | flag as u64)
    }

    pub(crate) fn without(self, flag: RwFlag) -> Self {
        Self(self.0 & !(flag as u64))
    }

    #[inline(always)]
    pub(crate) fn readers(self) -> u32 {
        self.0 as u32 / READER as u32
    }

    pub(crate) fn is_held(self) -> bool {
        self.has(Written) || self.readers() != 0
    }

    pub(crate) fn is_crowded(self) -> bool {
        self.0 & CROWDED != 0
    }

    #[inline(always)]
    pub(crate) fn is_waited_for(self) -> bool {
        self.0 >> 32 != 0
    }

    fn waiter(mode: Mode) -> u64 {
        match mode {
            Mode::Read => WAITING_READER,
            Mode::Write => WAITING_WRITER,
        }
    }

    #[inline(always)]
    fn waiting(self, mode: Mode) -> u64 {
        (self.0 / Self::waiter(mode)) & MOST_WAITING
    }

    /// `None` if the count is full.
    pub(crate) fn with_waiter(self, mode: Mode) -> Option<Self> {
        (self.waiting(mode) < MOST_WAITING).then(|| Self(self.0 + Self::waiter(mode)))
    }

    /// A writer that stops waiting may be the one called, or the overdue one.
    pub(crate) fn without_waiter(self, mode: Mode) -> Self {
        // The program may have initialised the lock again under its waiter.
        let fewer = Self(self.0 - Self::waiter(mode) * self.waiting(mode).min(1));
        match mode {
            Mode::Read => fewer,
            Mode::Write => fewer.without_claims(),
        }
    }

    fn without_claims(self) -> Self {
        self.without(Called).without(Reserved).without(Handed)
    }

    pub(crate) fn has_one_waiting_writer(self) -> bool {
        self.waiting(Mode::Write) == 1
    }

    pub(crate) fn with_hold(self, mode: Mode) -> Self {
        match mode {
            Mode::Read => Self(self.0 + READER).without(Handed),
            Mode::Write => self.with(Written).without(Turn).without(Handed),
        }
    }

    fn without_hold(self, mode: Mode) -> Self {
        match mode {
            Mode::Read => Self(self.0 - READER * u64::from(self.readers().min(1))),
            Mode::Write => self.without(Written),
        }
    }

    /// Whether the lock's preference lets a thread in.
    pub(crate) fn admits(self, mode: Mode, preference: Preference) -> bool {
        match mode {
            Mode::Write => !self.is_held() && !self.has(Turn),
            Mode::Read => {
                !self.has(Written)
                    && (self.has(Turn)
                        || self.waiting(Mode::Write) == 0
                        || preference.readers_overtake() && !self.has(Handed))
            }
        }
    }

    /// Whether a new reader may use the free lock while the called writer wakes up. Otherwise every
    /// turn of a fair lock would begin with a sleep, and so would the next (rule 9).
    pub(crate) fn admits_newcomer(self, preference: Preference) -> bool {
        preference == Preference::Fair && !self.is_held() && !self.has(Reserved)
    }

    /// Whether a reader cannot enter before the waiting writers have.
    pub(crate) fn keeps_readers_behind_writers(self, preference: Preference) -> bool {
        !self.has(Turn)
            && match preference {
                Preference::Readers | Preference::WritersNext => false,
                Preference::Writers => true,
                Preference::Fair => !self.has(Written),
            }
    }

    /// Clears the flags that concern nobody, and sets those that let a sleeper go on.
    fn settled(mut self, preference: Preference, ended: Option<Mode>) -> (Self, Wakes) {
        let (readers_wait, writers_wait) = (
            self.waiting(Mode::Read) != 0,
            self.waiting(Mode::Write) != 0,
        );
        if !readers_wait {
            self = self.without(Turn);
        }
        if !writers_wait {
            self = self.without_claims().without(Watched).without(Odd);
        }
        // Where glibc gives a writer the lock, no other thread may slip in: that could close a cycle
        // which the program does not have. A writer that has not answered its call has no claim.
        let hands_over = match ended {
            Some(Mode::Read) => preference != Preference::Fair && !self.has(Called),
            Some(Mode::Write) => !preference.readers_follow_a_writer(),
            None => false,
        };
        if hands_over && writers_wait && self.admits(Mode::Write, preference) {
            self = Self(self.0 ^ Odd as u64).with(Handed);
        }
        let mut wakes = Wakes::default();
        let follow = ended == Some(Mode::Write) && preference.readers_follow_a_writer();
        if readers_wait && !self.has(Turn) && (follow || self.admits(Mode::Read, preference)) {
            (self, wakes.readers) = (self.with(Turn), true);
        }
        // A writer is called during the readers' turn too, so that only one that answers is handed
        // the lock afterwards.
        let is_next =
            self.admits(Mode::Write, preference) || follow && preference != Preference::Fair;
        if ended.is_some() && self.has(Watched) {
            (self, wakes.writers) = (self.without(Watched).with(Called), true);
        } else if writers_wait && !self.has(Called) && is_next {
            (self, wakes.writer) = (self.with(Called), true);
        }
        (self, wakes)
    }
}

#[derive(Default)]
struct Wakes {
    readers: bool,
    writer: bool,
    writers: bool,
}

/// All zeroes is a free lock.
#[repr(C)]
pub(crate) struct RwWord {
    state: AtomicU64,
    /// Tells this lock from earlier ones at its address, which threads may still have entries for.
    /// Zero until its first use.
    id: AtomicU32,
    /// Writers beyond the first. Each has borrowed the lock from the one before.
    ///
    /// Changed only under the forest lock, which also passes a borrower's writes on. An owner reads it
    /// without that lock, but is pinned for as long as it is not zero.
    later_writers: AtomicU32,
}

impl RwWord {
    pub(crate) const LAYOUT: format::RwLock = format::RwLock {
        state: offset_of!(Self, state),
        id: offset_of!(Self, id),
        written: Written as u64,
        readers: 2 * CROWDED - READER,
        turn: Turn as u64,
        strangers: Strangers as u64,
    };

    pub(crate) const fn new() -> Self {
        Self {
            state: AtomicU64::new(0),
            id: AtomicU32::new(0),
            later_writers: AtomicU32::new(0),
        }
    }

    #[inline(always)]
    pub(crate) fn address(&self) -> usize {
        core::ptr::from_ref(self).expose_provenance()
    }

    #[inline(always)]
    pub(crate) fn load(&self) -> RwState {
        RwState(self.state.load(Relaxed))
    }

    /// For a caller that goes on to free the lock if it is unused. Partner: every release.
    pub(crate) fn load_acquire(&self) -> RwState {
        RwState(self.state.load(Acquire))
    }

    #[inline(always)]
    pub(crate) fn id(&self) -> u32 {
        self.id.load(Relaxed)
    }

    /// Gives the lock the id `fresh`, unless it has one.
    pub(crate) fn christen(&self, fresh: u32) {
        if self.id() == 0 {
            let _ = self.id.compare_exchange(0, fresh.max(1), Relaxed, Relaxed);
        }
    }

    /// Makes every entry for the lock stale.
    pub(crate) fn forget_holders(&self) {
        self.id.store(self.id().wrapping_add(1).max(1), Relaxed);
    }

    /// Takes a hold that needs nobody woken. Partner: every release.
    #[inline(always)]
    pub(crate) fn take(&self, mode: Mode, preference: Preference, threads: Threads) -> bool {
        if mode == Mode::Write {
            return threads.replace(&self.state, 0, Written as u64, Acquire);
        }
        if threads.replace(&self.state, 0, READER, Acquire) {
            return true;
        }
        // Readers that only get in each other's way stay on this path.
        loop {
            let state = self.load();
            let overtakes = || {
                preference.readers_overtake()
                    && state.readers() != 0
                    && state.waiting(Mode::Read) == 0
            };
            let is_open = state.0 & (Written as u64 | Strangers as u64 | CROWDED) == 0
                && (!state.is_waited_for() || overtakes());
            if !is_open || threads.replace(&self.state, state.0, state.0 + READER, Acquire) {
                return is_open;
            }
        }
    }

    /// Ends a hold if nobody waits. If this succeeds, the lock may be gone already.
    #[inline(always)]
    pub(crate) fn give_up(&self, mode: Mode, threads: Threads) -> bool {
        if mode == Mode::Write {
            return threads.replace(&self.state, Written as u64, 0, Release);
        }
        if threads.replace(&self.state, READER, 0, Release) {
            return true;
        }
        loop {
            let state = self.load().0;
            let is_quiet = (READER..1 << 32).contains(&state);
            if !is_quiet || threads.replace(&self.state, state, state - READER, Release) {
                return is_quiet;
            }
        }
    }

    /// Ends a hold. The lock may be gone before this returns. Any but the owner must hold the forest
    /// lock to end a write.
    pub(crate) fn release(&self, mode: Mode, preference: Preference) {
        let later_writers = self.later_writers.load(Relaxed);
        if mode == Mode::Write && later_writers != 0 {
            return self.later_writers.store(later_writers - 1, Relaxed);
        }
        self.change(preference, Some(mode), |state| {
            Some(state.without_hold(mode))
        });
    }

    /// How many holds keep out a thread that wants `mode`.
    pub(crate) fn conflicts(&self, state: RwState, mode: Mode) -> u32 {
        let writers = u32::from(state.has(Written)) + self.later_writers.load(Relaxed);
        match mode {
            Mode::Read => writers,
            Mode::Write => writers + state.readers(),
        }
    }

    /// Under the forest lock: takes a hold beside the conflicting ones, if they are still `known`.
    pub(crate) fn force(&self, mode: Mode, preference: Preference, known: u32) -> bool {
        let mut over_writer = false;
        let forced = self.update(preference, |state| {
            over_writer = mode == Mode::Write && state.has(Written);
            // Another reader may have taken the place of one whose read a stranger has undone.
            let is_doubtful = mode == Mode::Write && state.has(Strangers) && state.readers() != 0;
            (self.conflicts(state, mode) == known && !is_doubtful).then(|| state.with_hold(mode))
        });
        if forced.is_some() && over_writer {
            self.later_writers.fetch_add(1, Relaxed);
        }
        forced.is_some()
    }

    /// Changes the word, unless `change` refuses, and wakes whoever may go on. Gives the new state.
    pub(crate) fn update(
        &self,
        preference: Preference,
        change: impl FnMut(RwState) -> Option<RwState>,
    ) -> Option<RwState> {
        self.change(preference, None, change)
    }

    fn change(
        &self,
        preference: Preference,
        ended: Option<Mode>,
        mut change: impl FnMut(RwState) -> Option<RwState>,
    ) -> Option<RwState> {
        let (readers, writers) = (self.futex(Mode::Read), self.futex(Mode::Write));
        let mut old = self.load();
        loop {
            let (new, wakes) = change(old)?.settled(preference, ended);
            // After this a released lock may be freed.
            if let Err(now) = self.state.compare_exchange(old.0, new.0, AcqRel, Relaxed) {
                old = RwState(now);
                continue;
            }
            if wakes.readers {
                readers.wake_all();
            }
            if wakes.writers {
                writers.wake_all();
            } else if wakes.writer {
                writers.wake_one();
            }
            return Some(new);
        }
    }

    pub(crate) fn futex(&self, mode: Mode) -> Futex {
        match mode {
            Mode::Read => Futex::of_low_half(&self.state),
            Mode::Write => Futex::of_high_half(&self.state),
        }
    }

    /// Sleeps if the half of the word that concerns `mode` is still as in `state`.
    pub(crate) fn sleep(&self, mode: Mode, state: RwState, limit: Limit) -> Wake {
        let half = match mode {
            Mode::Read => state.0,
            Mode::Write => state.0 >> 32,
        };
        self.futex(mode).wait(half as u32, limit)
    }
}
