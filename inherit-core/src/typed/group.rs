//! Taking several locks in one call.

use super::error::poisoned_if;
use super::{Guard, InheritLock, Kind, LockError, LockResult, RefMut};

/// Acquires all of `locks`, in the order given: a tuple of up to eight references to locks, or an
/// array, slice or vector of them.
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
pub fn lock_all<G: LockGroup>(locks: G) -> LockResult<GroupGuard<G>> {
    if let Some((first, second)) = locks.named_twice() {
        return Err(LockError::NamedTwice(first, second));
    }
    let guards = locks.lock_each()?;
    poisoned_if(G::settle(&guards), GroupGuard(guards))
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
    /// Borrows the data of all the locks, in the shape in which they were named.
    ///
    /// # Panics
    /// As [`Guard::borrow_mut`] does.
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
    pub fn borrow_mut(&self) -> G::Data<'_> {
        G::borrow_each(&self.0)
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
    /// One [`Guard`] for each lock.
    type Guards;
    /// One [`RefMut`] for each lock.
    type Data<'g>
    where
        Self: 'g;

    #[doc(hidden)]
    fn named_twice(&self) -> Option<(usize, usize)>;
    #[doc(hidden)]
    fn lock_each<E>(self) -> Result<Self::Guards, LockError<E>>;
    /// Forgets the loans made on the way, and says whether any lock is poisoned.
    #[doc(hidden)]
    fn settle(guards: &Self::Guards) -> bool;
    /// Restores every guard first: that may block, which no borrow should outlast.
    #[doc(hidden)]
    fn borrow_each<'g>(guards: &'g Self::Guards) -> Self::Data<'g>
    where
        Self: 'g;
}

mod sealed {
    pub trait Sealed {}
}

/// Up to this many locks are compared in pairs, which allocates nothing.
const FEW: usize = 16;

fn named_twice<L>(locks: &[L], address: impl Fn(&L) -> usize) -> Option<(usize, usize)> {
    let mut numbered = locks.iter().map(&address).enumerate();
    if locks.len() <= FEW {
        return numbered.find_map(|(second, this)| {
            let first = locks[..second]
                .iter()
                .position(|lock| address(lock) == this)?;
            Some((first, second))
        });
    }
    let mut seen = std::collections::HashMap::with_capacity(locks.len());
    numbered.find_map(|(second, this)| Some((seen.insert(this, second)?, second)))
}

fn address<T: ?Sized, K: Kind>(lock: &&InheritLock<T, K>) -> usize {
    lock.raw.word.address()
}

fn lock_one<T: ?Sized, K: Kind, E>(
    lock: &InheritLock<T, K>,
) -> Result<Guard<'_, T, K>, LockError<E>> {
    lock.lock().or_else(LockError::into_guard)
}

fn settle_one<T: ?Sized, K: Kind>(guard: &Guard<'_, T, K>) -> bool {
    // An outer guard of a recursive lock may still want to know.
    if guard.lock.raw.holds() == 1 {
        guard.was_lent();
    }
    guard.lock.is_poisoned()
}

fn settle_many<T: ?Sized, K: Kind>(guards: &[Guard<'_, T, K>]) -> bool {
    guards.iter().filter(|guard| settle_one(guard)).count() > 0
}

macro_rules! tuple_groups {
    ($(($($index:tt $T:ident $K:ident),+))+) => {$(
        impl<$($T: ?Sized, $K: Kind),+> sealed::Sealed for ($(&InheritLock<$T, $K>,)+) {}

        impl<'a, $($T: ?Sized, $K: Kind),+> LockGroup for ($(&'a InheritLock<$T, $K>,)+) {
            type Guards = ($(Guard<'a, $T, $K>,)+);
            type Data<'g> = ($(RefMut<'g, $T>,)+) where Self: 'g;

            fn named_twice(&self) -> Option<(usize, usize)> {
                named_twice(&[$(address(&self.$index)),+], |address| *address)
            }

            fn lock_each<E>(self) -> Result<Self::Guards, LockError<E>> {
                Ok(($(lock_one(self.$index)?,)+))
            }

            fn settle(guards: &Self::Guards) -> bool {
                $(settle_one(&guards.$index))|+
            }

            fn borrow_each<'g>(guards: &'g Self::Guards) -> Self::Data<'g> where Self: 'g {
                $(guards.$index.restore();)+
                ($(guards.$index.borrow_mut(),)+)
            }
        }
    )+};
}

tuple_groups! {
    (0 T0 K0)
    (0 T0 K0, 1 T1 K1)
    (0 T0 K0, 1 T1 K1, 2 T2 K2)
    (0 T0 K0, 1 T1 K1, 2 T2 K2, 3 T3 K3)
    (0 T0 K0, 1 T1 K1, 2 T2 K2, 3 T3 K3, 4 T4 K4)
    (0 T0 K0, 1 T1 K1, 2 T2 K2, 3 T3 K3, 4 T4 K4, 5 T5 K5)
    (0 T0 K0, 1 T1 K1, 2 T2 K2, 3 T3 K3, 4 T4 K4, 5 T5 K5, 6 T6 K6)
    (0 T0 K0, 1 T1 K1, 2 T2 K2, 3 T3 K3, 4 T4 K4, 5 T5 K5, 6 T6 K6, 7 T7 K7)
}

impl<T: ?Sized, K: Kind, const N: usize> sealed::Sealed for [&InheritLock<T, K>; N] {}

impl<'a, T: ?Sized, K: Kind, const N: usize> LockGroup for [&'a InheritLock<T, K>; N] {
    type Guards = [Guard<'a, T, K>; N];
    type Data<'g>
        = [RefMut<'g, T>; N]
    where
        Self: 'g;

    fn named_twice(&self) -> Option<(usize, usize)> {
        named_twice(self, address)
    }

    fn lock_each<E>(self) -> Result<Self::Guards, LockError<E>> {
        let mut guards = [const { None }; N];
        for (guard, lock) in guards.iter_mut().zip(self) {
            *guard = Some(lock_one(lock)?);
        }
        Ok(guards.map(|guard| guard.expect("every lock was acquired")))
    }

    fn settle(guards: &Self::Guards) -> bool {
        settle_many(guards)
    }

    fn borrow_each<'g>(guards: &'g Self::Guards) -> Self::Data<'g>
    where
        Self: 'g,
    {
        guards.iter().for_each(Guard::restore);
        guards.each_ref().map(Guard::borrow_mut)
    }
}

macro_rules! sequence_groups {
    ($($sequence:ty),+) => {$(
        impl<'a, T: ?Sized, K: Kind> sealed::Sealed for $sequence {}

        impl<'a, T: ?Sized, K: Kind> LockGroup for $sequence {
            type Guards = Vec<Guard<'a, T, K>>;
            type Data<'g> = Vec<RefMut<'g, T>> where Self: 'g;

            fn named_twice(&self) -> Option<(usize, usize)> {
                named_twice(self, address)
            }

            fn lock_each<E>(self) -> Result<Self::Guards, LockError<E>> {
                self.iter().map(|lock| lock_one(*lock)).collect()
            }

            fn settle(guards: &Self::Guards) -> bool {
                settle_many(guards)
            }

            fn borrow_each<'g>(guards: &'g Self::Guards) -> Self::Data<'g> where Self: 'g {
                guards.iter().for_each(Guard::restore);
                guards.iter().map(Guard::borrow_mut).collect()
            }
        }
    )+};
}

sequence_groups!(&[&'a InheritLock<T, K>], Vec<&'a InheritLock<T, K>>);
