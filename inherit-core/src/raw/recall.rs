//! Returning all of a thread's loans before it sleeps on something that is not a lock.
//!
//! A borrower that slept on a condition would keep its lenders asleep, and one of them may be the
//! thread that is to signal it.

use super::{Host, Options, Patience, RawLock, RawRwLock, movable};
use crate::forest::{self, Loan, LoanUse, SharedUse};
use crate::proxy::Proxy;
use crate::sys::atomic::{AtomicBool, Ordering::Relaxed};
use crate::thread::{Record, table};
use crate::want::{Access, Request};

/// Spares [`RawLock::is_in_use`] its search in nearly every process.
static EVER_RETURNED: AtomicBool = AtomicBool::new(false);

impl RawLock {
    /// Whether a thread owns the lock, or has returned it for a wait and will take it again. If not,
    /// its last release happens before this returns, so the caller may free it.
    #[inline]
    pub fn is_in_use(&self) -> bool {
        is_in_use(self.address(), || {
            self.word.load_acquire().owner().is_some()
                || self.gate().is_some_and(|gate| !gate.is_open())
        })
    }
}

/// Whether the lock at `address` is busy, or some thread has returned it and will take it again.
#[inline]
pub(super) fn is_in_use(address: usize, is_busy: impl Fn() -> bool) -> bool {
    let returned_it = |thread: &Record| {
        let mut loans = thread.returned.items().iter().map(|it| it.get());
        thread.is_in_this_process()
            && loans.any(|(loan, used)| loan.request.want.address == address && !used.is_over)
    };
    is_busy()
        || EVER_RETURNED.load(Relaxed)
            && forest::with(|_| table::all().any(returned_it) || is_busy())
}

/// Runs `sleep` with the caller's loans returned and its flagged releases carried out, and then
/// acquires the returned locks again.
///
/// # Safety
/// `sleep` must not use a guard of the caller's or what its locks protect, and must not panic.
pub unsafe fn without_loans<H: Host, R>(sleep: impl FnOnce() -> R) -> R {
    let Some(me) = Record::current().filter(|me| !me.loans.is_empty()) else {
        return sleep();
    };
    if me.in_callback.get() {
        // The acquire that called it is about to report its loan.
        return sleep();
    }
    movable::move_loans_to_proxies(me);
    let earlier = me.returned.len();
    return_loans(me);
    let result = H::guarded(sleep, || acquire_returned::<H>(me, earlier));
    acquire_returned::<H>(me, earlier);
    movable::await_exiting_owners(me);
    result
}

/// Returns every loan, and notes in the record those that can be taken again.
pub(super) fn return_loans(me: &'static Record) {
    while let Some((newest, older)) = me.loans.items().split_last() {
        let loan = newest.get();
        let Request { want, options, .. } = loan.request;
        let handover = forest::with(|forest| {
            let used = Loan::use_at(me, older.len()).map(SharedUse::get);
            // The lock of a loan that another thread has ended may be gone.
            let used = used.filter(|used| !used.is_over);
            let is_proxy = |used: &LoanUse| !used.is_stale && Proxy::at(want.address).is_some();
            let stays = used.filter(|used| !options.has(Options::MOVABLE) || is_proxy(used));
            // SAFETY: a proxy, or a lock that is not movable, stays in place while it is borrowed.
            let lock = (stays.is_some() && want.access == Access::Lock)
                .then(|| unsafe { &*RawLock::at(want.address) });
            lock.inspect(|lock| lock.forget_dead_lender(me));
            if let Some(used) = stays {
                me.returned.push((loan, used));
                EVER_RETURNED.store(true, Relaxed);
            }
            if let Some(used) = used {
                drop_borrowed_holds(me, loan, used);
            }
            forest.return_loan(me, older.len(), lock.map(|lock| &lock.word))
        });
        if let Some(handover) = handover {
            handover.finish();
        }
    }
}

/// Acquires the returned locks above the first `earlier`, in the order in which they were borrowed.
#[cold]
fn acquire_returned<H: Host>(me: &Record, earlier: usize) {
    while me.returned.len() > earlier {
        let oldest = || me.returned.items().last().map(|entry| entry.get());
        let Some((loan, used)) = forest::with(|_| oldest()) else {
            return;
        };
        if !used.is_over {
            // SAFETY: as far as the program knows it still holds this lock, so it keeps it in place.
            unsafe { retake::<H>(loan.request, used) };
        }
        let still_owed = forest::with(|_| {
            let holds = oldest().map_or(0, |(_, used)| used.holds());
            me.returned.truncate(me.returned.len() - 1);
            holds
        });
        // Other threads have released it in the caller's place meanwhile.
        for _ in still_owed..used.holds() {
            // SAFETY: the caller has just acquired it.
            unsafe { release(loan.request) };
        }
    }
}

/// # Safety
/// The caller must hold the lock, and any thread be allowed to release it.
unsafe fn release(Request { want, options, .. }: Request) {
    let (address, preference) = (want.address, want.preference);
    // SAFETY: the caller's promise.
    let _ = unsafe {
        match want.access.mode() {
            None => RawLock::release(RawLock::at(address), options),
            mode => RawRwLock::release(RawRwLock::at(address), mode, options, preference),
        }
    };
}

/// Ends the holds that a loan of a reader-writer lock or a foreign lock consists of.
fn drop_borrowed_holds(me: &Record, loan: Loan, used: LoanUse) {
    let want = loan.request.want;
    if let Some(mode) = want.access.mode() {
        // SAFETY: such a lock stays in place while it is borrowed.
        unsafe { &*RawRwLock::at(want.address) }.give_back(me, mode, want.preference, used.holds());
    } else if want.access == Access::Foreign {
        while let Some((index, _)) = me
            .holds
            .find(|entry| entry.is_of(want.address, 0) && entry.borrowed)
        {
            me.holds.remove(index);
        }
    }
}

/// # Safety
/// The lock must be alive, and a proxy or not movable.
unsafe fn retake<H: Host>(request: Request, used: LoanUse) {
    let Request {
        want,
        site,
        options,
        ..
    } = request;
    // SAFETY: the caller's promise. The guards of a proxy get the holds that they had.
    unsafe {
        if let Some(retake) = request.retake {
            (0..=used.depth)
                .for_each(|_| retake(core::ptr::with_exposed_provenance(want.address), site));
        } else if let Some(mode) = want.access.mode() {
            let lock = &*RawRwLock::at(want.address);
            for _ in 0..=used.depth {
                let _ = lock.acquire::<H>(mode, site, options, want.preference, Patience::Forever);
            }
            lock.replace_was_lent(true);
        } else {
            let lock = &*RawLock::at(want.address);
            if lock.acquire::<H>(site, options, Patience::Forever).is_ok() {
                lock.restore_holds(used.depth + 1, options);
                lock.set_was_lent();
                H::after_retake(lock, options);
            }
        }
    }
}
