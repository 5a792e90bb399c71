//! Why an acquire gave no plain guard.

use core::fmt;

use crate::raw::AcquireError;

/// The result of an acquire.
///
/// ```
/// use inherit_core::{Guard, InheritLock, LockResult};
///
/// fn reset(lock: &InheritLock<u8>) -> LockResult<Guard<'_, u8>> {
///     let guard = lock.lock()?;
///     guard.set(0);
///     Ok(guard)
/// }
/// assert_eq!(reset(&InheritLock::new(9)).unwrap().get(), 0);
/// ```
pub type LockResult<G> = Result<G, LockError<G>>;

/// Why an acquire gave no plain guard.
///
/// ```
/// use inherit_core::{InheritLock, LockError};
///
/// let lock = InheritLock::new(0);
/// let _guard = lock.lock().unwrap();
/// assert!(matches!(lock.lock(), Err(LockError::AlreadyHeld)));
/// ```
#[non_exhaustive]
pub enum LockError<G> {
    /// A thread panicked while it held the lock. The caller has the lock all the same.
    Poisoned(G),
    /// The caller holds the lock already, and it is not recursive; or it is the lock's writer.
    AlreadyHeld,
    /// The caller holds the recursive lock `u32::MAX` times, or the lock can count no more readers.
    TooDeep,
    /// Another thread holds the lock, and the caller would not wait.
    WouldBlock,
    /// Another thread held the lock for the whole timeout.
    TimedOut,
    /// [`lock_all`](crate::lock_all) was given one lock at two positions.
    NamedTwice(usize, usize),
}

impl<G> LockError<G> {
    /// The guard of a poisoned lock. Every other error stays an error.
    ///
    /// ```
    /// use inherit_core::{InheritLock, LockError};
    ///
    /// let lock = InheritLock::new(7);
    /// let guard = lock.lock().or_else(LockError::ignore_poison).unwrap();
    /// assert_eq!(guard.get(), 7);
    /// ```
    pub fn ignore_poison(self) -> LockResult<G> {
        match self {
            Self::Poisoned(guard) => Ok(guard),
            other => Err(other),
        }
    }

    #[inline]
    pub(super) fn from_raw(error: AcquireError) -> Self {
        match error {
            AcquireError::AlreadyHeld => Self::AlreadyHeld,
            AcquireError::TooDeep => Self::TooDeep,
            AcquireError::Busy => Self::WouldBlock,
            AcquireError::TimedOut => Self::TimedOut,
        }
    }

    /// Splits off the guard, so that any other error can be passed on with another guard type.
    pub(super) fn into_guard<Other>(self) -> Result<G, LockError<Other>> {
        match self {
            Self::Poisoned(guard) => Ok(guard),
            Self::AlreadyHeld => Err(LockError::AlreadyHeld),
            Self::TooDeep => Err(LockError::TooDeep),
            Self::WouldBlock => Err(LockError::WouldBlock),
            Self::TimedOut => Err(LockError::TimedOut),
            Self::NamedTwice(first, second) => Err(LockError::NamedTwice(first, second)),
        }
    }
}

#[inline]
pub(super) fn poisoned_if<G>(poisoned: bool, guard: G) -> LockResult<G> {
    if poisoned {
        Err(LockError::Poisoned(guard))
    } else {
        Ok(guard)
    }
}

impl<G> fmt::Display for LockError<G> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Poisoned(_) => "a thread panicked while it held this lock",
            Self::AlreadyHeld => "this thread already holds this lock, which is not recursive",
            Self::TooDeep => "this thread holds this recursive lock too many times",
            Self::WouldBlock => "another thread holds this lock",
            Self::TimedOut => "another thread held this lock for the whole timeout",
            Self::NamedTwice(first, second) => {
                return write!(
                    f,
                    "one lock is named twice, at positions {first} and {second}"
                );
            }
        })
    }
}

/// The same text as `Display`, since `unwrap` is where most of these are read.
impl<G> fmt::Debug for LockError<G> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl<G> core::error::Error for LockError<G> {}
