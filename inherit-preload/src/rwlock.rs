//! `pthread_rwlock_t` as the core's read-write lock. Process-shared ones stay glibc's.
//!
//! As for mutexes, each quick path is straight code without a stack frame, and ends in a jump.

use std::ffi::c_int;
use std::mem::offset_of;
use std::sync::atomic::{AtomicI32, AtomicU32, Ordering::Relaxed};

use inherit_core::raw::{
    AcquireError, Hold, Mode, Options, Patience, Preference, RawRwLock, Site, Threads,
};
use libc::{clockid_t, pthread_rwlock_t, pthread_rwlockattr_t, timespec};

use crate::api;
use crate::host::{self, Pthreads};
use crate::interpose::{export, export_with_site};
use crate::mutex::dispatch::start_on_a_cache_line;
use crate::{glibc, report};

/// Our view of the program's lock. The fields after `raw` are where glibc has them.
#[repr(C)]
struct RwLock {
    raw: RawRwLock,
    _padding: [AtomicU32; 2],
    /// `__cur_writer`: the id that the writer had when it acquired the lock. A loan clears it.
    writer: AtomicU32,
    /// `__shared`, which another process may have set, with or without this library.
    shared: AtomicI32,
    _elision: [AtomicU32; 4],
    /// `__flags`, which static initialisers set.
    preference: AtomicI32,
}

const _: () = assert!(offset_of!(RwLock, writer) == 24 && offset_of!(RwLock, preference) == 48);
const _: () = assert!(size_of::<RwLock>() <= size_of::<pthread_rwlock_t>());

/// glibc lets any thread undo a read, and a held lock may be initialised again or freed.
const OPTIONS: Options = Options::SEMAPHORE;

const PREFER_READER: c_int = 0;
const PREFER_WRITER_NONRECURSIVE: c_int = 2;

const READ: bool = false;
const WRITE: bool = true;

const fn mode(writes: bool) -> Mode {
    if writes { Mode::Write } else { Mode::Read }
}

/// The deadline of a timed call, as the program gave it.
type Timeout = Option<(clockid_t, *const timespec)>;

impl RwLock {
    #[inline(always)]
    fn is_shared(&self) -> bool {
        self.shared.load(Relaxed) != 0
    }

    #[inline(always)]
    fn preference(&self) -> Preference {
        match self.preference.load(Relaxed) {
            PREFER_READER => Preference::Readers,
            PREFER_WRITER_NONRECURSIVE => Preference::Writers,
            _ => Preference::WritersNext,
        }
    }

    #[inline(always)]
    fn lock_quickly(&self, mode: Mode, site: Site, threads: Threads) -> bool {
        // SAFETY: a program keeps a lock in place while it uses it.
        let locked = unsafe {
            self.raw
                .acquire_quickly(mode, site, OPTIONS, self.preference(), threads)
        };
        if locked && mode == Mode::Write {
            self.writer.store(host::thread_id(), Relaxed);
        }
        locked
    }

    fn lock_slowly(&self, mode: Mode, site: Site, patience: Patience, timeout: Timeout) -> c_int {
        report::observe_loans();
        if !matches!(patience, Patience::Try)
            && self.raw.may_have_unlisted_write()
            && self.writer.load(Relaxed) == host::thread_id()
        {
            return libc::EDEADLK;
        }
        // SAFETY: a program keeps a lock in place while it uses it.
        match unsafe {
            self.raw
                .acquire_slowly::<Pthreads>(mode, site, OPTIONS, self.preference(), patience)
        } {
            Ok(hold) => {
                if mode == Mode::Write {
                    let owns = hold == Hold::Owned;
                    self.writer
                        .store(if owns { host::thread_id() } else { 0 }, Relaxed);
                }
                0
            }
            Err(AcquireError::AlreadyHeld) if matches!(patience, Patience::Try) => libc::EBUSY,
            Err(AcquireError::AlreadyHeld) if self.was_written_before_fork() => {
                wait_in_vain(timeout)
            }
            Err(AcquireError::AlreadyHeld) => libc::EDEADLK,
            Err(AcquireError::TooDeep) => libc::EAGAIN,
            Err(AcquireError::Busy) => libc::EBUSY,
            Err(AcquireError::TimedOut) => libc::ETIMEDOUT,
        }
    }

    /// For the writer. glibc knows it by its thread id, which `fork` changes, so in the child it
    /// waits for its own lock like any other thread.
    fn was_written_before_fork(&self) -> bool {
        ![0, host::thread_id()].contains(&self.writer.load(Relaxed))
            && host::thread_id_is_confirmed()
    }
}

/// Waits for a lock that nobody will release.
#[cold]
fn wait_in_vain(timeout: Timeout) -> c_int {
    let mut mutex = libc::PTHREAD_MUTEX_INITIALIZER;
    // SAFETY: the mutex is ours, and the deadline has been checked.
    unsafe {
        glibc::pthread_mutex_lock(&mut mutex);
        match timeout {
            Some((clock, time)) => glibc::pthread_mutex_clocklock(&mut mutex, clock, time),
            None => glibc::pthread_mutex_lock(&mut mutex),
        }
    }
}

unsafe fn init(lock: *mut pthread_rwlock_t, attributes: *const pthread_rwlockattr_t) -> c_int {
    let (mut sharing, mut preference) = (libc::PTHREAD_PROCESS_PRIVATE, PREFER_READER);
    // SAFETY: the crate's rule for pointers.
    unsafe {
        if !attributes.is_null() {
            libc::pthread_rwlockattr_getpshared(attributes, &mut sharing);
            libc::pthread_rwlockattr_getkind_np(attributes, &mut preference);
        }
        if sharing != libc::PTHREAD_PROCESS_PRIVATE {
            return glibc::pthread_rwlock_init(lock, attributes);
        }
        lock.write_bytes(0, 1);
        (*lock.cast::<RwLock>())
            .preference
            .store(preference, Relaxed);
    }
    0
}

/// Like glibc's, does nothing, even to a lock that is held.
unsafe fn destroy(_: *mut pthread_rwlock_t) -> c_int {
    0
}

unsafe extern "C-unwind" fn lock<const WRITES: bool, const WAITS: bool>(
    lock: *mut pthread_rwlock_t,
    site: Site,
) -> c_int {
    start_on_a_cache_line();
    // SAFETY: the crate's rule for pointers.
    unsafe {
        match Patience::untimed(WAITS).threads() {
            Threads::One => lock_alone::<WRITES, WAITS>(lock, site),
            Threads::Many => lock_among::<WRITES, WAITS>(lock, site, Threads::Many),
        }
    }
}

#[inline(never)]
unsafe fn lock_alone<const WRITES: bool, const WAITS: bool>(
    lock: *mut pthread_rwlock_t,
    site: Site,
) -> c_int {
    start_on_a_cache_line();
    // SAFETY: the crate's rule for pointers.
    unsafe { lock_among::<WRITES, WAITS>(lock, site, Threads::One) }
}

#[inline(always)]
unsafe fn lock_among<const WRITES: bool, const WAITS: bool>(
    lock: *mut pthread_rwlock_t,
    site: Site,
    threads: Threads,
) -> c_int {
    // SAFETY: the crate's rule for pointers. Any bytes are a valid `RwLock`.
    unsafe {
        let ours = &*lock.cast::<RwLock>();
        if !ours.is_shared() && ours.lock_quickly(mode(WRITES), site, threads) {
            return 0;
        }
        lock_slowly::<WRITES, WAITS>(lock, site)
    }
}

#[cold]
#[inline(never)]
unsafe fn lock_slowly<const WRITES: bool, const WAITS: bool>(
    lock: *mut pthread_rwlock_t,
    site: Site,
) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe {
        let ours = &*lock.cast::<RwLock>();
        match (ours.is_shared(), WRITES, WAITS) {
            (false, _, true) => ours.lock_slowly(mode(WRITES), site, Patience::Forever, None),
            (false, _, false) => ours.lock_slowly(mode(WRITES), site, Patience::Try, None),
            (true, READ, true) => glibc::pthread_rwlock_rdlock(lock),
            (true, READ, false) => glibc::pthread_rwlock_tryrdlock(lock),
            (true, WRITE, true) => glibc::pthread_rwlock_wrlock(lock),
            (true, WRITE, false) => glibc::pthread_rwlock_trywrlock(lock),
        }
    }
}

unsafe extern "C-unwind" fn timed_lock<const WRITES: bool>(
    lock: *mut pthread_rwlock_t,
    time: *const timespec,
    site: Site,
) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe { clock_lock::<WRITES>(lock, libc::CLOCK_REALTIME, time, site) }
}

unsafe extern "C-unwind" fn clock_lock<const WRITES: bool>(
    rwlock: *mut pthread_rwlock_t,
    clock: clockid_t,
    time: *const timespec,
    site: Site,
) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe {
        if time.is_null() {
            return lock::<WRITES, true>(rwlock, site);
        }
        let ours = &*rwlock.cast::<RwLock>();
        if ours.is_shared() {
            return match WRITES {
                READ => glibc::pthread_rwlock_clockrdlock(rwlock, clock, time),
                WRITE => glibc::pthread_rwlock_clockwrlock(rwlock, clock, time),
            };
        }
        // Here, unlike for a mutex, glibc refuses a bad deadline before it looks at the lock.
        match api::clock(clock).and_then(|clock| api::deadline(clock, time)) {
            Err(error) => error,
            Ok(_) if ours.lock_quickly(mode(WRITES), site, Threads::Many) => 0,
            Ok(end) => ours.lock_slowly(
                mode(WRITES),
                site,
                Patience::Until(end),
                Some((clock, time)),
            ),
        }
    }
}

#[inline(always)]
unsafe fn unlock(lock: *mut pthread_rwlock_t) -> c_int {
    start_on_a_cache_line();
    // SAFETY: the crate's rule for pointers.
    unsafe {
        match Threads::now() {
            Threads::One => unlock_alone(lock.cast()),
            Threads::Many => unlock_among(lock.cast(), Threads::Many),
        }
    }
}

#[inline(never)]
unsafe fn unlock_alone(lock: *const RwLock) -> c_int {
    start_on_a_cache_line();
    // SAFETY: the crate's rule for pointers.
    unsafe { unlock_among(lock, Threads::One) }
}

#[inline(always)]
unsafe fn unlock_among(lock: *const RwLock, threads: Threads) -> c_int {
    // SAFETY: the crate's rule for pointers. The lock is not touched once it is released.
    unsafe {
        let released = if (*lock).is_shared() {
            false
        } else if (*lock).writer.load(Relaxed) == host::thread_id() {
            (*lock).writer.store(0, Relaxed);
            RawRwLock::release_quickly(lock.cast(), Some(Mode::Write), threads)
        } else {
            RawRwLock::release_quickly(lock.cast(), Some(Mode::Read), threads)
        };
        if released { 0 } else { unlock_slowly(lock) }
    }
}

#[cold]
#[inline(never)]
unsafe fn unlock_slowly(lock: *const RwLock) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe {
        if (*lock).is_shared() {
            return glibc::pthread_rwlock_unlock(lock.cast_mut().cast());
        }
        // glibc reports no error, whoever holds the lock.
        let _ = RawRwLock::release_slowly(lock.cast(), None, OPTIONS, (*lock).preference());
    }
    0
}

export!(pthread_rwlock_init, __pthread_rwlock_init = init(lock: *mut pthread_rwlock_t, attributes: *const pthread_rwlockattr_t));
export!(pthread_rwlock_destroy, __pthread_rwlock_destroy = destroy(lock: *mut pthread_rwlock_t));
export!(pthread_rwlock_unlock, __pthread_rwlock_unlock = unlock(lock: *mut pthread_rwlock_t));

/// Exports the calls that acquire in one mode.
macro_rules! export_mode {
    ($writes:ident: [$($wait:ident),+], [$($try:ident),+], $timed:ident, $clock:ident) => {
        $(export_with_site!($wait(rwlock: *mut pthread_rwlock_t), "rsi", lock::<$writes, true>);)+
        $(export_with_site!($try(rwlock: *mut pthread_rwlock_t), "rsi", lock::<$writes, false>);)+
        export_with_site!($timed(rwlock: *mut pthread_rwlock_t, time: *const timespec), "rdx", timed_lock::<$writes>);
        export_with_site!(
            $clock(rwlock: *mut pthread_rwlock_t, clock: clockid_t, time: *const timespec),
            "rcx",
            clock_lock::<$writes>
        );
    };
}

export_mode!(READ:
    [pthread_rwlock_rdlock, __pthread_rwlock_rdlock],
    [pthread_rwlock_tryrdlock, __pthread_rwlock_tryrdlock],
    pthread_rwlock_timedrdlock,
    pthread_rwlock_clockrdlock
);
export_mode!(WRITE:
    [pthread_rwlock_wrlock, __pthread_rwlock_wrlock],
    [pthread_rwlock_trywrlock, __pthread_rwlock_trywrlock],
    pthread_rwlock_timedwrlock,
    pthread_rwlock_clockwrlock
);
