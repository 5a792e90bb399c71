//! `inherit_lock`.

use std::ffi::{c_int, c_uint};
use std::mem::offset_of;
use std::sync::atomic::{AtomicU32, Ordering::*};

use inherit_core::numa::{Queue, Topology};
use inherit_core::raw::{Gate, Host, Options, Patience, RawLock, Site, Threads};

use super::{
    acquired, clock, create, deadline, export_with_site, fail, status, tell_if_lent, uncancellably,
    without_unwinding,
};

const RECURSIVE: c_uint = 1;
/// These three say how waiters are served, so a lock has at most one of them.
const FIFO: c_uint = 2;
const PRIORITY: c_uint = 4;
const NUMA: c_uint = 8;

/// Counts only the waiters that may sleep. Counting every contended acquire took 1.5 times as long.
pub(super) struct CountsWaiters;

// SAFETY: it only counts, around the wait.
unsafe impl Host for CountsWaiters {
    fn blocking<R>(raw: &RawLock, options: Options, wait: impl FnOnce() -> R) -> R {
        if !options.has(Options::RELEASE_AT_EXIT) {
            return wait();
        }
        // SAFETY: a lock with that option is the start of a `Lock`.
        unsafe { &*std::ptr::from_ref(raw).cast::<Lock>() }.in_use(wait)
    }
}

#[repr(C)]
pub(super) struct Lock {
    pub(super) raw: RawLock,
    /// Used only with `INHERIT_PRIORITY`.
    gate: Gate,
    pub(super) options: Options,
    /// Threads that wait for the lock, or for a condition with it. It cannot be destroyed under them.
    pub(super) users: AtomicU32,
    /// Only with `INHERIT_NUMA`.
    queue: Option<Box<Queue>>,
}

impl Lock {
    /// # Safety
    /// `lock` must be null or live.
    #[inline(always)]
    pub(super) unsafe fn at<'a>(lock: *const Self) -> Result<&'a Self, c_int> {
        // SAFETY: the caller's promise.
        unsafe { lock.as_ref() }.ok_or(libc::EINVAL)
    }

    /// Calls `quickly` with the options that matter to it as a constant.
    #[inline(always)]
    fn by_kind(&self, quickly: impl Fn(Options) -> bool) -> bool {
        match self.options.has(Options::RECURSIVE) {
            false => quickly(Options::RELEASE_AT_EXIT),
            true => quickly(Options::RELEASE_AT_EXIT.with(Options::RECURSIVE)),
        }
    }

    #[inline(always)]
    fn acquire_quickly(&self, site: Site, patience: Patience) -> bool {
        // SAFETY: `inherit_destroy` refuses a lock that is held.
        self.by_kind(
            #[inline(always)]
            |options| unsafe { self.raw.acquire_quickly(site, options, patience.threads()) },
        )
    }

    pub(super) fn acquire(&self, site: Site, patience: Patience) -> Result<(), c_int> {
        if self.acquire_quickly(site, patience) {
            return Ok(());
        }
        self.acquire_slowly(site, patience)
    }

    fn acquire_slowly(&self, site: Site, patience: Patience) -> Result<(), c_int> {
        // SAFETY: `inherit_destroy` refuses a lock that is held.
        acquired(unsafe {
            self.raw
                .acquire_slowly::<CountsWaiters>(site, self.options, patience)
        })
    }

    pub(super) fn in_use<R>(&self, wait: impl FnOnce() -> R) -> R {
        self.users.fetch_add(1, Relaxed);
        let result = wait();
        // Partner: `inherit_destroy`.
        self.users.fetch_sub(1, Release);
        result
    }

    /// # Safety
    /// `lock` must be live. Its next owner may free it before this returns.
    #[inline(always)]
    pub(super) unsafe fn release(lock: *const Self) -> Result<(), c_int> {
        // SAFETY: the caller's promise, and no Rust guard holds a C lock.
        unsafe { RawLock::release(&raw const (*lock).raw, (*lock).options) }
            .map_err(|_| libc::EPERM)
    }
}

#[unsafe(no_mangle)]
extern "C" fn inherit_create(flags: c_uint) -> *mut Lock {
    // SAFETY: that is where the gate and the queue are, and the address is exposed below.
    let (raw, options, queue) = unsafe {
        match flags & !RECURSIVE {
            0 => (RawLock::new(), Options::PLAIN, None),
            FIFO => (RawLock::new(), Options::FIFO, None),
            PRIORITY => (
                RawLock::with_priority(offset_of!(Lock, gate) as isize),
                Options::PLAIN,
                None,
            ),
            NUMA => {
                let Ok(topology) = uncancellably(Topology::system) else {
                    return fail(libc::EINVAL);
                };
                let queue = Box::new(uncancellably(|| Queue::new(&topology)));
                (
                    RawLock::with_numa_queue(offset_of!(Lock, queue) as isize),
                    Options::NUMA,
                    Some(queue),
                )
            }
            _ => return fail(libc::EINVAL),
        }
    };
    let recursion = if flags & RECURSIVE == 0 {
        Options::PLAIN
    } else {
        Options::RECURSIVE
    };
    let lock = create(Lock {
        raw,
        gate: Gate::new(),
        options: options.with(recursion).with(Options::RELEASE_AT_EXIT),
        users: AtomicU32::new(0),
        queue,
    });
    lock.expose_provenance();
    lock
}

#[unsafe(no_mangle)]
unsafe extern "C" fn inherit_destroy(lock: *mut Lock) -> c_int {
    status(|| {
        // SAFETY: the module's rule for pointers.
        let this = unsafe { Lock::at(lock) }?;
        if this.users.load(Acquire) != 0 || this.raw.is_in_use() {
            return Err(libc::EBUSY);
        }
        // SAFETY: `create` allocated it as a `Box` would, and no thread uses it.
        drop(unsafe { Box::from_raw(lock) });
        Ok(())
    })
}

export_with_site!(inherit_acquire(lock: *const Lock), "rsi", acquire::<true>);
export_with_site!(inherit_try_acquire(lock: *const Lock), "rsi", acquire::<false>);
export_with_site!(
    inherit_timed_acquire(lock: *const Lock, clock: c_int, time: *const libc::timespec),
    "rcx",
    timed_acquire
);

/// The quick path cannot panic, and needs no stack frame.
unsafe extern "C-unwind" fn acquire<const WAITS: bool>(lock: *const Lock, site: Site) -> c_int {
    #[cold]
    #[inline(never)]
    unsafe extern "C" fn slowly<const WAITS: bool>(lock: *const Lock, site: Site) -> c_int {
        // SAFETY: the module's rule for pointers.
        status(|| unsafe { Lock::at(lock) }?.acquire_slowly(site, Patience::untimed(WAITS)))
    }
    // SAFETY: the module's rule for pointers.
    unsafe {
        match Lock::at(lock) {
            Ok(this) if this.acquire_quickly(site, Patience::untimed(WAITS)) => 0,
            _ => slowly::<WAITS>(lock, site),
        }
    }
}

unsafe extern "C-unwind" fn timed_acquire(
    lock: *const Lock,
    clock_id: c_int,
    time: *const libc::timespec,
    site: Site,
) -> c_int {
    // SAFETY: the module's rule for pointers.
    without_unwinding(|| unsafe {
        Lock::at(lock)?.acquire(site, Patience::Until(deadline(clock(clock_id)?, time)?))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn inherit_release(lock: *const Lock) -> c_int {
    #[cold]
    #[inline(never)]
    unsafe extern "C" fn slowly(lock: *const Lock) -> c_int {
        // SAFETY: as below.
        status(|| unsafe {
            let options = Lock::at(lock)?.options;
            RawLock::release_slowly(&raw const (*lock).raw, options).map_err(|_| libc::EPERM)
        })
    }
    // SAFETY: the module's rule for pointers, and no Rust guard holds a C lock.
    unsafe {
        match Lock::at(lock) {
            Ok(this)
                if this.by_kind(
                    #[inline(always)]
                    |options| RawLock::release_quickly(&this.raw, options, Threads::now()),
                ) =>
            {
                0
            }
            _ => slowly(lock),
        }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn inherit_was_lent(lock: *const Lock, lent: *mut c_int) -> c_int {
    // SAFETY: the module's rule for pointers.
    status(|| unsafe {
        let lock = Lock::at(lock)?;
        tell_if_lent(lent.as_mut(), || lock.raw.take_was_lent())
    })
}
