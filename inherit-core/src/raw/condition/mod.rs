//! The raw condition variable: a queue of waiters, each on its own stack.
//!
//! A signal wakes exactly one thread that was waiting when it was sent, and no wait ends without
//! cause. A waiter that a broadcast woke never touches the condition again, so it may be freed at
//! once. Waiters arrive without the queue's lock, so a signal handler that interrupts a wait
//! cannot block a signaller. If that handler forks, the wait ends in the child.

mod sleepers;
mod waiter;

use core::cell::Cell;
use core::ptr;
use core::time::Duration;

pub(crate) use self::sleepers::Sleepers;
pub use self::sleepers::interrupt_condition_wait;
pub(super) use self::waiter::Waiter;
use super::alert::AlertStatus;
use super::blocked::with_notice;
use super::{Deadline, Host, Native, Site, lifecycle, wait_for_signal, without_loans};
use crate::layout::format::detail;
use crate::spin::Backoff;
use crate::spinlock::SpinLock;
use crate::sys::atomic::{AtomicPtr, AtomicU32, Ordering::*};
use crate::sys::futex;
use crate::thread::{Notice, Record};
use crate::want::{Access, Want};

/// How often to look whether a waiter has left. Rare, and not worth a waiter's time.
const DRAIN_POLL: Duration = Duration::from_micros(200);

/// The lock that a condition wait gives up and takes again.
pub trait ConditionLock {
    /// Why it could not.
    type Error: Copy;
    /// Releases the lock.
    fn unlock(&self) -> Result<(), Self::Error>;
    /// Acquires it again, waiting as long as it takes.
    fn relock(&self) -> Result<(), Self::Error>;
    /// Where the wait was asked for.
    fn site(&self) -> Site {
        Site(0)
    }
}

/// Why a condition wait ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WaitOutcome {
    /// A signal or a broadcast chose this waiter.
    Signalled,
    /// The deadline passed, and no signal was used up.
    TimedOut,
}

/// A condition variable of 32 bytes. All zeroes is one with no waiters.
///
/// The lowest bit of its last 32-bit word is never set. glibc marks process-shared conditions there.
#[repr(C)]
pub struct RawCondition {
    /// Waiters that are not in the queue yet, newest first.
    arrivals: AtomicPtr<Waiter>,
    /// The queue, by priority and then by age. Changed under `lock`.
    head: AtomicPtr<Waiter>,
    tail: AtomicPtr<Waiter>,
    /// How many waiters may still touch the condition. After a fork it may be too high.
    waiters: AtomicU32,
    lock: SpinLock,
}

impl Default for RawCondition {
    fn default() -> Self {
        Self::new()
    }
}

impl RawCondition {
    /// A condition with no waiters.
    pub const fn new() -> Self {
        Self {
            arrivals: AtomicPtr::new(ptr::null_mut()),
            head: AtomicPtr::new(ptr::null_mut()),
            tail: AtomicPtr::new(ptr::null_mut()),
            waiters: AtomicU32::new(0),
            lock: SpinLock::new(),
        }
    }

    /// Releases `lock`, sleeps until a signal or the deadline, and acquires `lock` again. Loans are
    /// returned for the time of the sleep.
    ///
    /// # Safety
    /// `this` must stay alive until the caller is signalled or has timed out, and `lock.unlock` and
    /// `lock.site` must not panic.
    pub unsafe fn wait<H: Host, L: ConditionLock>(
        this: *const Self,
        lock: &L,
        deadline: Option<Deadline>,
    ) -> Result<WaitOutcome, L::Error> {
        let me = lifecycle::current_record::<H>();
        me.condition_waits.add_one();
        me.lock_spin.forget_contention();
        let waiter = Waiter::new::<H>();
        // SAFETY: the caller's promise. On every way out of this function, the waiter has been
        // signalled or has unlinked itself.
        let outcome = unsafe {
            (*this).arrive(&waiter);
            if let Err(error) = lock.unlock() {
                waiter.abandon(this);
                return Err(error);
            }
            let relock_if_cancelled = || {
                let _ = lock.relock();
            };
            let sleep = || {
                let outer = me.notices.current();
                let sleep = || {
                    me.post(Self::notice(this).with_if(detail::TIMED, deadline.is_some()));
                    waiter.sleep::<H>(this, me, deadline)
                };
                let abandon = || {
                    me.notices.restore(outer);
                    me.sleepers.remove(&waiter);
                    waiter.abandon(this);
                };
                let outcome = H::guarded(sleep, abandon);
                me.notices.restore(outer);
                waiter.stop_lingering(this);
                outcome
            };
            let sleep = || match deadline {
                None => wait_for_signal::<H, _>(this.addr(), lock.site(), sleep),
                Some(_) => sleep(),
            };
            H::guarded(|| without_loans::<H, _>(sleep), relock_if_cancelled)
        };
        lock.relock().map(|()| outcome)
    }

    /// Like an untimed [`RawCondition::wait`] that cannot be cancelled, but an alert ends it too.
    ///
    /// # Safety
    /// `this` must stay alive until the caller is signalled or has left, and `lock.unlock` must not
    /// panic.
    pub unsafe fn alert_wait<L: ConditionLock>(
        this: *const Self,
        lock: &L,
    ) -> Result<AlertStatus, L::Error> {
        let me = lifecycle::current_record::<Native>();
        // An alert nudges only a thread that is known to have survived the last fork.
        me.refresh();
        me.condition_waits.add_one();
        me.lock_spin.forget_contention();
        let waiter = Waiter::new::<Native>();
        // SAFETY: as in `wait`.
        let status = unsafe {
            (*this).arrive(&waiter);
            lock.unlock().inspect_err(|_| waiter.abandon(this))?;
            let sleep = || waiter.sleep_alertably(this, me);
            without_loans::<Native, _>(|| with_notice::<Native, _>(me, Self::notice(this), sleep))
        };
        lock.relock().map(|()| status)
    }

    #[inline]
    fn notice(this: *const Self) -> Notice {
        Notice::of(Want::new(this.addr(), Access::Condition))
    }

    /// Wakes the waiter of highest priority that has waited longest. Says whether there was one.
    ///
    /// # Safety
    /// `this` must point to a live condition. The waiter may free it before this returns.
    #[inline]
    pub unsafe fn signal(this: *const Self) -> bool {
        // SAFETY: the caller's promise.
        unsafe { (*this).may_have_waiters() && Self::wake::<false>(this, 1) }
    }

    /// Wakes every waiter.
    ///
    /// # Safety
    /// As for [`RawCondition::signal`].
    #[inline]
    pub unsafe fn broadcast(this: *const Self) {
        // SAFETY: the caller's promise.
        let _ = unsafe { (*this).may_have_waiters() && Self::wake::<false>(this, usize::MAX) };
    }

    /// Wakes up to `most` waiters, of a condition that may be freed without
    /// [`RawCondition::wait_until_unused`]. To its caller, a waiter that is just timing out is one of
    /// those woken. So this waits until such a waiter has left, before it lets any other go.
    ///
    /// # Safety
    /// As for [`RawCondition::signal`].
    #[inline]
    pub unsafe fn wake_and_drain(this: *const Self, most: usize) {
        // SAFETY: the caller's promise.
        let condition = unsafe { &*this };
        // Partner: `unlink`. A waiter that is no longer counted may still hold the queue's lock.
        if condition.waiters.load(Acquire) != 0 || condition.lock.is_locked() {
            // SAFETY: the caller's promise.
            unsafe { Self::wake::<true>(this, most) };
        }
    }

    /// Whether a thread is waiting for a signal.
    pub fn has_waiters(&self) -> bool {
        self.with_queue(|| self.queued().any(|waiter| !waiter.is_leaving()))
    }

    /// Waits until no waiter will touch the condition again, after which it may be freed.
    pub fn wait_until_unused(&self) {
        // A waiter that left is done only when it has let go of the queue's lock.
        while self.lock.is_current() && self.with_queue(|| self.waiters.load(Acquire) != 0) {
            futex::nap(DRAIN_POLL);
        }
    }

    /// Whether no waiter's last write is missing from the caller's view.
    #[cfg(all(test, loom))]
    pub(crate) fn looks_unused(&self) -> bool {
        !self.lock.is_locked() && !self.may_have_waiters()
    }

    /// A waiter counts itself before it releases its lock, so a signaller that has held that lock
    /// since then sees it.
    #[inline]
    fn may_have_waiters(&self) -> bool {
        self.waiters.load(Relaxed) != 0
    }

    /// # Safety
    /// `waiter` must stay in place until it is signalled or has unlinked itself.
    unsafe fn arrive(&self, waiter: &Waiter) {
        if !self.lock.is_current() {
            self.with_queue(|| ());
        }
        self.waiters.fetch_add(1, Relaxed);
        // Partner: the swap in `admit_arrivals`.
        let _ = self.arrivals.fetch_update(Release, Relaxed, |newest| {
            waiter.next.set(newest);
            Some(ptr::from_ref(waiter).cast_mut())
        });
    }

    #[inline(never)]
    unsafe fn wake<const DRAINS: bool>(this: *const Self, most: usize) -> bool {
        // SAFETY: the caller's promise. The reference is not used once a waiter is free to go.
        let condition = unsafe { &*this };
        // Another process's waiters are not ours to wake, or to forget. One may be the caller's own,
        // if this is a signal handler that has forked and run no fork handlers.
        if !condition.lock.is_current() {
            Record::current().inspect(|me| me.sleepers.nudge_own());
            return false;
        }
        let passed_one = || DRAINS && condition.queued().next().is_some_and(Waiter::is_leaving);
        let (mut chosen, must_drain) =
            condition.with_queue(|| (condition.choose(most), passed_one()));
        let is_drained = || !condition.with_queue(passed_one);
        while must_drain && !Backoff::BRIEF.until(is_drained) {
            futex::nap(DRAIN_POLL);
        }
        let any = !chosen.is_null();
        // SAFETY: a chosen waiter stays until it is `SIGNALLED`.
        while let Some(waiter) = unsafe { chosen.as_ref() } {
            chosen = waiter.next.get();
            waiter.let_go();
        }
        any
    }

    /// Runs `body` under the queue's lock, with all arrivals in the queue.
    fn with_queue<R>(&self, body: impl FnOnce() -> R) -> R {
        let forget_waiters_of_parent = || {
            for list in [&self.arrivals, &self.head, &self.tail] {
                list.store(ptr::null_mut(), Relaxed);
            }
            self.waiters.store(0, Relaxed);
        };
        self.lock.with(forget_waiters_of_parent, || {
            self.admit_arrivals();
            body()
        })
    }

    /// The functions from here on run under the queue's lock.
    fn follow(&self, link: *mut Waiter) -> Option<&Waiter> {
        // SAFETY: a waiter stays until it is unlinked, which takes the queue's lock.
        unsafe { link.as_ref() }
    }

    /// Moves the arrivals into the queue, and says whether there were any.
    #[inline]
    fn admit_arrivals(&self) -> bool {
        let mut newest = self.arrivals.swap(ptr::null_mut(), Acquire);
        let any = !newest.is_null();
        let mut oldest = ptr::null_mut();
        while let Some(waiter) = self.follow(newest) {
            (oldest, newest) = (newest, waiter.next.replace(oldest));
        }
        while let Some(waiter) = self.follow(oldest) {
            oldest = waiter.next.get();
            self.link(waiter);
        }
        any
    }

    fn queued(&self) -> impl Iterator<Item = &Waiter> {
        let first = self.follow(self.head.load(Relaxed));
        core::iter::successors(first, |waiter| self.follow(waiter.next.get()))
    }

    fn join(&self, first: *mut Waiter, second: *mut Waiter) {
        match self.follow(first) {
            Some(first) => first.next.set(second),
            None => self.head.store(second, Relaxed),
        }
        match self.follow(second) {
            Some(second) => second.previous.set(first),
            None => self.tail.store(first, Relaxed),
        }
    }

    fn link(&self, waiter: &Waiter) {
        let (mut before, mut after) = (self.tail.load(Relaxed), ptr::null_mut());
        while let Some(lower) = self.follow(before).filter(|w| w.priority < waiter.priority) {
            (before, after) = (lower.previous.get(), before);
        }
        let waiter = ptr::from_ref(waiter).cast_mut();
        self.join(before, waiter);
        self.join(waiter, after);
    }

    fn unlink(&self, waiter: &Waiter) {
        self.join(waiter.previous.get(), waiter.next.get());
        if !waiter.lingers.get() {
            // Partner: `wake_and_drain`.
            self.waiters.fetch_sub(1, Release);
        }
    }

    /// Unlinks up to `most` waiters, and returns them as a list.
    ///
    /// After passing a waiter that is leaving, it looks for arrivals again. Otherwise this signal
    /// would wake nobody, though the condition had a waiter all along:
    ///
    /// ```text
    /// signaller                     others
    /// admits arrivals: only A
    ///                               B arrives
    ///                               A is alerted, and starts to leave
    /// passes A
    /// ```
    fn choose(&self, most: usize) -> *mut Waiter {
        let first = Cell::new(ptr::null_mut());
        let (mut end, mut wanted) = (&first, most);
        loop {
            // `successors` has read each waiter's link before it yields the waiter.
            for waiter in self.queued().filter(|waiter| waiter.choose()).take(wanted) {
                let over_others = most == 1 && !waiter.next.get().is_null();
                waiter.lingers.set(waiter.may_be_cancelled && over_others);
                self.unlink(waiter);
                waiter.next.set(ptr::null_mut());
                end.set(ptr::from_ref(waiter).cast_mut());
                end = &waiter.next;
                wanted -= 1;
            }
            if wanted == 0 || self.head.load(Relaxed).is_null() || !self.admit_arrivals() {
                return first.get();
            }
        }
    }
}
