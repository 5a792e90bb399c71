//! The mutexes that stay glibc's. Private robust and priority-inheritance ones join the forest all
//! the same: a borrower never needs the lock word, so glibc and the kernel see only its owner.

use std::ffi::c_int;
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};
use std::time::Duration;

use inherit_core::raw::{ForeignLock, Site};
use libc::{clockid_t, pthread_mutex_t, pthread_mutexattr_t, timespec};

use crate::host::Pthreads;
use crate::{glibc, report};

/// The start of glibc's mutex.
#[repr(C)]
struct Fields {
    _lock_and_count: [AtomicI32; 2],
    owner: AtomicI32,
    _users: AtomicI32,
    kind: AtomicI32,
    /// `__spins` and `__elision`, which robust and priority mutexes do not use. It holds [`PRIVATE`],
    /// since glibc marks every robust mutex as process-shared.
    mark: AtomicI32,
}

const PRIVATE: c_int = c_int::from_le_bytes(*b"priv");
/// The `__owner` of a robust mutex between `EOWNERDEAD` and `pthread_mutex_consistent`.
const INCONSISTENT: c_int = c_int::MAX;

/// Parts of `__kind`.
const TYPE: c_int = 3;
const ROBUST: c_int = 16;
const INHERITS_PRIORITY: c_int = 32;
const PROTECTS_PRIORITY: c_int = 64;

/// A mutex of glibc's that is in the forest. It must stay live while this is used.
#[derive(Clone, Copy)]
struct Joined {
    mutex: *mut pthread_mutex_t,
    kind: c_int,
}

impl Joined {
    #[inline(always)]
    unsafe fn at(mutex: *mut pthread_mutex_t) -> Option<Self> {
        // SAFETY: the caller passes a live mutex.
        let fields = unsafe { &*mutex.cast::<Fields>() };
        let kind = fields.kind.load(Relaxed);
        (can_join(kind) && fields.mark.load(Relaxed) == PRIVATE).then_some(Self { mutex, kind })
    }

    #[inline(always)]
    fn in_forest(self) -> ForeignLock {
        unsafe fn retake(word: *const u32, site: Site) {
            // If its owner died meanwhile, nobody can be told. The unlock makes it unrecoverable.
            // SAFETY: the word starts a mutex, which the program believes that it holds.
            unsafe { lock(word.cast_mut().cast(), site) };
        }
        // SAFETY: these kinds keep their owner's id in their first word.
        unsafe { ForeignLock::new(self.mutex.cast(), retake) }
    }

    /// Passes on the result of one of glibc's lock calls.
    #[inline(always)]
    fn note(self, status: c_int, site: Site) -> c_int {
        if matches!(status, 0 | libc::EOWNERDEAD) {
            self.in_forest().note_acquired::<Pthreads>(site);
        }
        status
    }

    /// What `pthread_mutex_lock` would give, or `None` if it would wait.
    #[inline(always)]
    fn lock_at_once(self) -> Option<c_int> {
        const PAST: timespec = timespec {
            tv_sec: -1,
            tv_nsec: 0,
        };
        // SAFETY: the mutex is live.
        let status = unsafe {
            if self.kind & INHERITS_PRIORITY != 0 {
                glibc::pthread_mutex_trylock(self.mutex)
            } else {
                // glibc's trylock leaves an unrecoverable mutex of this kind locked.
                glibc::pthread_mutex_timedlock(self.mutex, &PAST)
            }
        };
        let status = clear_pending(self.kind, status);
        (!matches!(status, libc::EBUSY | libc::ETIMEDOUT)).then_some(status)
    }

    /// An empty slice stays out of the kernel, which would refuse to close a cycle of
    /// priority-inheritance mutexes. For two of their types glibc then aborts.
    fn lock_within(self, slice: Duration) -> Option<c_int> {
        if slice.is_zero() {
            return self.lock_at_once();
        }
        // Before Linux 5.14, a priority-inheritance wait knows no other clock.
        let clock = match self.kind & INHERITS_PRIORITY {
            0 => libc::CLOCK_MONOTONIC,
            _ => libc::CLOCK_REALTIME,
        };
        // SAFETY: the mutex is live, and the deadline is valid.
        let status =
            unsafe { glibc::pthread_mutex_clocklock(self.mutex, clock, &after(clock, slice)) };
        (clear_pending(self.kind, status) != libc::ETIMEDOUT).then_some(status)
    }

    /// Whether the owner has yet to repair what a dead one left.
    fn is_inconsistent(self) -> bool {
        // SAFETY: the mutex is live.
        let fields = unsafe { &*self.mutex.cast::<Fields>() };
        self.kind & ROBUST != 0 && fields.owner.load(Relaxed) == INCONSISTENT
    }

    /// The result of a new loan. The borrower is warned of broken data, as its lender was.
    fn lent(self) -> c_int {
        match self.is_inconsistent() {
            true => libc::EOWNERDEAD,
            false => 0,
        }
    }

    /// The result of a lock call by a borrower, if the mutex's type gives it one.
    #[inline(always)]
    fn lock_borrowed(self, site: Site) -> Option<c_int> {
        match self.kind & TYPE {
            libc::PTHREAD_MUTEX_RECURSIVE if self.in_forest().is_borrowed() => {
                self.in_forest().borrow_again(site);
                Some(0)
            }
            libc::PTHREAD_MUTEX_ERRORCHECK if self.in_forest().is_borrowed() => Some(libc::EDEADLK),
            _ => None,
        }
    }

    /// Rule 5, for a try or timed call that has found the mutex busy.
    fn borrow_at_once(self, site: Site) -> Option<c_int> {
        report::observe_loans();
        let lock = self.in_forest();
        (!lock.is_borrowed() && lock.borrow_at_once(site)).then(|| self.lent())
    }

    #[cold]
    fn wait(self, site: Site) -> c_int {
        report::observe_loans();
        let attempt = |slice| self.lock_within(slice);
        // SAFETY: the attempt is only glibc's timed lock of this mutex.
        match unsafe { self.in_forest().wait::<Pthreads, _>(site, attempt) } {
            Some(status) => self.note(status, site),
            None => self.lent(),
        }
    }
}

/// False too for a destroyed mutex, which has every bit set.
#[inline(always)]
fn can_join(kind: c_int) -> bool {
    kind & (ROBUST | INHERITS_PRIORITY) != 0 && kind & PROTECTS_PRIORITY == 0
}

/// Passes on the result of one of glibc's calls on a mutex of this `kind`.
///
/// A timed call that gives up leaves a robust mutex in the thread's `list_op_pending`, and the kernel
/// may write to that memory when the thread exits. Any robust call that succeeds clears the entry.
#[inline(always)]
fn clear_pending(kind: c_int, status: c_int) -> c_int {
    #[cold]
    fn lock_another() {
        let mut other = libc::PTHREAD_MUTEX_INITIALIZER;
        let other = &raw mut other;
        // SAFETY: the mutex is ours, and is off the thread's robust list again before it goes away.
        unsafe {
            (*other.cast::<Fields>()).kind.store(ROBUST, Relaxed);
            glibc::pthread_mutex_lock(other);
            glibc::pthread_mutex_unlock(other);
        }
    }
    if kind & ROBUST != 0 && matches!(status, libc::ETIMEDOUT | libc::EINVAL) {
        lock_another();
    }
    status
}

fn after(clock: clockid_t, slice: Duration) -> timespec {
    let time = inherit_core::raw::read_clock(clock);
    let end = Duration::new(time.tv_sec as u64, time.tv_nsec as u32).saturating_add(slice);
    timespec {
        tv_sec: end.as_secs().try_into().unwrap_or(i64::MAX),
        tv_nsec: end.subsec_nanos().into(),
    }
}

pub(super) unsafe fn init(
    mutex: *mut pthread_mutex_t,
    attributes: *const pthread_mutexattr_t,
) -> c_int {
    let mut sharing = libc::PTHREAD_PROCESS_SHARED;
    // SAFETY: the crate's rule for pointers. Only attributes can ask for a mutex of glibc's.
    unsafe {
        libc::pthread_mutexattr_getpshared(attributes, &mut sharing);
        let status = glibc::pthread_mutex_init(mutex, attributes);
        let fields = &*mutex.cast::<Fields>();
        let private = sharing == libc::PTHREAD_PROCESS_PRIVATE;
        if status == 0 && private && can_join(fields.kind.load(Relaxed)) {
            fields.mark.store(PRIVATE, Relaxed);
        }
        status
    }
}

#[inline(never)]
pub(super) unsafe fn lock(mutex: *mut pthread_mutex_t, site: Site) -> c_int {
    // SAFETY: the crate's rule for pointers.
    let Some(joined) = (unsafe { Joined::at(mutex) }) else {
        // SAFETY: as above.
        return unsafe { glibc::pthread_mutex_lock(mutex) };
    };
    joined
        .lock_borrowed(site)
        .or_else(|| Some(joined.note(joined.lock_at_once()?, site)))
        .unwrap_or_else(|| joined.wait(site))
}

#[inline(never)]
pub(super) unsafe fn try_lock(mutex: *mut pthread_mutex_t, site: Site) -> c_int {
    // SAFETY: the crate's rule for pointers.
    let (joined, attempt) = unsafe { (Joined::at(mutex), || glibc::pthread_mutex_trylock(mutex)) };
    let Some(joined) = joined else {
        return attempt();
    };
    joined
        .lock_borrowed(site)
        .unwrap_or_else(|| match attempt() {
            libc::EBUSY => joined.borrow_at_once(site).unwrap_or(libc::EBUSY),
            status => joined.note(status, site),
        })
}

/// `clock` must be valid.
pub(super) unsafe fn clock_lock(
    mutex: *mut pthread_mutex_t,
    clock: clockid_t,
    time: *const timespec,
    site: Site,
) -> c_int {
    // SAFETY: the crate's rule for pointers.
    let attempt = || unsafe {
        let kind = (*mutex.cast::<Fields>()).kind.load(Relaxed);
        clear_pending(kind, glibc::pthread_mutex_clocklock(mutex, clock, time))
    };
    // SAFETY: as above.
    let Some(joined) = (unsafe { Joined::at(mutex) }) else {
        return attempt();
    };
    joined
        .lock_borrowed(site)
        .or_else(|| Some(joined.note(joined.lock_at_once()?, site)))
        .or_else(|| joined.borrow_at_once(site))
        .unwrap_or_else(|| joined.note(attempt(), site))
}

#[inline(never)]
pub(super) unsafe fn unlock(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe {
        if let Some(lock) = Joined::at(mutex).map(Joined::in_forest) {
            if lock.is_borrowed() {
                lock.release_borrowed();
                return 0;
            }
            lock.note_released();
        }
        glibc::pthread_mutex_unlock(mutex)
    }
}

/// A borrower's call leaves the mutex as it is: the lender has still to make its own.
pub(super) unsafe fn make_consistent(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe {
        match Joined::at(mutex) {
            Some(joined) if joined.is_inconsistent() && joined.in_forest().is_borrowed() => 0,
            _ => glibc::pthread_mutex_consistent(mutex),
        }
    }
}

pub(super) unsafe fn is_borrowed(mutex: *mut pthread_mutex_t) -> bool {
    // SAFETY: the crate's rule for pointers.
    unsafe { Joined::at(mutex) }.is_some_and(|joined| joined.in_forest().is_borrowed())
}
