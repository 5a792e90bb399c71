//! The thread record: who a thread is, what it holds and what it waits for.
//!
//! Records are recycled but never unmapped, so any thread may look at any record at any time.

mod borrows;
mod edge;
mod holds;
mod list;
mod notice;
mod stack;
pub(crate) mod table;

use core::cell::Cell;
use core::mem::offset_of;
use core::ptr;

pub(crate) use borrows::{LiveBorrow, LiveBorrows};
pub(crate) use edge::{Depths, Edge};
pub(crate) use holds::{Holding, Holds};
pub(crate) use list::List;
pub(crate) use notice::{Notice, Notices};
pub(crate) use stack::Stack;

use crate::forest::{Hop, Loan, LoanUse, PackedUse, Visit};
use crate::layout::{self, format};
use crate::queue::Place;
use crate::raw::Sleepers;
use crate::raw::alert::Alerts;
use crate::spin::{ConditionSpin, LockSpin};
use crate::sys::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::*, compiler_fence};
use crate::sys::{process, tls};

/// Names one thread for ever: a record's index and that record's generation, placed where a lock
/// word keeps its owner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Token(pub(crate) u64);

impl Token {
    const INDEX_SHIFT: u32 = 8;
    /// Linux allows at most 2^22 threads.
    const INDEX_BITS: u32 = 22;
    const GENERATION_SHIFT: u32 = Self::INDEX_SHIFT + Self::INDEX_BITS;
    /// The first bit above a token.
    pub(crate) const END: u32 = Self::GENERATION_SHIFT + 14;
    pub(crate) const MASK: u64 = (1 << Self::END) - (1 << Self::INDEX_SHIFT);
    pub(crate) const INDEX_MASK: u64 = (1 << Self::GENERATION_SHIFT) - (1 << Self::INDEX_SHIFT);

    fn first(index: u32) -> Self {
        Self(u64::from(index) << Self::INDEX_SHIFT)
    }

    pub(crate) fn index(self) -> u32 {
        (self.0 >> Self::INDEX_SHIFT) as u32 & ((1 << Self::INDEX_BITS) - 1)
    }

    /// The token of the record's next user, unless its generations are used up.
    fn next(self) -> Option<Self> {
        let next = self.0 + (1 << Self::GENERATION_SHIFT);
        (next <= Self::MASK).then_some(Self(next))
    }
}

/// A count that one thread adds to and any may read.
#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    #[inline(always)]
    pub(crate) fn add_one(&self) {
        self.0.store(self.get().wrapping_add(1), Relaxed);
    }

    pub(crate) fn take_one(&self) {
        self.0.store(self.get().wrapping_sub(1), Relaxed);
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// One thread's state. All zeroes is a valid record.
///
/// The `Cell`s belong to the record's thread. Others read the stack and the holds only while
/// its edge is frozen (I1) or pinned (I3), and the lists of loans only under the forest lock (I4).
#[repr(C, align(128))]
pub(crate) struct Record {
    token: AtomicU64,
    /// The counters run on when the record is recycled, so that their sums cover the process.
    pub(crate) acquires: Counter,
    pub(crate) stack: Stack,
    pub(crate) holds: Holds,
    pub(crate) sleeps: Counter,
    pub(crate) condition_waits: Counter,
    pub(crate) loans_taken: Counter,
    /// What the thread has borrowed, oldest first.
    pub(crate) loans: List<Loan>,
    /// One for each of `loans`.
    pub(crate) loan_uses: List<PackedUse>,
    /// The cycle that it is reporting, and does not break.
    pub(crate) stuck: Cell<Loan>,
    /// The threads that its loans keep asleep.
    pub(crate) hops: List<Hop>,
    /// Loans that it returned in order to sleep, and will take again. The forest lock guards the items.
    pub(crate) returned: List<(Loan, LoanUse)>,
    /// How often its exit handler has ended its loans. A guard that outlives that learns of it here.
    pub(crate) recalls: Cell<u64>,
    /// Whether it is inside a wait. A signal handler's wait then leaves `edge` and
    /// `place` to the wait that it interrupted.
    pub(crate) waiting: Cell<bool>,
    /// How often its exit handler has found it holding something.
    pub(crate) exit_rounds: AtomicU32,
    /// Whether some thread has asked for it to be cancelled.
    pub(crate) is_cancelled: AtomicBool,
    /// Whether it is inside the program's loan callback.
    pub(crate) in_callback: Cell<bool>,
    /// How its recent spins fared.
    pub(crate) lock_spin: LockSpin,
    pub(crate) condition_spin: ConditionSpin,
    pub(crate) edge: Edge,
    pub(crate) place: Place,
    pub(crate) visit: Visit,
    /// Under the forest lock: the last loan that it was drafted into, and its index in those hops.
    pub(crate) drafted: Cell<(u64, usize)>,
    pub(crate) alerts: Alerts,
    pub(crate) sleepers: Sleepers,
    pub(crate) borrows: LiveBorrows,
    pub(crate) notices: Notices,
    /// The process id above the thread id, or zero while the record is free.
    ids: AtomicU64,
    /// The epoch in which `ids` and `edge` were last written.
    epoch: AtomicU32,
    next_free: AtomicU32,
}

impl Record {
    pub(crate) const LAYOUT: format::Record = format::Record {
        size: size_of::<Self>(),
        token: offset_of!(Self, token),
        ids: offset_of!(Self, ids),
        epoch: offset_of!(Self, epoch),
        exit_rounds: offset_of!(Self, exit_rounds),
        notice_address: offset_of!(Self, notices) + Notices::ADDRESS,
        notice_detail: offset_of!(Self, notices) + Notices::DETAIL,
        stack: offset_of!(Self, stack) + Stack::ENTRIES,
        holds: offset_of!(Self, holds) + Holds::ENTRIES,
        loans: offset_of!(Self, loans),
        loan_uses: offset_of!(Self, loan_uses),
    };

    /// The caller's record, if it has one.
    #[inline(always)]
    pub(crate) fn current() -> Option<&'static Self> {
        // SAFETY: the slot holds null or a record, and records are never unmapped.
        unsafe { tls::get().cast::<Self>().as_ref() }
    }

    /// Gives the caller a record. Fails if none is free, and there is no memory for more.
    pub(crate) fn attach() -> Option<&'static Self> {
        layout::link();
        let record = table::take()?;
        record.stack.reset();
        record.holds.reset();
        record.sleepers.reset();
        record.borrows.reset();
        record.notices.restore(Notice::default());
        record.in_callback.set(false);
        record.identify();
        tls::set(ptr::from_ref(record).cast());
        Some(record)
    }

    /// Gives up the caller's record.
    pub(crate) fn detach(&'static self) {
        tls::set(ptr::null());
        self.ids.store(0, Relaxed);
        table::recycle(self);
    }

    /// Orders the exiting caller's uses of its record before the sweep that recycles it. The thread's
    /// end does that too, but only in the kernel, where ThreadSanitizer cannot see it.
    pub(crate) fn leave_to_sweep(&self) {
        self.ids.fetch_add(0, Release);
    }

    #[inline(always)]
    pub(crate) fn token(&self) -> Token {
        Token(self.token.load(Relaxed))
    }

    pub(crate) fn thread_id(&self) -> u32 {
        self.ids.load(Relaxed) as u32
    }

    pub(crate) fn holds_nothing(&self) -> bool {
        self.stack.is_empty() && self.holds.is_empty() && self.loans.is_empty()
    }

    /// Makes room for all that one more loan will need, up to its return for a wait. Fails if there is
    /// no memory. Call it under the forest lock.
    pub(crate) fn reserve_loan(&self) -> bool {
        self.loans.reserve(1)
            && self.loan_uses.reserve(1)
            && self.returned.reserve(self.loans.len() + 1)
            && self.holds.reserve()
    }

    /// A number that the caller is unlikely to be given again, and others at all.
    pub(crate) fn fresh_id(&self) -> u32 {
        (crate::hash_address(self.token().0 as usize) as u32)
            .wrapping_add(self.acquires.get() as u32)
    }

    /// Says what the caller is about to wait for, under the id that it has in this process.
    #[inline]
    pub(crate) fn post(&self, notice: Notice) {
        // No search forks, and the accesses would lengthen them all.
        if !cfg!(loom) {
            self.refresh();
        }
        self.notices.post(notice);
    }

    /// From here on, a signal handler's waits leave the edge and the place alone.
    pub(crate) fn begin_wait(&self) {
        let is_nested = self.waiting.replace(true);
        compiler_fence(SeqCst);
        if !is_nested {
            self.edge.wait_number.update(|last| last + 1);
            self.edge.first_search.take();
            self.edge.set_timing(false);
        }
        self.refresh();
    }

    pub(crate) fn end_wait(&self) {
        compiler_fence(SeqCst);
        self.waiting.set(false);
    }

    /// Whether the thread, which is of this process, has exited while it held something.
    pub(crate) fn has_exited(&self) -> bool {
        let (rounds, ids) = (self.exit_rounds.load(Relaxed), self.ids.load(Relaxed));
        let (process, thread) = ((ids >> 32) as u32, ids as u32);
        // The kernel keeps a main thread until the last one has gone.
        rounds != 0 && (process::has_exited(process, thread) || thread == process && rounds > 1)
    }

    /// Whether the thread is known to exist on this side of the last fork.
    pub(crate) fn is_in_this_process(&self) -> bool {
        self.epoch.load(Acquire) == process::epoch()
    }

    /// Lets the caller, which may be the survivor of a fork, be seen in this process.
    pub(crate) fn refresh(&self) {
        if !self.is_in_this_process() {
            self.identify();
        }
    }

    fn identify(&self) {
        let (process, thread) = (process::process_id(), process::thread_id());
        self.ids
            .store(u64::from(process) << 32 | u64::from(thread), Release);
        // Partner: `is_in_this_process`, after which the sweep trusts `ids`.
        self.epoch.store(process::epoch(), Release);
        if thread == process && !cfg!(loom) {
            process::note_survivor();
        }
    }
}
