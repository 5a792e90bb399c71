//! Locks that others implement, as members of the forest.
//!
//! A borrower never touches such a lock's word: the lender keeps the lock, and is pinned.

use core::ptr;
use core::time::Duration;

use super::blocked::with_notice;
use super::patrol::{Patrol, Suspect, Verdict};
use super::{Host, Options, Patience, Site, lifecycle, shares, without_loans};
use crate::forest::{self, Cycle, Finding, Fresh, Watch, foreign_owner};
use crate::frame::Frame;
use crate::layout::format::detail;
use crate::sys::futex::{self, Limit};
use crate::thread::{Holding, Notice, Record};
use crate::want::{Access, Request, Retake, Want};

/// A lock whose 32-bit word has the owner's thread id in its low 30 bits, as the kernel's robust
/// and priority-inheritance futexes do.
#[derive(Clone, Copy, Debug)]
pub struct ForeignLock {
    address: usize,
    retake: Retake,
}

impl ForeignLock {
    /// `retake` acquires the lock as the program would, after a loan was returned for a wait.
    ///
    /// # Safety
    /// `word` must stay alive during [`ForeignLock::wait`] and [`ForeignLock::borrow_at_once`], and
    /// for as long as the lock is borrowed. It must be no part of a lock of this crate, and `retake`
    /// must be safe to call with it.
    #[inline]
    pub unsafe fn new(word: *const u32, retake: unsafe fn(*const u32, Site)) -> Self {
        Self {
            address: word.expose_provenance(),
            retake,
        }
    }

    fn want(self) -> Want {
        Want::new(self.address, Access::Foreign)
    }

    fn request(self, site: Site) -> Request {
        Request {
            retake: Some(self.retake),
            ..Request::new(self.want(), site, Options::SEMAPHORE)
        }
    }

    #[inline]
    fn entry(self, site: Site, borrowed: bool) -> Holding {
        Holding {
            borrowed,
            ..Holding::new(self.address, 0, Access::Foreign, site, Options::SEMAPHORE)
        }
    }

    #[cold]
    #[inline(never)]
    fn newest_entry(self) -> Option<(&'static Record, usize, Holding)> {
        let me = Record::current()?;
        let (index, entry) = me.holds.find(|entry| entry.is_of(self.address, 0))?;
        Some((me, index, entry))
    }

    /// Notes that the caller has acquired the lock, or acquired it again.
    #[inline]
    pub fn note_acquired<H: Host>(self, site: Site) {
        let me = lifecycle::current_record::<H>();
        match me.holds.vacancy() {
            Some(slot) => me.holds.fill(slot, self.entry(site, false)),
            None => _ = me.holds.push(self.entry(site, false)),
        }
        me.acquires.add_one();
    }

    /// Notes that the caller is about to undo one acquire.
    #[inline]
    pub fn note_released(self) {
        let Some(me) = Record::current() else { return };
        if let Some((_, slot)) = me.holds.top().filter(|(top, _)| top.is_of(self.address, 0)) {
            me.holds.pop_if(slot, self.address, || true);
        } else if let Some((_, index, _)) = self.newest_entry() {
            me.holds.remove(index);
        }
    }

    /// Whether the caller's latest acquire of the lock left its word alone.
    #[inline]
    pub fn is_borrowed(self) -> bool {
        match Record::current().and_then(|me| me.holds.top()) {
            None => false,
            Some((top, _)) if top.is_of(self.address, 0) => top.borrowed,
            Some(_) => self
                .newest_entry()
                .is_some_and(|(_, _, entry)| entry.borrowed),
        }
    }

    /// A borrower's recursive acquire.
    pub fn borrow_again(self, site: Site) {
        if let Some(me) = Record::current() {
            shares::deepen(me, self.want());
            self.note_borrowed(me, site);
        }
    }

    fn note_borrowed(self, me: &Record, site: Site) {
        me.holds.push(self.entry(site, true));
        me.acquires.add_one();
    }

    /// A borrower's release.
    pub fn release_borrowed(self) {
        if let Some((me, index, _)) = self.newest_entry() {
            shares::remove_entry(me, self.want(), index);
            shares::release(me, self.want(), || ());
        }
    }

    /// For a try or timed acquire that found the lock busy. Says whether it has borrowed it.
    pub fn borrow_at_once(self, site: Site) -> bool {
        let me = Record::current().filter(|_| self.newest_entry().is_none());
        let borrow = |me| forest::borrow_at_once(me, self.request(site), Patience::Try);
        let loan = me.and_then(|me| Some((me, borrow(me)?)));
        loan.map(|(me, loan)| self.accept(me, loan, site)).is_some()
    }

    fn accept(self, me: &'static Record, loan: Fresh, site: Site) {
        self.note_borrowed(me, site);
        loan.announce(me);
    }

    /// Waits as long as it takes. `attempt` waits for the lock for the given time, and gives `None`
    /// if that ran out. The result is its first other one, or `None` if the caller has borrowed.
    ///
    /// # Safety
    /// `attempt` may acquire this lock. Otherwise it is bound as `sleep` is in
    /// [`wait_for_thread`](super::wait_for_thread).
    pub unsafe fn wait<H: Host, R: Copy>(
        self,
        site: Site,
        attempt: impl Fn(Duration) -> Option<R>,
    ) -> Option<R> {
        let me = lifecycle::current_record::<H>();
        me.refresh();
        if self.is_held(me) {
            // Some kinds of lock refuse a relock, or count it.
            let refusal = (!self.is_borrowed())
                .then(|| attempt(Duration::ZERO))
                .flatten();
            return refusal.or_else(|| {
                self.await_rescue::<H>(me, site);
                None
            });
        }
        let (outer, notice) = (me.notices.current(), Notice::of(self.want()));
        if me.waiting.get() {
            let sleep = || core::iter::repeat(Watch::SLICE).find_map(attempt);
            return with_notice::<H, _>(me, notice, sleep);
        }
        let finish = || {
            forest::leave(me, || ());
            me.end_wait();
            me.notices.restore(outer);
        };
        let wait = || {
            me.post(notice);
            me.begin_wait();
            forest::add_edge(me, self.request(site), Frame::here(), H::HANDLERS_MAY_LOCK);
            let got = self.sleep(me, site, &attempt);
            finish();
            got
        };
        H::guarded(wait, finish)
            .map_err(|loan| self.accept(me, loan, site))
            .ok()
    }

    fn is_held(self, me: &Record) -> bool {
        // SAFETY: the promise made to `new`.
        let word = unsafe { &*ptr::with_exposed_provenance(self.address) };
        self.is_borrowed() || foreign_owner(word) == me.thread_id()
    }

    fn sleep<R>(
        self,
        me: &'static Record,
        site: Site,
        attempt: &impl Fn(Duration) -> Option<R>,
    ) -> Result<R, Fresh> {
        let watch = Watch::new();
        loop {
            let finding = forest::look(me, self.request(site), Some(&watch));
            if let Finding::Borrowed(loan) = finding {
                return Err(loan);
            }
            watch.note(&finding, me);
            let slice = watch.slice(me);
            me.sleeps.add_one();
            // The kernel must not see a cycle: glibc may abort on its answer.
            if !matches!(finding, Finding::Clear) {
                watch.sleep(Some(slice), || futex::doze(Limit::For(slice)));
            } else if let Some(result) = attempt(slice) {
                return Ok(result);
            }
        }
    }

    /// A relock, which only a rescue ends.
    fn await_rescue<H: Host>(self, me: &'static Record, site: Site) {
        let entries = me.holds.entries().iter();
        let holds = entries.filter(|entry| entry.get().is_of(self.address, 0));
        let (suspect, patrol) = (Suspect::relock(holds.count() as u32), Patrol::new());
        patrol.start::<H>(true);
        let wait = || loop {
            let verdict = patrol.is_due().then(|| patrol.judge::<H>(Some(suspect)));
            // Only its entry tells a nested hold from the real one.
            let verdict = verdict.flatten().filter(|_| me.holds.reserve());
            if let Some(verdict) = verdict {
                let is_rescued = verdict == Verdict::Rescue;
                Cycle::suspected(me, self.request(site), suspect.hang, None, is_rescued).report();
                if is_rescued {
                    return;
                }
            }
            patrol.sleep(None, |limit| futex::doze(limit.into()));
        };
        let notice = Notice::of(self.want()).with_if(detail::RELOCK, true);
        // SAFETY: it only sleeps and reports.
        unsafe { without_loans::<H, _>(|| with_notice::<H, _>(me, notice, wait)) };
        self.borrow_again(site);
    }
}
