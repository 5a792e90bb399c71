//! Whether a cycle is proof of a deadlock.
//!
//! Any thread may release a lock with [`Options::SEMAPHORE`], so the thread that acquired it need not
//! be the one that the others wait for. Fibers and goroutines move on with their locks, and a mutex
//! may serve as a semaphore. A cycle through such a lock is only evidence.

use core::cell::Cell;
use core::ptr;
use core::time::Duration;

use super::blockers::View;
use super::{Cycle, Loan, Watch};
use crate::request::Options;
use crate::rw_word::RwFlag;
use crate::sys::atomic::{AtomicPtr, Ordering::*};
use crate::thread::{Record, table};
use crate::want::Target;

/// How long a hang is suspected before it is reported.
pub(crate) const REPORT_AFTER: Duration = Duration::from_secs(2);

/// What the thread library says about such cycles. Its functions run under the forest lock.
#[derive(Debug)]
pub struct Policy {
    /// How long a cycle must stand while other threads can run.
    pub lend_after: fn() -> Duration,
    /// How long one must stand if it runs through a lock with no known owner.
    pub rescue_after: fn() -> Option<Duration>,
    /// How many threads the process has, if that is known.
    pub thread_count: fn() -> Option<u32>,
    /// Whether the process has lent a cycle of the same call sites.
    pub was_lent: fn(&Cycle) -> bool,
    /// Whether a non-owner has ever released the lock at this address, which is alive and has
    /// [`Options::SEMAPHORE`].
    pub has_unknown_owner: unsafe fn(usize) -> bool,
}

static POLICY: AtomicPtr<Policy> = AtomicPtr::new(ptr::null_mut());

/// Until this is called, every cycle counts as proof.
///
/// # Safety
/// The policy's functions must not unwind, or use a lock.
pub unsafe fn set_policy(policy: &'static Policy) {
    // Partner: `judge`.
    POLICY.store(ptr::from_ref(policy).cast_mut(), Release);
}

/// What is due for a cycle that a loan could break.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Judgement {
    Lend,
    /// Nothing yet.
    Wait,
    /// It runs through a lock with no known owner, and has stood for [`REPORT_AFTER`].
    Report,
    /// It runs through such a lock, and has stood for as long as the user allows.
    Rescue,
}

impl View<'_> {
    /// Judges the cycle of `draft`. A try or timed acquire has no `watch`.
    #[inline(never)]
    pub(super) fn judge(self, draft: &Loan, watch: Option<&Watch>) -> Judgement {
        let others = draft.hops(self.me).map(|hop| hop.thread);
        // A pinned thread stays asleep, whoever releases what it wants (I3).
        let unpinned = others.clone().filter(|thread| !thread.edge.is_pinned());
        let mut unchecked = unpinned
            .map(|thread| (thread.edge.options.get(), self.target_of(thread)))
            .chain([(draft.request.options, self.target_of(self.me))])
            .filter(|&(options, target)| any_thread_may_release(options, target))
            .peekable();
        // SAFETY: the pointer is null, or came from a `'static` reference.
        let policy = || unsafe { POLICY.load(Acquire).as_ref() };
        let Some(policy) = unchecked.peek().and_then(|_| policy()) else {
            return Judgement::Lend;
        };
        let has_unknown_owner = unchecked.any(|(_, target)| match target {
            // SAFETY: the lock has a waiter that is held still (I1), and that option.
            Target::Lock(lock) => unsafe { (policy.has_unknown_owner)(lock.address()) },
            Target::RwLock(word, _) => word.load().has(RwFlag::Strangers),
            _ => false,
        });
        let Some(watch) = watch else {
            // The caller is a borrower, so the program had hung already.
            return lend_if(!has_unknown_owner);
        };
        let age = watch.age_of(self.waits_of(draft));
        if has_unknown_owner {
            return suspect(policy, watch, age);
        }
        // Such a cycle is as old as the one whose loan pins its threads.
        let mut pinned = others.map(|thread| self.forest.pins(self.me, thread));
        lend_if(
            age >= (policy.lend_after)()
                || pinned.next() == Some(true) && pinned.all(|is_pinned| is_pinned)
                || (policy.was_lent)(&Cycle::of_loan(self.me, *draft, true))
                || self.no_thread_can_run(policy),
        )
    }

    /// A number that stays the same only while each thread of the cycle stays in one wait.
    fn waits_of(self, draft: &Loan) -> u64 {
        let wait = |thread: &Record| {
            let name = thread.token().0 ^ thread.edge.wait_number.get().rotate_right(20);
            let product = u128::from(name) * 0x9e37_79b9_7f4a_7c15;
            product as u64 ^ (product >> 64) as u64
        };
        let waits = draft.hops(self.me).map(|hop| wait(hop.thread));
        waits.fold(wait(self.me), u64::wrapping_add)
    }

    /// Whether every thread of the process waits for one that waits too.
    fn no_thread_can_run(self, policy: &Policy) -> bool {
        let still = || table::all().filter(|thread| self.hold_still(thread));
        // In this order: a thread that is held still starts no other, and one that has exited before
        // the count has made its last release before the blockers are looked for.
        let count = still().count();
        (policy.thread_count)() == Some(count as u32)
            && still().all(|thread| self.next_blocker(thread, &Cell::new(0)).is_some())
    }
}

fn any_thread_may_release(options: Options, target: Target) -> bool {
    options.has(Options::SEMAPHORE) && matches!(target, Target::Lock(_) | Target::RwLock(..))
}

fn lend_if(is_due: bool) -> Judgement {
    match is_due {
        true => Judgement::Lend,
        false => Judgement::Wait,
    }
}

fn suspect(policy: &Policy, watch: &Watch, age: Duration) -> Judgement {
    if (policy.rescue_after)().is_some_and(|after| age >= after) {
        Judgement::Rescue
    } else if age >= REPORT_AFTER && !watch.has_reported.replace(true) {
        Judgement::Report
    } else {
        Judgement::Wait
    }
}
