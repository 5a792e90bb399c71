//! The condition variable of the Rust API.

use core::convert::Infallible;
use core::fmt;
use core::time::Duration;

use super::borrow::warn_of_live_borrows;
use super::callback::call_deferred;
use super::error::poisoned_if;
use super::{Guard, LockResult};
use crate::raw::{ConditionLock, Deadline, Native, RawCondition, Site, WaitOutcome};

/// A condition variable for [`InheritLock`](crate::InheritLock).
///
/// A wait returns the thread's loans first, so that no lender sleeps along with it. Other locks that
/// the thread owns stay locked, and may be lent while it takes its lock back.
///
/// ```
/// use inherit_core::{Condvar, InheritLock};
///
/// let (ready, changed) = (InheritLock::new(false), Condvar::new());
/// std::thread::scope(|threads| {
///     threads.spawn(|| {
///         ready.lock().unwrap().set(true);
///         changed.notify_one();
///     });
///     let guard = changed.wait_while(ready.lock().unwrap(), |ready| !*ready).unwrap();
///     assert!(guard.get());
/// });
/// ```
#[derive(Default)]
pub struct Condvar(pub(super) RawCondition);

/// Says whether a timed wait on a [`Condvar`] ended at its timeout.
///
/// ```
/// # use std::time::Duration;
/// # use inherit_core::{Condvar, InheritLock};
/// let (jobs, changed) = (InheritLock::new(0), Condvar::new());
/// let (_guard, result) = changed.wait_timeout(jobs.lock().unwrap(), Duration::ZERO).unwrap();
/// assert!(result.timed_out());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult(pub(super) bool);

impl WaitTimeoutResult {
    /// Whether the wait ended at its timeout.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use inherit_core::{Condvar, InheritLock};
    /// let (jobs, changed) = (InheritLock::new(0), Condvar::new());
    /// let mut guard = jobs.lock().unwrap();
    /// while guard.get() == 0 {
    ///     let (again, result) = changed.wait_timeout(guard, Duration::from_millis(1)).unwrap();
    ///     guard = again;
    ///     if result.timed_out() {
    ///         break;
    ///     }
    /// }
    /// ```
    pub fn timed_out(&self) -> bool {
        self.0
    }
}

pub(super) struct Waiting<'g, 'a, T: ?Sized>(&'g Guard<'a, T>, Site);

impl<'g, 'a, T: ?Sized> Waiting<'g, 'a, T> {
    /// Readies `guard` for a wait.
    #[track_caller]
    pub(super) fn new(guard: &'g mut Guard<'a, T>) -> Self {
        guard.end_forgotten_borrows();
        warn_of_live_borrows(|| true);
        guard.restore();
        Self(guard, Site::here())
    }
}

impl<T: ?Sized> ConditionLock for Waiting<'_, '_, T> {
    type Error = Infallible;

    fn unlock(&self) -> Result<(), Infallible> {
        self.0.unlock();
        Ok(())
    }

    fn relock(&self) -> Result<(), Infallible> {
        call_deferred();
        self.0.relock(self.1);
        Ok(())
    }
}

impl Condvar {
    /// A condition with no waiters.
    ///
    /// ```
    /// static CHANGED: inherit_core::Condvar = inherit_core::Condvar::new();
    /// ```
    pub const fn new() -> Self {
        Self(RawCondition::new())
    }

    /// Wakes the thread that has waited longest, if there is one.
    ///
    /// ```
    /// # use inherit_core::{Condvar, InheritLock};
    /// let (jobs, changed) = (InheritLock::new(0), Condvar::new());
    /// *jobs.lock().unwrap().borrow_mut() += 1;
    /// changed.notify_one();
    /// ```
    #[inline]
    pub fn notify_one(&self) {
        // SAFETY: the reference keeps the condition alive.
        unsafe { RawCondition::signal(&self.0) };
    }

    /// Wakes all waiting threads.
    ///
    /// ```
    /// # use inherit_core::{Condvar, InheritLock};
    /// let (jobs, changed) = (InheritLock::new(0), Condvar::new());
    /// *jobs.lock().unwrap().borrow_mut() += 10;
    /// changed.notify_all();
    /// ```
    #[inline]
    pub fn notify_all(&self) {
        // SAFETY: the reference keeps the condition alive.
        unsafe { RawCondition::broadcast(&self.0) };
    }

    /// Releases the guard's lock, sleeps until notified, and acquires the lock again.
    ///
    /// ```
    /// # use inherit_core::{Condvar, InheritLock};
    /// let (jobs, changed) = (InheritLock::new(0), Condvar::new());
    /// std::thread::scope(|threads| {
    ///     threads.spawn(|| {
    ///         jobs.lock().unwrap().set(3);
    ///         changed.notify_all();
    ///     });
    ///     let mut guard = jobs.lock().unwrap();
    ///     while guard.get() == 0 {
    ///         guard = changed.wait(guard).unwrap();
    ///     }
    /// });
    /// ```
    #[track_caller]
    pub fn wait<'a, T: ?Sized>(&self, mut guard: Guard<'a, T>) -> LockResult<Guard<'a, T>> {
        self.sleep(&mut guard, None);
        poisoned_if(guard.lock.is_poisoned(), guard)
    }

    /// Waits for as long as `condition` holds.
    ///
    /// ```
    /// # use inherit_core::{Condvar, InheritLock};
    /// let (jobs, changed) = (InheritLock::new(0), Condvar::new());
    /// std::thread::scope(|threads| {
    ///     threads.spawn(|| {
    ///         jobs.lock().unwrap().set(3);
    ///         changed.notify_all();
    ///     });
    ///     let guard = changed.wait_while(jobs.lock().unwrap(), |jobs| *jobs == 0).unwrap();
    ///     assert_eq!(guard.get(), 3);
    /// });
    /// ```
    #[track_caller]
    pub fn wait_while<'a, T: ?Sized>(
        &self,
        mut guard: Guard<'a, T>,
        mut condition: impl FnMut(&mut T) -> bool,
    ) -> LockResult<Guard<'a, T>> {
        while condition(&mut guard.borrow_mut()) {
            guard = self.wait(guard)?;
        }
        Ok(guard)
    }

    /// Waits for at most `timeout`. Acquiring the lock again may take longer.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use inherit_core::{Condvar, InheritLock};
    /// let (jobs, changed) = (InheritLock::new(0), Condvar::new());
    /// let guard = jobs.lock().unwrap();
    /// let (guard, _) = changed.wait_timeout(guard, Duration::from_millis(1)).unwrap();
    /// assert_eq!(guard.get(), 0);
    /// ```
    #[track_caller]
    pub fn wait_timeout<'a, T: ?Sized>(
        &self,
        mut guard: Guard<'a, T>,
        timeout: Duration,
    ) -> LockResult<(Guard<'a, T>, WaitTimeoutResult)> {
        let result = self.sleep(&mut guard, Some(Deadline::after(timeout)));
        poisoned_if(guard.lock.is_poisoned(), (guard, result))
    }

    /// Waits for as long as `condition` holds, but for at most `timeout`. It has timed out only if
    /// `condition` still holds.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use inherit_core::{Condvar, InheritLock};
    /// let (jobs, changed) = (InheritLock::new(0), Condvar::new());
    /// let (guard, limit) = (jobs.lock().unwrap(), Duration::from_millis(1));
    /// let (_guard, result) = changed.wait_timeout_while(guard, limit, |jobs| *jobs == 0).unwrap();
    /// assert!(result.timed_out());
    /// ```
    #[track_caller]
    pub fn wait_timeout_while<'a, T: ?Sized>(
        &self,
        mut guard: Guard<'a, T>,
        timeout: Duration,
        mut condition: impl FnMut(&mut T) -> bool,
    ) -> LockResult<(Guard<'a, T>, WaitTimeoutResult)> {
        let deadline = Deadline::after(timeout);
        let mut result = WaitTimeoutResult(false);
        while condition(&mut guard.borrow_mut()) {
            if result.timed_out() {
                return Ok((guard, result));
            }
            result = self.sleep(&mut guard, Some(deadline));
            if guard.lock.is_poisoned() {
                return poisoned_if(true, (guard, result));
            }
        }
        Ok((guard, WaitTimeoutResult(false)))
    }

    #[track_caller]
    fn sleep<T: ?Sized>(
        &self,
        guard: &mut Guard<'_, T>,
        deadline: Option<Deadline>,
    ) -> WaitTimeoutResult {
        let waiting = Waiting::new(guard);
        // SAFETY: the reference keeps the condition alive, and a release does not panic.
        let Ok(outcome) = unsafe { RawCondition::wait::<Native, _>(&self.0, &waiting, deadline) };
        WaitTimeoutResult(outcome == WaitOutcome::TimedOut)
    }
}

impl fmt::Debug for Condvar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Condvar").finish_non_exhaustive()
    }
}
