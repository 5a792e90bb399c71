//! Guards that keep their lock alive, and so can be stored or returned without it.

use core::fmt;
use core::mem::{ManuallyDrop, MaybeUninit};
use core::ops::Deref;
use std::sync::Arc;

use super::lending::{Lendable, Sealed};
use super::*;

/// A guard, and the `Arc` into which it points.
struct Owning<G, L: ?Sized> {
    /// Always initialised. The wrapper lets the guard's reference dangle once it is dropped, even in a
    /// function that was given `self` by value.
    guard: MaybeUninit<G>,
    lock: Arc<L>,
}

/// # Safety
/// The result must be used only by a guard that goes into an [`Owning`] with a clone of `lock`.
unsafe fn unbounded<L: ?Sized>(lock: &Arc<L>) -> &'static L {
    // SAFETY: the caller's promise.
    unsafe { &*Arc::as_ptr(lock) }
}

impl<G, L: ?Sized> Owning<G, L> {
    fn new(guard: G, lock: Arc<L>) -> Self {
        Self {
            guard: MaybeUninit::new(guard),
            lock,
        }
    }

    /// Wraps the guard of an acquire, also that of a poisoned lock.
    fn wrap<W>(result: LockResult<G>, lock: &Arc<L>, wrap: fn(Self) -> W) -> LockResult<W> {
        let wrap = |guard| wrap(Self::new(guard, Arc::clone(lock)));
        match result {
            Ok(guard) => Ok(wrap(guard)),
            Err(error) => Err(LockError::Poisoned(wrap(error.into_guard()?))),
        }
    }

    /// `change` must not panic.
    fn map<H>(self, change: fn(G) -> H) -> Owning<H, L> {
        let this = ManuallyDrop::new(self);
        // SAFETY: each field is moved out once, and `this` is not dropped.
        unsafe {
            Owning::new(
                change(this.guard.assume_init_read()),
                (&raw const this.lock).read(),
            )
        }
    }
}

impl<G, L: ?Sized> Drop for Owning<G, L> {
    fn drop(&mut self) {
        // SAFETY: the guard is initialised, and goes before the `Arc`.
        unsafe { self.guard.assume_init_drop() };
    }
}

/// A [`Guard`] that keeps its lock alive, from [`InheritLock::lock_arc`]. It dereferences to that
/// guard, and like it stays on its thread.
///
/// ```
/// use inherit_core::{ArcGuard, InheritLock};
/// use std::sync::Arc;
///
/// fn locked_counter() -> ArcGuard<u32> {
///     Arc::new(InheritLock::new(0)).lock_arc().unwrap()
/// }
/// assert_eq!(locked_counter().get(), 0);
/// ```
#[must_use = "the lock is released when the guard is dropped"]
pub struct ArcGuard<T: ?Sized + 'static, K: Kind + 'static = Plain, L: ?Sized = InheritLock<T, K>>(
    Owning<Guard<'static, T, K>, L>,
);

/// A [`ReadGuard`] that keeps its lock alive, from [`InheritRwLock::read_arc`]. It dereferences to that
/// guard.
///
/// ```
/// let reader: inherit_core::ArcReadGuard<u8> =
///     std::sync::Arc::new(inherit_core::InheritRwLock::new(1)).read_arc().unwrap();
/// assert_eq!(reader.get(), 1);
/// ```
#[must_use = "the lock is released when the guard is dropped"]
pub struct ArcReadGuard<T: ?Sized + 'static>(Owning<ReadGuard<'static, T>, InheritRwLock<T>>);

/// A [`WriteGuard`] that keeps its lock alive, from [`InheritRwLock::write_arc`]. It dereferences to that
/// guard.
///
/// ```
/// let writer: inherit_core::ArcWriteGuard<u8> =
///     std::sync::Arc::new(inherit_core::InheritRwLock::new(1)).write_arc().unwrap();
/// writer.set(2);
/// assert_eq!(writer.downgrade().get(), 2);
/// ```
#[must_use = "the lock is released when the guard is dropped"]
pub struct ArcWriteGuard<T: ?Sized + 'static>(Owning<WriteGuard<'static, T>, InheritRwLock<T>>);

impl<T: ?Sized> ArcWriteGuard<T> {
    /// As [`WriteGuard::downgrade`].
    pub fn downgrade(self) -> ArcReadGuard<T> {
        ArcReadGuard(self.0.map(WriteGuard::downgrade))
    }
}

/// There is no `DerefMut`: with it the guard could be moved away from its `Arc`.
macro_rules! guards {
    ($([$($generics:tt)*] $wrapper:ty => $guard:ty, $lock:ty;)+) => {$(
        impl<$($generics)*> $wrapper {
            /// The lock that `this` holds.
            pub fn arc(this: &Self) -> &Arc<$lock> {
                &this.0.lock
            }
        }

        impl<$($generics)*> Deref for $wrapper {
            type Target = $guard;

            #[inline]
            fn deref(&self) -> &$guard {
                // SAFETY: it is initialised. Nothing that a shared guard gives outlives that reference.
                unsafe { self.0.guard.assume_init_ref() }
            }
        }

        impl<$($generics)*> Sealed for $wrapper {
            fn list<'g>(&'g mut self, guards: &mut Vec<&'g dyn Lendable>) {
                // SAFETY: it is initialised, and stays where it is.
                unsafe { self.0.guard.assume_init_mut() }.list(guards);
            }
        }

        impl<$($generics)*> fmt::Debug for $wrapper where T: fmt::Debug {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                (**self).fmt(f)
            }
        }
    )+};
}

guards! {
    [T: ?Sized, K: Kind, L: ?Sized] ArcGuard<T, K, L> => Guard<'static, T, K>, L;
    [T: ?Sized] ArcReadGuard<T> => ReadGuard<'static, T>, InheritRwLock<T>;
    [T: ?Sized] ArcWriteGuard<T> => WriteGuard<'static, T>, InheritRwLock<T>;
}

/// Makes `$name` of each acquire `$plain`, with a `$guard` that `$wrapper` makes.
macro_rules! acquires {
    ($lock:ident, $wrapper:ident, $guard:ty: $($name:ident = $plain:ident),+) => {$(
        #[doc = concat!("[`", stringify!($lock), "::", stringify!($plain), "`], with a guard that keeps the lock alive.")]
        #[inline]
        #[track_caller]
        pub fn $name(self: &Arc<Self>) -> LockResult<$guard> {
            // SAFETY: the guard goes into an `Owning` with this lock.
            Owning::wrap(unsafe { unbounded(self) }.$plain(), self, $wrapper)
        }
    )+};
}

macro_rules! mutexes {
    ($($mutex:ident),+) => {$(
        impl<T: ?Sized + 'static, K: Kind + 'static> $mutex<T, K> {
            acquires!(InheritLock, ArcGuard, ArcGuard<T, K, Self>: lock_arc = lock, try_lock_arc = try_lock);
        }
    )+};
}

mutexes!(InheritLock, PriorityInheritLock, NumaInheritLock);

impl<T: ?Sized + 'static> InheritRwLock<T> {
    acquires!(InheritRwLock, ArcReadGuard, ArcReadGuard<T>: read_arc = read, try_read_arc = try_read);
    acquires!(InheritRwLock, ArcWriteGuard, ArcWriteGuard<T>: write_arc = write, try_write_arc = try_write);
}
