//! The condition wait that also releases outer locks.
//!
//! The caller names its guards. The thread's stack cannot stand in for them: safe code may forget a
//! guard, and then move or free its lock.

use core::cell::Cell;
use core::convert::Infallible;
use core::time::Duration;
use std::collections::HashMap;

pub(super) use self::sealed::{AnyAside, Lendable, Sealed};
use super::borrow::warn_of_live_borrows;
use super::callback::call_deferred;
use super::error::poisoned_if;
use super::{Condvar, GroupGuard, Guard, Kind, LockGroup, LockResult, WaitTimeoutResult};
use super::{ReadGuard, WriteGuard};
use crate::raw::{ConditionLock, Deadline, Native, RawCondition, WaitOutcome};

/// The guards whose locks [`Condvar::wait_lending`] releases: `&mut` any guard, or a tuple of up to
/// eight, array, slice, vector or option of such. `()` is none.
///
/// An inner monitor takes them as a parameter, and so need not know what its caller holds:
///
/// ```
/// use inherit_core::{Condvar, InheritLock, InheritRwLock, OuterGuards};
///
/// fn take(jobs: &InheritLock<u32>, added: &Condvar, mut outer: impl OuterGuards) {
///     let mut jobs = jobs.lock().unwrap();
///     while jobs.get() == 0 {
///         jobs = added.wait_lending(jobs, &mut outer).unwrap();
///     }
///     *jobs.borrow_mut() -= 1;
/// }
///
/// let (jobs, added) = (InheritLock::new(2), Condvar::new());
/// let (log, settings) = (InheritLock::new(""), InheritRwLock::new(0));
/// let (mut log, mut settings) = (log.lock().unwrap(), settings.read().unwrap());
/// take(&jobs, &added, (&mut log, &mut settings));
/// take(&jobs, &added, ());
/// ```
pub trait OuterGuards: Sealed {}

impl<G: Sealed + ?Sized> OuterGuards for G {}

mod sealed {
    use crate::raw::{Aside, lending::RwAside};

    pub trait Sealed {
        /// Ends the guards' forgotten borrows, and lists them in order.
        fn list<'g>(&'g mut self, guards: &mut Vec<&'g dyn Lendable>);
    }

    pub enum AnyAside {
        Lock(Aside),
        RwLock(RwAside),
    }

    /// One guard, of any kind.
    pub trait Lendable {
        fn address(&self) -> usize;
        fn is_poisoned(&self) -> bool;
        fn was_lent(&self) -> bool;
        /// How many holds the thread has of the lock. `None` if this guard's is not among them.
        fn holds(&self) -> Option<usize>;
        /// Releases the lock, unless another of its guards has.
        ///
        /// # Safety
        /// This must be called on every guard that has a hold of the lock.
        unsafe fn set_aside(&self) -> Option<AnyAside>;
        /// Gives the guard its hold again.
        ///
        /// # Safety
        /// `aside` must be what this guard's `set_aside` gave, and guards of one lock must be taken
        /// back in the order in which they were set aside.
        unsafe fn take_back(&self, aside: Option<AnyAside>);
        /// Acquires the lock if the thread's exit handler has recalled the guard's loan.
        fn restore(&self) {}
    }
}

impl<T: ?Sized, K: Kind> Sealed for Guard<'_, T, K> {
    fn list<'g>(&'g mut self, guards: &mut Vec<&'g dyn Lendable>) {
        self.end_forgotten_borrows();
        guards.push(self);
    }
}

macro_rules! rwlock_guards {
    ($($guard:ident),+) => {$(
        impl<T: ?Sized> Sealed for $guard<'_, T> {
            fn list<'g>(&'g mut self, guards: &mut Vec<&'g dyn Lendable>) {
                guards.push(self.as_lendable());
            }
        }
    )+};
}

rwlock_guards!(ReadGuard, WriteGuard);

impl<G: LockGroup<Guards: OuterGuards>> Sealed for GroupGuard<G> {
    fn list<'g>(&'g mut self, guards: &mut Vec<&'g dyn Lendable>) {
        self.0.list(guards);
    }
}

impl<G: Sealed + ?Sized> Sealed for &mut G {
    fn list<'g>(&'g mut self, guards: &mut Vec<&'g dyn Lendable>) {
        (**self).list(guards);
    }
}

impl Sealed for () {
    fn list<'g>(&'g mut self, _: &mut Vec<&'g dyn Lendable>) {}
}

macro_rules! sequences {
    ($($sequence:ty $(where const $N:ident)?),+) => {$(
        impl<G: Sealed $(, const $N: usize)?> Sealed for $sequence {
            fn list<'g>(&'g mut self, guards: &mut Vec<&'g dyn Lendable>) {
                self.iter_mut().for_each(|each| each.list(guards));
            }
        }
    )+};
}

sequences!([G], Vec<G>, Option<G>, [G; N] where const N);

macro_rules! tuples {
    () => {};
    ($first:ident $First:ident $($rest:ident $Rest:ident)*) => {
        impl<$First: Sealed, $($Rest: Sealed),*> Sealed for ($First, $($Rest),*) {
            fn list<'g>(&'g mut self, guards: &mut Vec<&'g dyn Lendable>) {
                let ($first, $($rest),*) = self;
                $first.list(guards);
                $($rest.list(guards);)*
            }
        }
        tuples!($($rest $Rest)*);
    };
}

tuples!(a A b B c C d D e E f F g G h H);

/// The guards whose locks a wait releases.
struct Lending<'g>(Vec<(&'g dyn Lendable, Cell<Option<AnyAside>>)>);

impl<'g> Lending<'g> {
    /// Leaves out a lock that has a further guard, which could not learn what became of its hold.
    fn new(guards: &[&'g dyn Lendable]) -> Self {
        let mut named = HashMap::<usize, usize>::new();
        for guard in guards.iter().filter(|guard| guard.holds() > Some(1)) {
            *named.entry(guard.address()).or_default() += 1;
        }
        let is_whole = |guard: &&dyn Lendable| {
            guard.holds() == Some(named.get(&guard.address()).copied().unwrap_or(1))
        };
        let whole = guards.iter().copied().filter(is_whole);
        Self(whole.map(|guard| (guard, Cell::new(None))).collect())
    }
}

impl ConditionLock for Lending<'_> {
    type Error = Infallible;

    fn unlock(&self) -> Result<(), Infallible> {
        for (guard, aside) in &self.0 {
            // SAFETY: `new` kept all the guards of a lock, or none.
            aside.set(unsafe { guard.set_aside() });
        }
        Ok(())
    }

    fn relock(&self) -> Result<(), Infallible> {
        call_deferred();
        for (guard, aside) in &self.0 {
            // SAFETY: this is the order of `unlock`.
            unsafe { guard.take_back(aside.take()) };
        }
        Ok(())
    }
}

impl Condvar {
    /// Like [`Condvar::wait`], but also releases the locks of the `outer` guards, so that they cannot
    /// keep out the thread that is to notify this one. It takes them back in the order given, and
    /// `guard`'s last. Each guard's `was_lent` then says whether its data may have changed.
    ///
    /// Only the locks of the guards that are passed are released, and a lock with several guards
    /// only if all are passed. The error is [`Poisoned`](crate::LockError::Poisoned) if any of these
    /// locks is.
    ///
    /// ```
    /// # use inherit_core::{Condvar, InheritLock};
    /// let (shop, jobs, added) = (InheritLock::new(()), InheritLock::new(0), Condvar::new());
    /// std::thread::scope(|threads| {
    ///     let (mut outer, mut inner) = (shop.lock().unwrap(), jobs.lock().unwrap());
    ///     threads.spawn(|| {
    ///         let _outer = shop.lock().unwrap();
    ///         jobs.lock().unwrap().set(1);
    ///         added.notify_one();
    ///     });
    ///     while inner.get() == 0 {
    ///         inner = added.wait_lending(inner, &mut outer).unwrap();
    ///     }
    ///     assert!(outer.was_lent());
    /// });
    /// ```
    #[track_caller]
    pub fn wait_lending<'a, T: ?Sized>(
        &self,
        mut guard: Guard<'a, T>,
        mut outer: impl OuterGuards,
    ) -> LockResult<Guard<'a, T>> {
        let (poisoned, _) = self.sleep_lending(&mut guard, &mut outer, None);
        poisoned_if(poisoned, guard)
    }

    /// [`Condvar::wait_lending`] for at most `timeout`. Taking the locks back may take longer.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use inherit_core::{Condvar, InheritLock};
    /// let (shop, jobs, added) = (InheritLock::new(()), InheritLock::new(0), Condvar::new());
    /// let (mut outer, inner) = (shop.lock().unwrap(), jobs.lock().unwrap());
    /// let limit = Duration::from_millis(1);
    /// let (_inner, result) = added.wait_lending_timeout(inner, &mut outer, limit).unwrap();
    /// assert!(result.timed_out() && !outer.was_lent());
    /// ```
    #[track_caller]
    pub fn wait_lending_timeout<'a, T: ?Sized>(
        &self,
        mut guard: Guard<'a, T>,
        mut outer: impl OuterGuards,
        timeout: Duration,
    ) -> LockResult<(Guard<'a, T>, WaitTimeoutResult)> {
        let deadline = Some(Deadline::after(timeout));
        let (poisoned, result) = self.sleep_lending(&mut guard, &mut outer, deadline);
        poisoned_if(poisoned, (guard, result))
    }

    /// Also says whether any of the locks is poisoned.
    #[track_caller]
    fn sleep_lending<T: ?Sized>(
        &self,
        inner: &mut Guard<'_, T>,
        outer: &mut dyn Sealed,
        deadline: Option<Deadline>,
    ) -> (bool, WaitTimeoutResult) {
        // Outer guards are restored only afterwards. Blocking for one now could lend the inner lock
        // to a notifier, before this thread is there to be notified.
        inner.restore();
        let mut guards = Vec::new();
        outer.list(&mut guards);
        inner.list(&mut guards);
        warn_of_live_borrows(|| true);
        // SAFETY: the reference keeps the condition alive, and a release does not panic.
        let Ok(outcome) =
            unsafe { RawCondition::wait::<Native, _>(&self.0, &Lending::new(&guards), deadline) };
        guards.iter().for_each(|guard| guard.restore());
        (
            guards.iter().any(|guard| guard.is_poisoned()),
            WaitTimeoutResult(outcome == WaitOutcome::TimedOut),
        )
    }
}
