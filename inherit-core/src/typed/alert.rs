//! Alerts in the Rust API.

use super::condvar::Waiting;
use super::error::poisoned_if;
use super::{Condvar, Guard, LockResult};
use crate::raw::RawCondition;
use crate::raw::alert::Handle;
pub use crate::raw::alert::{AlertStatus, test_alert};

/// Lets any thread alert one thread. An alert is a polite interrupt: its target learns of it only
/// from [`test_alert`] or [`Condvar::alert_wait`].
///
/// A handle may outlive its thread, and never reaches another.
///
/// ```
/// use inherit_core::{ThreadHandle, test_alert};
///
/// let worker = ThreadHandle::current();
/// std::thread::spawn(move || worker.alert());
/// while !test_alert() {
///     std::thread::yield_now();
/// }
/// ```
#[derive(Clone, Debug)]
pub struct ThreadHandle(Handle);

impl ThreadHandle {
    /// A handle for the calling thread.
    ///
    /// ```
    /// # use inherit_core::ThreadHandle;
    /// let exited = std::thread::spawn(ThreadHandle::current).join().unwrap();
    /// exited.alert(); // Does nothing.
    /// ```
    pub fn current() -> Self {
        Self(Handle::current())
    }

    /// Makes an alert pending for the thread. Alerts do not add up. The thread that clears the
    /// alert sees all that the caller wrote before it.
    ///
    /// ```
    /// # use inherit_core::{ThreadHandle, test_alert};
    /// let me = ThreadHandle::current();
    /// me.alert();
    /// me.alert();
    /// assert_eq!([test_alert(), test_alert()], [true, false]);
    /// ```
    pub fn alert(&self) {
        self.0.alert();
    }
}

impl Condvar {
    /// Like [`Condvar::wait`], but an alert ends the wait too. A wait that gives
    /// [`AlertStatus::Alerted`] has used up no notification, so its caller may simply leave.
    ///
    /// ```
    /// # use inherit_core::{AlertStatus, Condvar, InheritLock, ThreadHandle};
    /// let (jobs, changed) = (InheritLock::new(0), Condvar::new());
    /// let worker = ThreadHandle::current();
    /// std::thread::spawn(move || worker.alert());
    /// let (guard, status) = changed.alert_wait(jobs.lock().unwrap()).unwrap();
    /// assert_eq!((guard.get(), status), (0, AlertStatus::Alerted));
    /// ```
    #[track_caller]
    pub fn alert_wait<'a, T: ?Sized>(
        &self,
        mut guard: Guard<'a, T>,
    ) -> LockResult<(Guard<'a, T>, AlertStatus)> {
        let waiting = Waiting::new(&mut guard);
        // SAFETY: the reference keeps the condition alive, and a release does not panic.
        let Ok(status) = unsafe { RawCondition::alert_wait(&self.0, &waiting) };
        poisoned_if(guard.lock.is_poisoned(), (guard, status))
    }
}
