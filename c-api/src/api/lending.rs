//! The condition wait that releases all of the caller's locks.

use std::cell::Cell;
use std::ffi::c_int;
use std::sync::atomic::{AtomicU32, Ordering::*};

use inherit_core::raw::lending::{HeldLock, RwAside, each_held_lock};
use inherit_core::raw::{Aside, ConditionLock, Deadline, Native, RawCondition, WaitOutcome};

use super::condition::not_null;
use super::lock::Lock;
use super::rwlock::{self, RwLock};
use super::{clock, deadline, keeping_errno, status};

/// A lock of the caller's, and what it held of it while it sleeps.
enum Entry<'a> {
    Lock(&'a Lock, Cell<Option<Aside>>),
    RwLock(&'a RwLock, Cell<Option<RwAside>>),
}

impl Entry<'_> {
    fn new(held: HeldLock) -> Self {
        // SAFETY: a lock that is released at exit starts one of these types. It is in place, and the
        // header has it stay there for the time of the wait.
        unsafe {
            match held {
                HeldLock::Lock(raw) => Self::Lock(&*raw.cast(), Cell::new(None)),
                HeldLock::RwLock(raw) => Self::RwLock(&*raw.cast(), Cell::new(None)),
            }
        }
    }

    fn users(&self) -> &AtomicU32 {
        match self {
            Self::Lock(lock, _) => &lock.users,
            Self::RwLock(lock, _) => &lock.users,
        }
    }

    /// Does nothing to a lock that an earlier entry has released.
    fn set_aside(&self) {
        self.users().fetch_add(1, Relaxed);
        match self {
            // SAFETY: no Rust guard holds a C lock.
            Self::Lock(lock, aside) => aside.set(unsafe { lock.raw.set_aside(lock.options()) }),
            // SAFETY: as above.
            Self::RwLock(lock, aside) => aside.set(unsafe { lock.raw.set_aside(rwlock::OPTIONS) }),
        }
    }

    fn take_back(&self) {
        // SAFETY: each aside is of its own lock, which cannot be destroyed while it is held.
        unsafe {
            match self {
                Self::Lock(lock, aside) => {
                    if let Some(aside) = aside.take() {
                        lock.raw.take_back::<Native>(aside, lock.options());
                    }
                }
                Self::RwLock(lock, aside) => {
                    if let Some(aside) = aside.take() {
                        lock.raw.take_back::<Native>(aside, rwlock::OPTIONS);
                    }
                }
            }
        }
        // Partner: the functions that destroy locks.
        self.users().fetch_sub(1, Release);
    }
}

/// Everything that the caller holds, in the order in which it is taken back.
struct Everything<'a>(Vec<Entry<'a>>);

impl<'a> Everything<'a> {
    fn with(inner: &'a Lock) -> Result<Self, c_int> {
        let (mut entries, mut count) = (Vec::new(), 1);
        // SAFETY: it only counts.
        unsafe { each_held_lock(|_| count += 1) };
        // Room comes first, since the program's allocator may itself take locks.
        entries.try_reserve_exact(count).map_err(|_| libc::ENOMEM)?;
        // SAFETY: the locks are from the caller's record. There is room, so no allocator is called.
        unsafe {
            each_held_lock(|held| entries.extend(held.is_in_place().then(|| Entry::new(held))));
        }
        // For the loan callback, which is shown no locks.
        entries.push(Entry::Lock(inner, Cell::new(None)));
        Ok(Self(entries))
    }
}

impl ConditionLock for Everything<'_> {
    type Error = c_int;

    fn unlock(&self) -> Result<(), c_int> {
        self.0.iter().for_each(Entry::set_aside);
        Ok(())
    }

    fn relock(&self) -> Result<(), c_int> {
        self.0.iter().for_each(Entry::take_back);
        Ok(())
    }
}

pub(super) unsafe fn lending_wait(condition: *const RawCondition, lock: *const Lock) -> c_int {
    // SAFETY: the module's rule for pointers.
    with_allocation(|| unsafe { wait(condition, lock, None) })
}

pub(super) unsafe fn timed_lending_wait(
    condition: *const RawCondition,
    lock: *const Lock,
    clock_id: c_int,
    time: *const libc::timespec,
) -> c_int {
    // SAFETY: the module's rule for pointers.
    with_allocation(|| unsafe { wait(condition, lock, Some(deadline(clock(clock_id)?, time)?)) })
}

/// The allocator may set `errno`.
fn with_allocation(call: impl FnOnce() -> Result<(), c_int>) -> c_int {
    keeping_errno(|| status(call))
}

unsafe fn wait(
    condition: *const RawCondition,
    lock: *const Lock,
    deadline: Option<Deadline>,
) -> Result<(), c_int> {
    // SAFETY: the module's rule for pointers.
    let (condition, lock) = (not_null(condition)?, unsafe { Lock::at(lock) }?);
    if lock.raw.holds() == 0 {
        return Err(libc::EPERM);
    }
    let everything = Everything::with(lock)?;
    // SAFETY: the header has a condition stay in place while it has waiters.
    match unsafe { RawCondition::wait::<Native, _>(condition, &everything, deadline) }? {
        WaitOutcome::Signalled => Ok(()),
        WaitOutcome::TimedOut => Err(libc::ETIMEDOUT),
    }
}
