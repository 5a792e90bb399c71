//! Showing an observer a hang: the cycle that a loan has just broken, or a wait that may not end.

use super::blockers::Link;
use super::{Fresh, Loan};
use crate::frame::Frame;
use crate::proxy::Proxy;
use crate::site::Site;
use crate::sys::atomic::{AtomicPtr, Ordering::*};
use crate::thread::{Record, Token, table};
use crate::want::{Access, Request, Role, Want};

/// Why a thread cannot go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Hang {
    /// It is on a cycle that a loan breaks.
    Cycle,
    /// It is on a cycle with no lock to lend.
    Stuck,
    /// It wants a lock that it holds.
    Relock,
    /// The lock's owner has exited.
    OwnerExited,
    /// The lock's owner did not survive a fork.
    OwnerLostInFork,
    /// The lock's owner sleeps until it is signalled.
    OwnerInCondition,
    /// It is on a cycle through a lock that a non-owner has released before.
    UnknownOwner,
    /// It wants a lock that it holds, and rescues have nested that lock as deep as they go.
    EndlessRelock,
}

/// One thread of a [`Cycle`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[repr(C)]
pub struct Member {
    /// The kernel's id for the thread, or zero if that is no longer known.
    pub thread_id: u32,
    /// The address of what it has, and the member before it wants. Zero if there is no such thing.
    pub holds: usize,
    /// Why the member before it waits for it.
    pub role: Role,
    /// Where it took what it holds.
    pub held_at: Site,
    /// Whether the borrower has entered its critical section.
    pub lends: bool,
    /// The address of what it wants, the id of the thread that it joins, or zero if it is gone.
    pub wants: usize,
    /// What kind of thing that is.
    pub access: Access,
    /// For a blocked thread, the id of the member that it waits for. Otherwise zero.
    pub waits_for: u32,
    /// Where it asked for it.
    pub wanted_at: Site,
    /// A frame inside that request, which lasts while the cycle stands still.
    pub frame: Frame,
}

impl Member {
    fn new(thread: &Record, held: Link, want: Want, wanted_at: Site) -> Self {
        // The oldest, since a borrower's newest is the loan.
        let entry = || {
            let mut entries = thread.holds.entries().iter().map(|entry| entry.get());
            entries.find(|entry| {
                entry.address == held.address
                    && (held.role != Role::Writer || entry.access == Access::Write)
            })
        };
        let loan = || {
            let mut requests = thread.loans.items().iter().map(|loan| loan.get().request);
            requests.rfind(|request| request.want.address == held.address)
        };
        let holds = Proxy::address_of_lock(held.address);
        let held_at = match held.role {
            Role::QueuedWriter => Some(wanted_at),
            _ if held.is_firm => {
                (thread.stack.site_of(held.address)).or_else(|| thread.stack.site_of(holds))
            }
            _ => entry().map(|entry| entry.site),
        };
        Self {
            thread_id: thread.thread_id(),
            holds,
            role: held.role,
            held_at: held_at.or_else(|| Some(loan()?.site)).unwrap_or_default(),
            lends: false,
            waits_for: 0,
            wants: Proxy::address_of_lock(want.address),
            access: want.access,
            wanted_at,
            frame: thread.edge.frame.get(),
        }
    }

    /// Under the forest lock: the owner of `lock`, a thread that no longer exists.
    pub(crate) fn lost(owner: Token, lock: usize) -> Self {
        let describe = |thread: &Record, thread_id| (thread_id, thread.stack.site_of(lock));
        let (thread_id, held_at) = table::inspect_dead(owner, describe).unwrap_or_default();
        Self {
            thread_id,
            holds: lock,
            held_at: held_at.unwrap_or_default(),
            ..Self::default()
        }
    }
}

/// The threads of a hang. They stand still while an observer looks at them.
pub struct Cycle {
    thread: &'static Record,
    hang: Hang,
    goes_on: bool,
    request: Request,
    held: Link,
    others: Others,
    frame: Frame,
}

#[derive(Clone, Copy)]
enum Others {
    Pinned(Loan),
    Lost(Option<Member>),
}

impl Cycle {
    pub(super) fn of_loan(thread: &'static Record, loan: Loan, goes_on: bool) -> Self {
        Self {
            thread,
            hang: loan.hang,
            goes_on,
            request: loan.request,
            held: loan.conveyor,
            others: Others::Pinned(loan),
            frame: Frame::default(),
        }
    }

    /// A relock, or a wait for the owner `lost`. A rescue counts as a loan.
    pub(crate) fn suspected(
        thread: &'static Record,
        request: Request,
        hang: Hang,
        lost: Option<Member>,
        is_rescued: bool,
    ) -> Self {
        if is_rescued {
            thread.loans_taken.add_one();
        }
        let relocked = Link {
            address: request.want.address,
            role: Role::Owner,
            is_firm: request.want.access == Access::Lock,
        };
        Self {
            thread,
            hang,
            goes_on: is_rescued,
            request,
            held: lost.map_or(relocked, |_| Link::default()),
            others: Others::Lost(lost),
            frame: Frame::default(),
        }
    }

    /// The kind of hang.
    pub fn hang(&self) -> Hang {
        self.hang
    }

    /// Whether the thread has got its lock, by a loan or a rescue. If not, it goes on waiting.
    pub fn goes_on(&self) -> bool {
        self.goes_on
    }

    /// The calling thread. After a loan it wants the lent lock, and holds the conveyor.
    pub fn borrower(&self) -> Member {
        Member {
            frame: self.frame,
            ..Member::new(self.thread, self.held, self.request.want, self.request.site)
        }
    }

    /// The other threads. Each is waited for by the one before it, but a lender may start a further
    /// path.
    pub fn blocked(&self) -> impl Iterator<Item = Member> + '_ {
        self.blocked_while_pinned()
    }

    /// The loan, rather than `self`, must outlast the iterator.
    pub(super) fn blocked_while_pinned(&self) -> impl Iterator<Item = Member> + use<> {
        let (loan, lost) = match self.others {
            Others::Pinned(loan) => (Some(loan).filter(|loan| loan.lender_exists()), None),
            Others::Lost(member) => (None, member),
        };
        let thread = self.thread;
        let hops = loan.into_iter().flat_map(move |loan| loan.hops(thread));
        lost.into_iter().chain(hops.map(|hop| {
            let edge = &hop.thread.edge;
            Member {
                lends: hop.lends,
                waits_for: hop.next,
                ..Member::new(hop.thread, hop.held, edge.want(), edge.site())
            }
        }))
    }

    /// A hash of the kind of hang and its call sites. It is a sum, so that it does not matter which member
    /// closed the cycle. A suspicion differs from the rescue that follows it.
    pub fn fingerprint(&self) -> u64 {
        fn mix(value: u64) -> u64 {
            let product = u128::from(value) * 0x9e37_79b9_7f4a_7c15;
            product as u64 ^ (product >> 64) as u64
        }
        let sites = |member: Member| {
            mix(mix(member.held_at.address() as u64) ^ member.wanted_at.address() as u64)
        };
        let members = self.blocked().chain([self.borrower()]);
        let kind = (self.hang as u64) << 1 | u64::from(self.goes_on);
        members.map(sites).fold(mix(kind), u64::wrapping_add)
    }

    /// Takes the loan off the counters.
    pub(super) fn uncount(&self) {
        if self.goes_on {
            self.thread.loans_taken.take_one();
        }
    }

    /// Shows the hang to the observer or, if this copy has none, to the preload library. Call it outside
    /// the forest lock.
    #[cold]
    pub(crate) fn report(&mut self) {
        self.frame = Frame::here();
        let observer = OBSERVER.load(Acquire);
        if !observer.is_null() {
            // SAFETY: `observe_loans` stored a function of this type.
            let observer = unsafe { core::mem::transmute::<*mut (), fn(&Cycle)>(observer) };
            observer(self);
        } else if !cfg!(loom) {
            super::reporter::show(self);
        }
    }
}

static OBSERVER: AtomicPtr<()> = AtomicPtr::new(core::ptr::null_mut());

/// Has each borrower call `observer` before it goes on, and each thread that finds another [`Hang`].
///
/// # Safety
/// `observer` must not unwind, and must not release a lock or wait on a condition: either could
/// return the loan that holds the cycle still.
pub unsafe fn observe_loans(observer: fn(&Cycle)) {
    OBSERVER.store(observer as *mut (), Release);
}

impl Fresh {
    /// Tells all who listen of the loan, or reports the cycle that stays and lets go of it. Call it outside
    /// the forest lock.
    #[cold]
    #[inline(never)]
    pub(crate) fn announce(self, me: &'static Record) {
        let loan = self.get(me);
        Cycle::of_loan(me, loan, self == Self::Loan).report();
        if self == Self::Stuck {
            super::with(|forest| {
                forest.unpin(me, &loan);
                forest.discard(me, &loan);
            });
        } else {
            crate::callback::after_loan(loan, me);
            loan.begin_use(me);
        }
    }
}
