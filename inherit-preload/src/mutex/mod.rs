//! `pthread_mutex_t` as an inheritance lock.

pub(crate) mod dispatch;
pub(crate) mod exports;
mod foreign;

use std::ffi::c_int;
use std::mem::offset_of;
use std::sync::atomic::{AtomicI32, AtomicU32, Ordering::Relaxed};

use inherit_core::raw::{AcquireError, ConditionLock, Options, Patience, RawLock, Site, Threads};
use libc::pthread_mutex_t;

use crate::host::{self, Pthreads};
use crate::report;
use crate::shared_condition::GateMark;

/// Our view of the program's mutex. `__kind` is glibc's, since static initialisers set it. For
/// debuggers and assertions, `__lock` is non-zero while it is held and `__owner` names the holder.
#[repr(C)]
pub(crate) struct Mutex {
    raw: RawLock,
    kind: AtomicI32,
    /// Threads in a condition wait with this mutex. glibc refuses to destroy it under them.
    /// The top bit is [`STRANGERS`].
    condition_waiters: AtomicU32,
    /// Set if the last holder left for a process-shared condition.
    pub(crate) gate: GateMark,
}

/// A hint that the program uses this mutex as a semaphore. A racing condition wait may lose it.
const STRANGERS: u32 = 1 << 31;

const _: () = assert!(offset_of!(Mutex, kind) == 16 && RawLock::SPARE_OFFSET == 8);
const _: () = assert!(size_of::<Mutex>() <= size_of::<pthread_mutex_t>());

/// What a mutex that is ours does when its holder locks it, or a stranger unlocks it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Normal or adaptive.
    Plain,
    Recursive,
    ErrorChecking,
}

impl Kind {
    /// The bits of `__kind` that only ask for, or against, lock elision.
    const ELISION: c_int = 0x300;
    /// The option that mutexes have and locks of the C API do not.
    pub(crate) const EVERY_MUTEX: Options = Options::SKIP_ABSENT;
    const DESTROYED: c_int = -1;

    /// `None` for a process-shared, robust, priority or destroyed mutex, which is glibc's.
    #[inline(always)]
    const fn from_bits(bits: c_int) -> Option<Self> {
        match bits & !Self::ELISION {
            libc::PTHREAD_MUTEX_NORMAL | libc::PTHREAD_MUTEX_ADAPTIVE_NP => Some(Self::Plain),
            libc::PTHREAD_MUTEX_RECURSIVE => Some(Self::Recursive),
            libc::PTHREAD_MUTEX_ERRORCHECK => Some(Self::ErrorChecking),
            _ => None,
        }
    }

    #[inline(always)]
    const fn options(self) -> Options {
        Self::EVERY_MUTEX.with(match self {
            Self::Plain => Options::SEMAPHORE,
            Self::Recursive => Options::RECURSIVE,
            Self::ErrorChecking => Options::PLAIN,
        })
    }
}

impl Mutex {
    /// # Safety
    /// `mutex` must be live. The result must not be used once the mutex is unlocked.
    #[inline(always)]
    pub(crate) unsafe fn at<'a>(mutex: *mut pthread_mutex_t) -> &'a Self {
        // SAFETY: the caller's promise. Any bytes are a valid `Mutex`.
        unsafe { &*mutex.cast() }
    }

    #[inline(always)]
    pub(crate) fn kind(&self) -> Option<Kind> {
        Kind::from_bits(self.kind.load(Relaxed))
    }

    #[inline(always)]
    fn owner(&self) -> &AtomicU32 {
        // SAFETY: the lock leaves these four aligned bytes to us.
        unsafe {
            &*std::ptr::from_ref(&self.raw)
                .byte_add(RawLock::SPARE_OFFSET)
                .cast()
        }
    }

    #[inline(always)]
    fn names_caller(&self) -> bool {
        self.owner().load(Relaxed) == host::thread_id()
    }

    /// `None` means that the caller must go on to [`Mutex::lock_slowly`].
    #[inline(always)]
    fn lock_quickly(&self, kind: Kind, threads: Threads, site: Site) -> Option<c_int> {
        // After a fork the word alone does not tell the caller from its double in the other process.
        // SAFETY: a program keeps a mutex in place while it holds it.
        let locked = unsafe {
            if kind == Kind::Recursive && self.names_caller() {
                self.raw.acquire_quickly(site, kind.options(), threads)
            } else {
                self.raw
                    .acquire_quickly(site, Kind::Plain.options(), threads)
            }
        };
        locked.then(|| self.enter())
    }

    /// The last step of every successful lock.
    #[inline(always)]
    fn enter(&self) -> c_int {
        self.owner().store(host::thread_id(), Relaxed);
        0
    }

    pub(crate) fn enter_slowly(&self) -> c_int {
        self.gate.pass();
        self.enter()
    }

    /// Sends the next holder through `gate`.
    pub(crate) fn close_gate(&self, gate: *mut pthread_mutex_t) {
        self.gate.set(gate);
        self.raw.detour_next_owner();
    }

    #[inline(always)]
    fn lock_slowly(&self, kind: Kind, site: Site, patience: Patience) -> c_int {
        report::observe_loans();
        let kind = if self.is_surely_not_held(patience) || self.was_locked_before_fork(kind) {
            Kind::Plain
        } else {
            kind
        };
        // SAFETY: a program keeps a mutex in place while it holds it.
        match unsafe {
            self.raw
                .acquire_slowly::<Pthreads>(site, kind.options(), patience)
        } {
            Ok(_) => self.enter_slowly(),
            Err(AcquireError::AlreadyHeld) if matches!(patience, Patience::Try) => libc::EBUSY,
            Err(AcquireError::AlreadyHeld) => libc::EDEADLK,
            Err(AcquireError::TooDeep) => libc::EAGAIN,
            Err(AcquireError::Busy) => libc::EBUSY,
            Err(AcquireError::TimedOut) => libc::ETIMEDOUT,
        }
    }

    /// Without a loan, the thread id says who holds the mutex. The lock word may not: in shared memory,
    /// the other side of a fork can take it with the caller's token. An untimed acquire among threads
    /// may come to borrow, and its kind then decides how soon.
    fn is_surely_not_held(&self, patience: Patience) -> bool {
        let has_no_loan = Threads::now() == Threads::One
            || !matches!(patience, Patience::Forever) && !self.raw.is_lent_or_caller_borrows();
        has_no_loan && host::thread_id_is_confirmed() && !self.names_caller()
    }

    /// glibc knows an owner by its thread id, which `fork` changes. So in the child, the forking
    /// thread is a stranger to the recursive and error-checking mutexes that it held.
    fn was_locked_before_fork(&self, kind: Kind) -> bool {
        if kind == Kind::Plain || self.names_caller() || !self.raw.is_owned_by_caller() {
            return false;
        }
        // A borrower leaves its own id there, or none.
        if self.raw.take_was_lent() == Ok(true) || self.owner().load(Relaxed) == 0 {
            self.owner().store(host::thread_id(), Relaxed);
            return false;
        }
        host::thread_id_is_confirmed()
    }

    /// Says whether it has unlocked the mutex, which may then be gone.
    #[inline(always)]
    unsafe fn unlock_quickly(this: *const Self, kind: Kind, threads: Threads) -> bool {
        // SAFETY: the caller passes a live mutex, and no Rust guard holds one.
        unsafe {
            if kind != Kind::Plain && !(*this).names_caller() {
                return false;
            }
            if kind != Kind::Recursive || !(*this).raw.is_nested() {
                (*this).owner().store(0, Relaxed);
            }
            RawLock::release_quickly(this.cast(), kind.options(), threads)
        }
    }

    #[inline(always)]
    unsafe fn unlock_slowly(this: *const Self, kind: Kind) -> c_int {
        // SAFETY: the caller passes a live mutex, and no Rust guard holds one.
        unsafe {
            if (*this).was_locked_before_fork(kind) {
                return libc::EPERM;
            }
            match (kind, (*this).raw.holds()) {
                (Kind::Plain, 0) if (*this).raw.is_locked() => {
                    (*this).condition_waiters.fetch_or(STRANGERS, Relaxed);
                }
                (Kind::Recursive | Kind::ErrorChecking, 1) => (*this).owner().store(0, Relaxed),
                _ => {}
            }
            RawLock::release_slowly(this.cast(), kind.options()).map_or(libc::EPERM, |()| 0)
        }
    }

    fn destroy(&self) -> c_int {
        if self.raw.is_in_use() || self.condition_waiters.load(Relaxed) & !STRANGERS != 0 {
            return libc::EBUSY;
        }
        self.kind.store(Kind::DESTROYED, Relaxed);
        0
    }

    /// Whether, since it was initialised, a thread has unlocked it while another held it.
    pub(crate) fn is_unlocked_by_strangers(&self) -> bool {
        self.condition_waiters.load(Relaxed) & STRANGERS != 0
    }

    /// Whether the caller is a borrower. One of ours counts only if it is held once.
    pub(crate) fn is_borrowed(&self) -> bool {
        if self.kind().is_none() {
            // SAFETY: this is a live mutex.
            return unsafe { foreign::is_borrowed(std::ptr::from_ref(self).cast_mut().cast()) };
        }
        self.raw.holds() == 1 && !self.raw.is_owned_by_caller()
    }

    /// Whether a condition wait may unlock the mutex.
    pub(crate) fn may_unlock(&self, kind: Kind) -> bool {
        kind == Kind::Plain || (self.raw.holds() != 0 && !self.was_locked_before_fork(kind))
    }
}

/// Any mutex, ours or glibc's, in a condition wait. As in glibc, the wait undoes one lock of a
/// recursive mutex.
pub(crate) struct Waiting {
    pub(crate) mutex: *mut pthread_mutex_t,
    pub(crate) site: Site,
}

impl Waiting {
    /// Runs under the mutex, so needs no atomic addition.
    fn count(&self, change: i32) {
        // SAFETY: the mutex outlives the wait.
        let mutex = unsafe { Mutex::at(self.mutex) };
        if mutex.kind().is_some() {
            let waiters = &mutex.condition_waiters;
            let before = waiters.load(Relaxed);
            let count = (before & !STRANGERS).saturating_add_signed(change);
            waiters.store(before & STRANGERS | count, Relaxed);
        }
    }
}

impl ConditionLock for Waiting {
    type Error = c_int;

    fn unlock(&self) -> Result<(), c_int> {
        self.count(1);
        // SAFETY: the mutex outlives the wait.
        match unsafe { exports::unlock(self.mutex) } {
            0 => Ok(()),
            error => Err(error),
        }
    }

    fn site(&self) -> Site {
        self.site
    }

    fn relock(&self) -> Result<(), c_int> {
        // SAFETY: the mutex outlives the wait.
        match unsafe { exports::lock(self.mutex, self.site) } {
            0 => {
                self.count(-1);
                Ok(())
            }
            error => Err(error),
        }
    }
}
