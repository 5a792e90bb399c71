//! Whom a blocked thread waits for.
//!
//! Only the caller and blocked threads count: a way that reaches a running thread closes no cycle.
//! That loses none, since the running thread adds its edge later, and its own search sees ours.

use core::cell::Cell;
use core::ops::Range;
use core::ptr;

use super::{Forest, Loan};
use crate::rw_word::{Mode, RwFlag, RwWord};
use crate::sys::atomic::{AtomicU32, Ordering::Relaxed};
use crate::thread::{Holding, Record, table};
use crate::want::{Access, Role, Target, Want};
use crate::word::{Flag, LockWord};

/// The thread id in the word of a foreign lock.
pub(crate) fn foreign_owner(word: &AtomicU32) -> u32 {
    word.load(Relaxed) & libc::FUTEX_TID_MASK
}

/// One thread's wait for another.
#[derive(Clone, Copy, Default)]
pub(super) struct Link {
    /// What the other thread has. Zero for [`Role::Joined`] and [`Role::Borrower`].
    pub(super) address: usize,
    pub(super) role: Role,
    /// Whether the other thread owns an inheritance lock, whose release a loan can defer (I2).
    pub(super) is_firm: bool,
}

/// The forest as one thread sees it while it holds the forest lock.
#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    pub(super) forest: &'a Forest,
    pub(super) me: &'static Record,
    /// What the caller wants. It need not have an edge.
    pub(super) want: Want,
}

impl<'a> View<'a> {
    pub(super) fn is_me(self, thread: &Record) -> bool {
        ptr::eq(thread, self.me)
    }

    /// Keeps `thread` from changing what it holds and wants (I1). Fails if it is running.
    pub(super) fn hold_still(self, thread: &Record) -> bool {
        let is_leaving = || {
            thread.edge.is_cancellable.get()
                && thread.is_cancelled.load(Relaxed)
                && !thread.edge.is_pinned()
        };
        // A thread that a fork left behind waits for nothing.
        self.is_me(thread)
            || thread.edge.exists()
                && thread.edge.freeze()
                && thread.is_in_this_process()
                && !is_leaving()
    }

    /// The methods from here on take threads that are held still.
    pub(super) fn want_of(self, thread: &Record) -> Want {
        if self.is_me(thread) {
            self.want
        } else {
            thread.edge.want()
        }
    }

    pub(super) fn target_of(self, thread: &Record) -> Target<'a> {
        // SAFETY: I1, and the caller keeps alive what it wants itself.
        unsafe { self.want_of(thread).target() }
    }

    /// The next thread that `waiter` waits for, held still. `cursor` starts at zero.
    ///
    /// An inheritance lock's owner comes first, so that a loan's path follows owners where it can.
    /// All other threads have to be looked for in the table.
    pub(super) fn next_blocker(
        self,
        waiter: &Record,
        cursor: &Cell<u32>,
    ) -> Option<(&'static Record, Link)> {
        let target = self.target_of(waiter);
        loop {
            let index = cursor.replace(cursor.get() + 1);
            let candidate = match (index.checked_sub(1), target) {
                (None, Target::Lock(lock)) => lock.load().owner().and_then(table::find),
                (None, _) => None,
                (Some(0), _) if !waiter.edge.is_pinned() && !may_have_strangers(target) => {
                    return None;
                }
                (Some(index), _) => table::nth(self.candidates(target).nth(index as usize)?),
            };
            let still = candidate.filter(|thread| self.hold_still(thread));
            if let Some(found) = still.and_then(|thread| Some((thread, self.link(waiter, thread)?)))
            {
                return Some(found);
            }
        }
    }

    /// Where in the table the threads may be that a waiter for `target` waits for.
    ///
    /// Beside an inheritance lock's owner, that can only be borrowers. Looking through the whole table at
    /// each step would make a search along a loan's path quadratic.
    fn candidates(self, target: Target) -> Range<u32> {
        if !matches!(target, Target::Lock(_)) {
            return 0..table::len();
        }
        let (start, end) = self.forest.borrower_span.get().unwrap_or_else(|| {
            let borrows = |&index: &u32| table::nth(index).is_some_and(|it| !it.loans.is_empty());
            let mut borrowers = (0..table::len()).filter(borrows);
            let first = borrowers.next();
            let last = borrowers.next_back().or(first);
            (first.unwrap_or(0), last.map_or(0, |last| last + 1))
        });
        self.forest.borrower_span.set(Some((start, end)));
        start..end
    }

    /// Why `waiter` waits for `thread`, if it does.
    pub(super) fn link(self, waiter: &Record, thread: &Record) -> Option<Link> {
        let want = self.want_of(waiter);
        let waits_for_itself =
            self.is_me(waiter) && matches!(want.access, Access::Write | Access::Once);
        // A woken waiter's edge may still point at the lock that it now owns.
        if ptr::eq(waiter, thread) && !waits_for_itself {
            return None;
        }
        let loose = |address, role| Link {
            address,
            role,
            is_firm: false,
        };
        let role = match self.target_of(waiter) {
            Target::Lock(lock) if self.owns(thread, lock) => {
                return Some(Link {
                    is_firm: true,
                    ..loose(want.address, Role::Owner)
                });
            }
            Target::Lock(_) | Target::Foreign(_) => {
                (self.conflicts(waiter, thread) != 0).then_some(Role::Owner)
            }
            Target::RwLock(word, mode) => self.rw_role(thread, word, mode, want),
            Target::Once => self
                .has(thread, want.address, 0, Access::Once)
                .then_some(Role::Initialiser),
            Target::Thread(id) if thread.thread_id() == id => return Some(loose(0, Role::Joined)),
            Target::Thread(_) | Target::Signal => None,
        };
        let pins = || waiter.edge.is_pinned() && self.forest.pins(thread, waiter);
        role.map(|role| loose(want.address, role))
            .or_else(|| pins().then(|| loose(0, Role::Borrower)))
    }

    fn rw_role(self, thread: &Record, word: &RwWord, mode: Mode, want: Want) -> Option<Role> {
        if self.rw_holds(thread, word, Mode::Write) != 0 {
            return Some(Role::Writer);
        }
        if mode == Mode::Write {
            return (self.rw_holds(thread, word, Mode::Read) != 0).then_some(Role::Reader);
        }
        let is_queued = thread.edge.exists() && thread.edge.want().is(want.address, Access::Write);
        (is_queued && word.load().keeps_readers_behind_writers(want.preference))
            .then_some(Role::QueuedWriter)
    }

    /// How many of `thread`'s holds keep `waiter` from the lock that it wants.
    pub(super) fn conflicts(self, waiter: &Record, thread: &Record) -> u32 {
        let want = self.want_of(waiter);
        match self.target_of(waiter) {
            Target::Lock(lock) => {
                u32::from(self.owns(thread, lock)) + u32::from(Loan::find(thread, lock).is_some())
            }
            Target::Foreign(word) => {
                let has_just_got_it = || self.want_of(thread) == want;
                let owns = foreign_owner(word) == thread.thread_id()
                    && (self.has(thread, want.address, 0, Access::Foreign) || has_just_got_it());
                u32::from(owns) + u32::from(Loan::find_other(thread, want).is_some())
            }
            Target::RwLock(word, Mode::Read) => self.rw_holds(thread, word, Mode::Write),
            Target::RwLock(word, Mode::Write) => {
                self.rw_holds(thread, word, Mode::Write) + self.rw_holds(thread, word, Mode::Read)
            }
            Target::Once | Target::Thread(_) | Target::Signal => 0,
        }
    }

    /// Whether `thread` owns `lock`, and cannot let go of it.
    ///
    /// It may have released the lock between the first look at the word and being frozen, so this
    /// looks again. A lock that its signal handler has taken does not count: the handler runs.
    pub(super) fn owns(self, thread: &Record, lock: &LockWord) -> bool {
        let state = lock.load();
        let had_it_before = |depth| thread.stack.may_have_held(lock.address(), depth);
        state.is_owned_by(thread.token())
            && (self.is_me(thread)
                || state.has(Flag::Flagged)
                || thread.edge.want() == Want::of_lock(lock)
                || thread
                    .edge
                    .depths()
                    .is_none_or(|depths| had_it_before(depths.stack)))
    }

    /// Whether `thread` has a read hold of the reader-writer lock that the caller wants.
    pub(super) fn reads(self, thread: &Record) -> bool {
        matches!(self.target_of(self.me), Target::RwLock(word, _) if self.rw_holds(thread, word, Mode::Read) != 0)
    }

    fn rw_holds(self, thread: &Record, word: &RwWord, mode: Mode) -> u32 {
        if mode == Mode::Read && word.load().has(RwFlag::Strangers) {
            return 0;
        }
        self.holdings(thread, word.address(), word.id(), mode.into())
            .count() as u32
    }

    fn has(self, thread: &Record, address: usize, id: u32, access: Access) -> bool {
        self.holdings(thread, address, id, access).next().is_some()
    }

    /// Leaves out what a signal handler has taken since the thread blocked.
    fn holdings(
        self,
        thread: &Record,
        address: usize,
        id: u32,
        access: Access,
    ) -> impl Iterator<Item = Holding> {
        let depths = thread.edge.depths().filter(|_| !self.is_me(thread));
        let entries = thread.holds.entries().iter().map(Cell::get);
        entries
            .take(depths.map_or(usize::MAX, |depths| depths.holds))
            .filter(move |entry| entry.is_of(address, id) && entry.access == access)
    }
}

/// Whether threads that the target's word does not name may be in the way.
pub(super) fn may_have_strangers(target: Target) -> bool {
    match target {
        Target::Lock(lock) => lock.load().has(Flag::Pinned),
        Target::Signal => false,
        _ => true,
    }
}
