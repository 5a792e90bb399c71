//! Alerts: polite interrupts.
//!
//! A thread's alert word holds its token, once it has made a handle, and at most one flag. An alert
//! compares the token and sets the flag in one step, so it never reaches a record's next user.
//!
//! | Flag        | Meaning                                                                       |
//! |-------------|-------------------------------------------------------------------------------|
//! | none        | No alert is pending.                                                          |
//! | `PENDING`   | An alert is pending. Only the thread itself clears this.                      |
//! | `LISTENING` | It is in an alertable wait. Whoever makes this `PENDING` must nudge it, once. |

use core::{fmt, ptr};

use super::condition::Waiter;
use super::{Native, lifecycle};
use crate::sys::atomic::{AtomicPtr, AtomicU64, Ordering::*};
use crate::thread::{Record, Token};

const PENDING: u64 = 1;
const LISTENING: u64 = 1 << 1;

/// Why an alertable wait ended.
///
/// ```
/// # use inherit_core::{AlertStatus, Condvar, InheritLock, ThreadHandle};
/// let (jobs, changed) = (InheritLock::new(0), Condvar::new());
/// ThreadHandle::current().alert();
/// let (_guard, status) = changed.alert_wait(jobs.lock().unwrap()).unwrap();
/// assert_eq!(status, AlertStatus::Alerted);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AlertStatus {
    /// A signal or a broadcast chose this waiter. Any alert stays pending.
    Signalled,
    /// The wait has cleared an alert, and has used up no signal.
    Alerted,
}

/// The part of a thread's record that alerts use.
pub(crate) struct Alerts {
    word: AtomicU64,
    /// Who is `LISTENING`.
    listener: AtomicPtr<Waiter>,
    /// How many handles point here. Those of the record's earlier users count too: a count that is
    /// too high only leaves the record to the table's sweep.
    handles: AtomicU64,
}

impl Alerts {
    /// Whether the thread's remaining destructors could still find an alert.
    pub(crate) fn are_in_use(&self) -> bool {
        // Partner: a handle's `drop`, which follows its alerts.
        self.handles.load(Acquire) != 0 || self.is_pending()
    }

    /// Cuts off the handles of a thread that is gone.
    pub(crate) fn reset(&self) {
        self.word.store(0, Relaxed);
    }

    #[inline]
    pub(super) fn is_pending(&self) -> bool {
        self.word.load(Relaxed) & PENDING != 0
    }

    /// Clears the alert, and says whether there was one.
    #[inline]
    pub(super) fn take(&self) -> bool {
        // Partner: `Handle::alert`.
        self.is_pending() && self.word.fetch_and(!PENDING, Acquire) & PENDING != 0
    }

    /// Undoes [`Alerts::take`].
    pub(super) fn put_back(&self) {
        self.word.fetch_or(PENDING, Relaxed);
    }

    /// Has the next alert nudge `waiter`. Fails if one is pending already.
    ///
    /// # Safety
    /// After a success, `waiter` must stay in place until [`Alerts::stop_listening`] has succeeded
    /// or the nudge has come.
    pub(super) unsafe fn listen(&self, waiter: &Waiter) -> bool {
        self.listener
            .store(ptr::from_ref(waiter).cast_mut(), Relaxed);
        let listen = |word| (word & PENDING == 0).then_some(word | LISTENING);
        // Partner: `Handle::alert`.
        self.word.fetch_update(Release, Relaxed, listen).is_ok()
    }

    /// Fails if a nudge has come or is on its way.
    pub(super) fn stop_listening(&self) -> bool {
        self.word.fetch_and(!LISTENING, Relaxed) & LISTENING != 0
    }
}

/// A counted reference to one thread's alerts.
pub struct Handle {
    record: &'static Record,
    token: Token,
}

// SAFETY: a handle uses only the atomics of its record, which is never unmapped.
unsafe impl Send for Handle {}
// SAFETY: as for `Send`.
unsafe impl Sync for Handle {}
impl core::panic::UnwindSafe for Handle {}
impl core::panic::RefUnwindSafe for Handle {}

impl Handle {
    /// A handle for the caller.
    pub fn current() -> Self {
        let me = lifecycle::current_record::<Native>();
        me.alerts.word.fetch_or(me.token().0, Relaxed);
        Self::counted(me, me.token())
    }

    fn counted(record: &'static Record, token: Token) -> Self {
        record.alerts.handles.fetch_add(1, Relaxed);
        Self { record, token }
    }

    /// Makes an alert pending. Takes no lock, so a signal handler may call it.
    pub fn alert(&self) {
        let (alerts, token) = (&self.record.alerts, self.token.0);
        let alert = |word| (word & Token::MASK == token).then_some(token | PENDING);
        // Partners: `take` and `listen`.
        let before = alerts.word.fetch_update(AcqRel, Relaxed, alert);
        // The stack of a listener that did not survive a fork may have a new user.
        if before.is_ok_and(|word| word & LISTENING != 0) && self.record.is_in_this_process() {
            // SAFETY: we have cleared `LISTENING`, so the waiter stays until our nudge.
            unsafe { Waiter::nudge(alerts.listener.load(Relaxed)) };
        }
    }
}

impl Clone for Handle {
    fn clone(&self) -> Self {
        Self::counted(self.record, self.token)
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        // Partner: `are_in_use`.
        self.record.alerts.handles.fetch_sub(1, Release);
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.token.fmt(f)
    }
}

/// Clears the calling thread's alert, and says whether one was pending.
///
/// ```
/// use inherit_core::{ThreadHandle, test_alert};
///
/// ThreadHandle::current().alert();
/// assert!(test_alert());
/// assert!(!test_alert());
/// ```
#[inline]
pub fn test_alert() -> bool {
    Record::current().is_some_and(|me| me.alerts.take())
}
