//! Beginning and ending a loan.

use core::cell::Cell;
use core::mem::offset_of;
use core::ptr;

use super::blockers::{Link, View, may_have_strangers};
use super::non_owner::EVER_LENT;
use super::search::Step;
use super::{Forest, Handover, Hang, LoanUse, SharedUse};
use crate::layout::format;
use crate::request::Options;
use crate::sys::atomic::{Ordering::*, fence};
use crate::sys::process;
use crate::thread::{Record, Token, table};
use crate::want::{Access, Request, Target, Want};
use crate::word::{Flag, LockWord, State};

/// A lock that a thread has borrowed.
#[derive(Clone, Copy)]
pub(crate) struct Loan {
    /// With [`Options::MOVABLE`] its address may dangle, if the guards were forgotten. Every other
    /// lock on the paths has a waiter, which keeps it alive.
    pub(crate) request: Request,
    pub(super) hang: Hang,
    /// How the last thread of the first path waits for the borrower.
    pub(super) conveyor: Link,
    /// The word of a lent inheritance lock, as the loan found it. Its owner and its release flag stay so.
    pub(crate) lent: State,
    /// Names the loan's hops.
    pub(super) serial: u64,
    epoch: u32,
}

/// Stands for the loan that the caller has just made, or the cycle that it has pinned for a report.
/// That is in its record, since copies in every frame of a wait would overflow a small stack.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fresh {
    Loan,
    Stuck,
}

impl Fresh {
    pub(super) fn get(self, me: &Record) -> Loan {
        let newest = me.loans.items().last();
        newest
            .filter(|_| matches!(self, Self::Loan))
            .unwrap_or(&me.stuck)
            .get()
    }

    /// False if the borrower only had to overtake waiters, or to ignore its own reads.
    pub(crate) fn has_lender(self, me: &Record) -> bool {
        self.get(me).has_lender(me)
    }
}

/// A blocked thread on a path from a lender to the borrower, which keeps these in a list.
#[derive(Clone, Copy)]
pub(crate) struct Hop {
    loan: u64,
    pub(super) thread: &'static Record,
    /// How the thread before it waits for it.
    pub(super) held: Link,
    pub(super) lends: bool,
    /// The id of the thread that it waits for, or zero.
    pub(super) next: u32,
    /// The inheritance lock that it wants, and its owner, if that is the next thread.
    firm: Option<(usize, Token)>,
}

impl Hop {
    /// Whether only its pin keeps the thread from going on.
    pub(super) fn is_loose(self) -> bool {
        self.firm.is_none()
    }
}

impl Loan {
    pub(crate) const LAYOUT: format::Loan = format::Loan {
        size: size_of::<Self>(),
        address: offset_of!(Self, request.want.address),
        access: offset_of!(Self, request.want.access),
        site: offset_of!(Self, request.site),
        void: LoanUse::VOID,
    };

    /// `thread`'s loans that are not over, oldest first, with their indices.
    pub(super) fn all_of(thread: &Record) -> impl DoubleEndedIterator<Item = (usize, Self)> {
        let loans = thread.loans.items().iter().map(Cell::get).enumerate();
        loans.filter(|&(index, _)| Self::use_at(thread, index).is_some_and(|it| !it.get().is_over))
    }

    pub(crate) fn use_at(thread: &Record, index: usize) -> Option<SharedUse<'_>> {
        thread.loan_uses.items().get(index).map(SharedUse::new)
    }

    /// The use that `thread` makes of its loan of `lock`.
    #[inline]
    pub(crate) fn use_of<'a>(thread: &'a Record, lock: &LockWord) -> Option<SharedUse<'a>> {
        Self::use_at(thread, Self::find(thread, lock)?)
    }

    fn position(thread: &Record, is_it: impl Fn(&Self) -> bool) -> Option<usize> {
        let found = Self::all_of(thread).rfind(|(_, loan)| is_it(loan));
        found.map(|(index, _)| index)
    }

    /// The index of `thread`'s loan of `lock`.
    pub(crate) fn find(thread: &Record, lock: &LockWord) -> Option<usize> {
        let state = lock.load();
        if !state.has(Flag::Pinned) {
            return None;
        }
        // Partner: the fence in `mark_stale`.
        fence(Acquire);
        // The owner tells the lent lock from most later ones at its address, and I6 from the rest.
        let mut loans = Self::at(thread, lock.address());
        let found = loans.rfind(|(_, loan)| loan.lent.owner() == state.owner());
        found.map(|(index, _)| index)
    }

    /// `thread`'s loans of inheritance locks at `address`, unless they are known to be stale.
    pub(crate) fn at(
        thread: &Record,
        address: usize,
    ) -> impl DoubleEndedIterator<Item = (usize, Self)> {
        Self::all_of(thread).filter(move |(index, loan)| {
            loan.request.want.is(address, Access::Lock)
                && Self::use_at(thread, *index).is_some_and(|it| !it.get().is_stale)
        })
    }

    /// The index of `thread`'s loan of a reader-writer lock or a foreign lock.
    pub(crate) fn find_other(thread: &Record, want: Want) -> Option<usize> {
        Self::position(thread, |loan| {
            loan.request.want.is(want.address, want.access)
        })
    }

    /// For the borrower, as the acquire that made the loan returns.
    pub(super) fn begin_use(&self, me: &Record) {
        let index = Self::position(me, |loan| loan.serial == self.serial);
        if let Some(used) = index.and_then(|index| Self::use_at(me, index)) {
            used.update(|used| used.is_new = false);
        }
    }

    /// False in the child of a fork that the borrower made.
    pub(crate) fn lender_exists(&self) -> bool {
        self.epoch == process::epoch()
    }

    fn has_lender(&self, borrower: &Record) -> bool {
        self.hops(borrower).any(|hop| hop.lends)
    }

    /// The blocked threads, path by path. After a fork they do not exist.
    pub(super) fn hops<'a>(
        &self,
        borrower: &'a Record,
    ) -> impl Iterator<Item = Hop> + Clone + use<'a> {
        let serial = self.serial;
        let hops = borrower.hops.items().iter().map(Cell::get);
        hops.filter(move |hop| hop.loan == serial)
    }

    /// The locks on the paths whose release waits for the loan, with their owners.
    fn firm_locks(&self, borrower: &Record) -> impl Iterator<Item = (usize, Token)> {
        let (forked, token) = (!self.lender_exists(), borrower.token());
        let locks = self.hops(borrower).filter_map(|hop| hop.firm);
        locks.filter(move |&(_, owner)| !forked || owner == token)
    }

    fn depends_on(&self, borrower: &Record, lock: &LockWord, owner: Token) -> bool {
        // With another owner it is a later lock at that address (I6), and this loan would never release it.
        self.request.want == Want::of_lock(lock) && self.lent.owner() == Some(owner)
            || (self.firm_locks(borrower)).any(|(address, _)| address == lock.address())
    }
}

/// # Safety
/// An inheritance lock must be alive at `address`.
unsafe fn lock_at<'a>(address: usize) -> &'a LockWord {
    // SAFETY: the caller's promise.
    unsafe { &*ptr::with_exposed_provenance(address) }
}

impl View<'_> {
    /// A loan that pins nothing yet, with `way` as its first path. Fails if there is no memory.
    pub(super) fn draft(
        self,
        request: Request,
        hang: Hang,
        way: impl Iterator<Item = Step> + Clone,
    ) -> Option<Loan> {
        let to_me = way.clone().last().filter(|last| self.is_me(last.blocker));
        let draft = Loan {
            request,
            hang,
            conveyor: to_me.map(|last| last.link).unwrap_or_default(),
            lent: State::FREE,
            serial: self.forest.next_serial(),
            epoch: process::epoch(),
        };
        if self.add_hops(&draft, way).is_none() {
            self.forest.discard(self.me, &draft);
            return None;
        }
        Some(draft)
    }

    /// Adds the threads of `way`, which starts at the caller, up to one that `draft` has already.
    /// Fails if there is no memory. The draft must then be discarded.
    pub(super) fn add_hops(self, draft: &Loan, way: impl Iterator<Item = Step>) -> Option<()> {
        let hops = &self.me.hops;
        for step in way {
            if let Some(last) = hops.items().last().filter(|_| !self.is_me(step.waiter)) {
                let firm = (step.link.is_firm).then(|| (step.link.address, step.blocker.token()));
                let next = step.blocker.thread_id();
                last.update(|hop| Hop { firm, next, ..hop });
            }
            if self.is_me(step.blocker) || step.blocker.drafted.get().0 == draft.serial {
                break;
            }
            hops.reserve(1).then_some(())?;
            step.blocker.drafted.set((draft.serial, hops.len()));
            hops.push(Hop {
                loan: draft.serial,
                thread: step.blocker,
                held: step.link,
                lends: false,
                next: 0,
                firm: None,
            });
        }
        Some(())
    }

    /// Fails if `thread` is on none of the draft's paths.
    pub(super) fn note_lender(self, draft: &Loan, thread: &Record) -> bool {
        let (serial, index) = thread.drafted.get();
        let hop = self
            .me
            .hops
            .items()
            .get(index)
            .filter(|_| serial == draft.serial);
        hop.inspect(|hop| hop.update(|hop| Hop { lends: true, ..hop }))
            .is_some()
    }

    /// Makes the loan, unless there are conflicting holds beyond the `known` ones of its lenders
    /// and the caller: their threads are running. It also fails if there is no memory.
    #[inline(never)]
    pub(super) fn commit(self, loan: &mut Loan, known: u32) -> Option<Fresh> {
        let (me, want) = (self.me, self.want);
        // A try or timed acquire must not succeed against nothing but its own thread's reads.
        if !me.edge.exists() && !loan.has_lender(me) {
            return None;
        }
        let target = self.target_of(me);
        if let Target::Lock(lock) = target {
            let is_of_it = |thread: &Record, index| Loan::find(thread, lock) == Some(index);
            self.forest.mark_stale(want.address, is_of_it);
        }
        let loans = |find: &dyn Fn(&Record) -> Option<usize>| match may_have_strangers(target) {
            true => self.forest.borrowers().filter_map(find).count() as u32,
            false => 0,
        };
        let is_all = match target {
            Target::Lock(lock) => known == 1 + loans(&|thread| Loan::find(thread, lock)),
            Target::Foreign(_) => known == 1 + loans(&|thread| Loan::find_other(thread, want)),
            _ => true,
        };
        // Only an unlock by another thread can still change an owner. The flag shuts that out (I2).
        let pin = |(address, owner)| {
            // SAFETY: I1.
            unsafe { lock_at(address) }
                .mark(owner, |state| state.with(Flag::Pinned))
                .is_some()
        };
        if !is_all || !me.reserve_loan() || !loan.firm_locks(me).all(pin) {
            return None;
        }
        let mut lenders = loan.hops(me).filter(|hop| hop.lends).map(|hop| hop.thread);
        let mut id = 0;
        match target {
            Target::Lock(lock) => {
                let owner = lenders
                    .clone()
                    .find(|thread| self.owns(thread, lock))?
                    .token();
                loan.lent = lock.mark(owner, |state| state.with(Flag::Pinned).with(Flag::Lent))?;
                for earlier in lenders
                    .by_ref()
                    .filter_map(|thread| Loan::use_of(thread, lock))
                {
                    earlier.update(|used| used.lent = true);
                }
            }
            Target::RwLock(word, mode) => {
                word.force(mode, want.preference, known).then_some(())?;
                id = word.id();
            }
            _ => {}
        }
        for lender in lenders {
            lender.holds.replace_lent(want.address, id, true);
        }
        // The borrower runs again. Its callers have seen that it is not pinned.
        me.edge.drop_unless_pinned();
        loan.hops(me).for_each(|hop| hop.thread.edge.pin());
        me.loans.push(*loan);
        let used = LoanUse {
            is_new: true,
            ..LoanUse::default()
        };
        me.loan_uses.push(used.pack());
        if loan.request.options.has(Options::SEMAPHORE) {
            EVER_LENT.store(true, Relaxed);
        }
        me.loans_taken.add_one();
        Some(Fresh::Loan)
    }
}

impl Forest {
    /// The threads of this process that have loans.
    pub(crate) fn borrowers(&self) -> impl Iterator<Item = &'static Record> {
        table::all().filter(|thread| !thread.loans.is_empty() && thread.is_in_this_process())
    }

    /// Notes that the movable locks which were lent at `address` have left it, but for the loans that
    /// `stays` accepts (I6).
    pub(crate) fn mark_stale(&self, address: usize, stays: impl Fn(&Record, usize) -> bool) {
        for thread in self.borrowers() {
            for (index, loan) in Loan::at(thread, address) {
                let has_left = loan.request.options.has(Options::MOVABLE) && !stays(thread, index);
                if let Some(used) = Loan::use_at(thread, index).filter(|_| has_left) {
                    used.update(|used| used.is_stale = true);
                    // Partner: `Loan::find`, once it sees that the new lock is pinned.
                    fence(Release);
                }
            }
        }
    }

    /// Makes `borrower`'s loan at `index` one of `want`. The borrower is the caller, or pinned by it.
    pub(crate) fn retarget(&self, borrower: &Record, index: usize, want: Want, options: Options) {
        borrower.loans.items()[index].update(|mut loan| {
            (loan.request.want, loan.request.options) = (want, options);
            loan
        });
    }

    /// Whether a loan of `borrower`'s keeps `thread` asleep.
    pub(super) fn pins(&self, borrower: &Record, thread: &Record) -> bool {
        let mut hops = borrower.hops.items().iter();
        let lasts = |serial| Loan::position(borrower, |loan| loan.serial == serial).is_some();
        hops.any(|hop| ptr::eq(hop.get().thread, thread) && lasts(hop.get().loan))
    }

    /// Whether a loan depends on `lock`, which `owner` owns. That loan's borrower is the owner, or
    /// has pinned it.
    pub(super) fn is_on_a_loan_path(&self, lock: &LockWord, owner: Token) -> bool {
        let has_one = |thread: &Record| {
            Loan::all_of(thread).any(|(_, loan)| loan.depends_on(thread, lock, owner))
        };
        table::find(owner).is_some_and(|owner| {
            has_one(owner) || owner.edge.is_pinned() && self.borrowers().any(has_one)
        })
    }

    /// Forgets the hops of a draft, or of a loan that is over.
    pub(super) fn discard(&self, me: &Record, loan: &Loan) {
        me.hops.retain(|_, hop| hop.loan != loan.serial);
    }

    pub(super) fn unpin(&self, me: &Record, loan: &Loan) {
        if loan.lender_exists() {
            loan.hops(me).for_each(|hop| hop.thread.edge.unpin());
        }
    }

    /// [`Forest::end_loan`] for the borrower itself.
    pub(crate) fn return_loan(
        &self,
        me: &'static Record,
        index: usize,
        lock: Option<&LockWord>,
    ) -> Option<Handover> {
        let handover = self.end_loan(me, index, lock);
        self.forget_ended_loans(me);
        handover
    }

    pub(crate) fn forget_ended_loans(&self, me: &Record) {
        for index in (0..me.loans.len()).rev() {
            if Loan::use_at(me, index).is_some_and(|used| used.get().is_over) {
                self.discard(me, &me.loans.items()[index].get());
                me.loans.remove(index);
                me.loan_uses.remove(index);
            }
        }
    }

    /// Ends `borrower`'s loan at `index`, unless it is over, and carries out the releases that waited
    /// for it.
    ///
    /// `lock` is a lent inheritance lock, if it is known to be alive. The last handover is left to
    /// the caller, to be finished outside the forest lock.
    pub(super) fn end_loan(
        &self,
        borrower: &'static Record,
        index: usize,
        lock: Option<&LockWord>,
    ) -> Option<Handover> {
        let loan = borrower.loans.items().get(index)?.get();
        let before = Loan::use_at(borrower, index)?.update(|used| used.is_over = true);
        if before.is_over {
            return None;
        }
        self.unpin(borrower, &loan);
        let mut last = match (lock, loan.lent.owner()) {
            (Some(lock), _) if loan.lender_exists() => self.carry_out_release(lock),
            // The lender did not survive the fork, and the program takes the lock to be free now.
            (Some(lock), Some(owner)) => Some(self.release(lock, owner)),
            _ => None,
        };
        // After a fork a conveyor has no waiter to keep it alive.
        // Those of the Rust API, whose options are these, may have been moved.
        let options = loan.request.options;
        let may_dangle = options.has(Options::MOVABLE) || options == Options::PLAIN;
        if loan.lender_exists() || !may_dangle {
            for (address, _) in loan.firm_locks(borrower) {
                // SAFETY: it has a frozen waiter (I1), or the borrower owns it and it is not movable.
                let next = self.carry_out_release(unsafe { lock_at(address) });
                if let Some(earlier) = next.and_then(|next| last.replace(next)) {
                    earlier.force();
                }
            }
        }
        last
    }
}
