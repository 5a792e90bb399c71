//! Taking several locks in one call.

mod member;
mod shapes;

pub use member::Reading;

use super::error::poisoned_if;
use super::lending::Lendable;
use super::{LockError, LockResult};

/// Acquires all of `locks`, in the order given: a tuple of up to eight references to locks, or an
/// array, slice or vector of them. A lock may be of any kind, and in an `Arc`, `Rc` or `Box`. A
/// reader-writer lock is written, unless it is named by [`reading`](crate::InheritRwLock::reading).
///
/// Nothing can have looked at the data before all are held, so it does not matter if one was lent on
/// the way. On any error but [`LockError::Poisoned`], none of them stays acquired.
///
/// ```
/// use inherit_core::{InheritLock, LockError, lock_all};
///
/// let (name, count) = (InheritLock::new(String::new()), InheritLock::new(0));
/// let both = lock_all((&name, &count)).unwrap();
/// let (mut text, mut number) = both.borrow_mut();
/// text.push('a');
/// *number += 1;
///
/// let other = InheritLock::new(0);
/// assert!(matches!(lock_all([&other, &other]), Err(LockError::NamedTwice(0, 1))));
/// ```
///
/// ```
/// use inherit_core::{InheritLock, InheritRwLock, lock_all};
/// use std::sync::Arc;
///
/// let (rate, total) = (InheritRwLock::new(3), Arc::new(InheritLock::new(0)));
/// let both = lock_all((rate.reading(), &total)).unwrap();
/// both.with(|(rate, mut total)| *total += *rate);
/// ```
#[track_caller]
pub fn lock_all<G: LockGroup>(locks: G) -> LockResult<GroupGuard<G>> {
    if let Some((first, second)) = locks.named_twice() {
        return Err(LockError::NamedTwice(first, second));
    }
    let guards = locks.lock_each()?;
    let mut is_poisoned = false;
    G::visit(&guards, &mut |guard| {
        // Forgets the loans made on the way, unless an outer guard of the lock may still want to know.
        if guard.holds() == Some(1) {
            guard.was_lent();
        }
        is_poisoned |= guard.is_poisoned();
    });
    poisoned_if(is_poisoned, GroupGuard(guards))
}

/// Holds the locks of one [`lock_all`] call.
///
/// ```
/// # use inherit_core::{InheritLock, lock_all};
/// let (a, b) = (InheritLock::new(1), InheritLock::new(2));
/// let both = lock_all([&a, &b]).unwrap();
/// assert!(b.try_lock().is_err());
/// drop(both);
/// assert!(b.try_lock().is_ok());
/// ```
#[must_use = "the locks are released when the guard is dropped"]
pub struct GroupGuard<G: LockGroup>(pub(super) G::Guards);

impl<G: LockGroup> GroupGuard<G> {
    /// Borrows the data of all the locks, in the shape in which they were named. A lock that is only
    /// read gives a [`Ref`](crate::Ref).
    ///
    /// # Panics
    /// As [`Guard::borrow_mut`](crate::Guard::borrow_mut) does.
    ///
    /// # Examples
    /// ```
    /// # use inherit_core::{InheritLock, lock_all};
    /// let (a, b) = (InheritLock::new(1), InheritLock::new(2));
    /// let both = lock_all([&a, &b]).unwrap();
    /// let [mut a, mut b] = both.borrow_mut();
    /// std::mem::swap(&mut *a, &mut *b);
    /// assert_eq!((*a, *b), (2, 1));
    /// ```
    #[track_caller]
    pub fn borrow_mut(&self) -> G::Data<'_> {
        // That may block, which no borrow should outlast.
        G::visit(&self.0, &mut |guard| guard.restore());
        G::borrow_each(&self.0)
    }

    /// Calls `use_data` with what [`GroupGuard::borrow_mut`] gives.
    ///
    /// ```
    /// # use inherit_core::{InheritLock, lock_all};
    /// let (a, b) = (InheritLock::new(1), InheritLock::new(2));
    /// assert_eq!(lock_all([&a, &b]).unwrap().with(|[a, b]| *a + *b), 3);
    /// ```
    #[track_caller]
    pub fn with<'g, R>(&'g self, use_data: impl FnOnce(G::Data<'g>) -> R) -> R {
        use_data(self.borrow_mut())
    }

    /// Whether another thread may have used any of the locks since [`lock_all`] returned, or this
    /// thread last asked. That can happen while it acquires a further lock.
    ///
    /// ```
    /// # use inherit_core::{InheritLock, lock_all};
    /// let [a, b, log] = [1, 2, 0].map(InheritLock::new);
    /// let both = lock_all([&a, &b]).unwrap();
    /// let sum = || both.with(|[a, b]| *a + *b);
    /// let seen = sum();
    /// log.lock().unwrap().set(if both.was_lent() { sum() } else { seen });
    /// # assert_eq!(log.into_inner().unwrap(), 3);
    /// ```
    pub fn was_lent(&self) -> bool {
        let mut was_lent = false;
        G::visit(&self.0, &mut |guard| was_lent |= guard.was_lent());
        was_lent
    }

    /// The single guards, to ask about or release one by one.
    ///
    /// ```
    /// # use inherit_core::{InheritLock, lock_all};
    /// let (a, b) = (InheritLock::new(1), InheritLock::new(2));
    /// let (first, second) = lock_all((&a, &b)).unwrap().into_guards();
    /// drop(first);
    /// assert!(a.try_lock().is_ok());
    /// assert_eq!(second.get(), 2);
    /// ```
    pub fn into_guards(self) -> G::Guards {
        self.0
    }
}

impl<G: LockGroup<Guards: core::fmt::Debug>> core::fmt::Debug for GroupGuard<G> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        self.0.fmt(f)
    }
}

/// What [`lock_all`] accepts.
///
/// ```
/// use inherit_core::{InheritLock, LockGroup, lock_all};
///
/// fn is_sound(locks: impl LockGroup) -> bool {
///     lock_all(locks).is_ok()
/// }
/// let (a, b) = (InheritLock::new(1), InheritLock::new("two"));
/// assert!(is_sound((&a, &b)) && is_sound(vec![&a]));
/// ```
pub trait LockGroup: Sized + sealed::Sealed {
    /// One guard for each lock.
    type Guards;
    /// One [`RefMut`](crate::RefMut) or [`Ref`](crate::Ref) for each lock.
    type Data<'g>
    where
        Self: 'g;

    #[doc(hidden)]
    fn named_twice(&self) -> Option<(usize, usize)>;
    #[doc(hidden)]
    #[track_caller]
    fn lock_each<E>(self) -> Result<Self::Guards, LockError<E>>;
    #[doc(hidden)]
    fn visit(guards: &Self::Guards, visit: &mut impl FnMut(&dyn Lendable));
    #[doc(hidden)]
    #[track_caller]
    fn borrow_each<'g>(guards: &'g Self::Guards) -> Self::Data<'g>
    where
        Self: 'g;
}

mod sealed {
    pub trait Sealed {}
}
