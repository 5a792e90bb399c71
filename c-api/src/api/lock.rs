//! `inherit_lock`.

use std::ffi::{c_int, c_uint};
use std::mem::offset_of;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, Ordering::*};

use inherit_core::numa::Queue;
use inherit_core::raw::{Gate, Host, Options, Patience, RawLock, Site, Threads};

use super::storage::{self, Allocation, Embeddable};
use super::{acquired, clock, deadline, numa, status, tell_if_lent};

const RECURSIVE: c_uint = 1;
/// These three say how waiters are served, so a lock has at most one of them.
const FIFO: c_uint = 2;
const PRIORITY: c_uint = 4;
const NUMA: c_uint = 8;
/// These take the place of `PRIORITY` and `NUMA` once the lock has what they need.
const HAS_GATE: c_uint = 1 << 30;
const HAS_QUEUE: c_uint = 1 << 31;
/// A lock with any other flag is as a static initialiser left it, and must be prepared or refused.
const READY: c_uint = RECURSIVE | FIFO | HAS_GATE | HAS_QUEUE;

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

#[derive(Default)]
#[repr(C)]
pub(super) struct Lock {
    pub(super) raw: RawLock,
    /// Used only with `HAS_GATE`.
    gate: Gate,
    /// Threads that wait for the lock, or for a condition with it. It cannot be destroyed under them.
    pub(super) users: AtomicU32,
    flags: AtomicU32,
    /// Only with `HAS_QUEUE`. It is the lock's own if the lock is on the heap.
    queue: Option<NonNull<Queue>>,
    allocation: Allocation,
}

// The header's initialisers write the flags there, and zeroes everywhere else.
const _: () = assert!(offset_of!(Lock, flags) == 24);

impl Embeddable for Lock {
    fn allocation(&mut self) -> &mut Allocation {
        &mut self.allocation
    }
}

impl Lock {
    /// A free lock, which may be moved until it is first used.
    fn new(flags: c_uint, queue: fn() -> Result<NonNull<Queue>, c_int>) -> Result<Self, c_int> {
        match flags & !RECURSIVE {
            0 | FIFO | PRIORITY => Ok(Self {
                flags: flags.into(),
                ..Self::default()
            }),
            NUMA => Ok(Self {
                // SAFETY: that is where the queue is, and a pointer to it is laid out as a box.
                raw: unsafe { RawLock::with_numa_queue(offset_of!(Self, queue) as isize) },
                flags: (flags & RECURSIVE | HAS_QUEUE).into(),
                queue: Some(queue()?),
                ..Self::default()
            }),
            _ => Err(libc::EINVAL),
        }
    }

    /// Does what a static initialiser cannot. Every acquire that is not quick begins here.
    #[inline]
    fn prepare(&self) -> Result<(), c_int> {
        // Partner: the store below.
        let flags = self.flags.load(Acquire);
        if flags & !READY == 0 {
            return Ok(());
        }
        if flags & !RECURSIVE != PRIORITY {
            return Err(libc::EINVAL);
        }
        // SAFETY: that is where the gate is. Nothing uses the lock until it has seen the new flags.
        unsafe { self.raw.enable_priority(offset_of!(Self, gate) as isize) };
        self.flags.store(flags & RECURSIVE | HAS_GATE, Release);
        Ok(())
    }

    pub(super) fn options(&self) -> Options {
        let flags = self.flags.load(Relaxed);
        let option = |flag, option| match flags & flag {
            0 => Options::PLAIN,
            _ => option,
        };
        Options::RELEASE_AT_EXIT
            .with(option(RECURSIVE, Options::RECURSIVE))
            .with(option(FIFO, Options::FIFO))
            .with(option(HAS_QUEUE, Options::NUMA))
    }

    /// # Safety
    /// `lock` must be null or live.
    #[inline(always)]
    pub(super) unsafe fn at<'a>(lock: *const Self) -> Result<&'a Self, c_int> {
        // SAFETY: the caller's promise.
        unsafe { lock.as_ref() }.ok_or(libc::EINVAL)
    }

    /// Calls `quickly` with the options that matter to it as a constant, unless the lock has any of
    /// the `refused` flags.
    #[inline(always)]
    fn by_kind(&self, refused: c_uint, quickly: impl Fn(Options) -> bool) -> bool {
        /// Without this, the plain kind is laid out behind a jump.
        #[cold]
        fn less_likely() {}

        // Partner: `prepare`.
        let flags = self.flags.load(Acquire);
        if flags & (RECURSIVE | refused) == 0 {
            return quickly(Options::RELEASE_AT_EXIT);
        }
        less_likely();
        flags & refused == 0 && quickly(Options::RELEASE_AT_EXIT.with(Options::RECURSIVE))
    }

    #[inline(always)]
    fn acquire_quickly(&self, site: Site, patience: Patience) -> bool {
        // SAFETY: the header has a lock stay in place while it is held.
        self.by_kind(
            !READY,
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
        self.prepare()?;
        // SAFETY: the header has a lock stay in place while it is held.
        acquired(unsafe {
            self.raw
                .acquire_slowly::<CountsWaiters>(site, self.options(), patience)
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
        unsafe { RawLock::release(&raw const (*lock).raw, (*lock).options()) }
            .map_err(|_| libc::EPERM)
    }
}

pub(super) fn create(flags: c_uint) -> *mut Lock {
    let lock = match Lock::new(flags, numa::new_queue) {
        Ok(lock) => lock,
        Err(error) => return storage::fail(error),
    };
    let queue = lock.queue;
    let lock = storage::create(lock);
    if lock.is_null() {
        // SAFETY: the queue is new, and its lock is gone.
        unsafe { free(queue) };
    }
    lock
}

pub(super) unsafe fn init(lock: *mut Lock, flags: c_uint) -> c_int {
    // SAFETY: the header asks that much.
    status(|| unsafe { storage::init(lock, || Lock::new(flags, numa::shared_queue)) })
}

pub(super) unsafe fn destroy(lock: *mut Lock) -> c_int {
    status(|| {
        // SAFETY: the module's rule for pointers.
        let this = unsafe { Lock::at(lock) }?;
        if this.users.load(Acquire) != 0 || this.raw.is_in_use() {
            return Err(libc::EBUSY);
        }
        let queue = this.queue;
        // SAFETY: no thread uses the lock, and one on the heap has a queue of its own.
        unsafe {
            if storage::destroy(lock) {
                free(queue);
            }
        }
        Ok(())
    })
}

/// # Safety
/// The queue must be from [`numa::new_queue`], and unused.
unsafe fn free(queue: Option<NonNull<Queue>>) {
    // SAFETY: the caller's promise.
    drop(queue.map(|queue| unsafe { Box::from_raw(queue.as_ptr()) }));
}

#[inline(always)]
pub(super) unsafe fn acquire_quickly<const WAITS: bool>(lock: *const Lock, site: Site) -> bool {
    // SAFETY: the module's rule for pointers.
    match unsafe { Lock::at(lock) } {
        Ok(this) => this.acquire_quickly(site, Patience::untimed(WAITS)),
        Err(_) => false,
    }
}

pub(super) unsafe fn acquire_slowly<const WAITS: bool>(lock: *const Lock, site: Site) -> c_int {
    // SAFETY: the module's rule for pointers.
    status(|| unsafe { Lock::at(lock) }?.acquire_slowly(site, Patience::untimed(WAITS)))
}

pub(super) unsafe fn timed_acquire(
    lock: *const Lock,
    clock_id: c_int,
    time: *const libc::timespec,
    site: Site,
) -> c_int {
    // SAFETY: the module's rule for pointers.
    status(|| unsafe {
        Lock::at(lock)?.acquire(site, Patience::Until(deadline(clock(clock_id)?, time)?))
    })
}

#[inline(always)]
pub(super) unsafe fn release_quickly(lock: *const Lock) -> bool {
    // SAFETY: the module's rule for pointers, and no Rust guard holds a C lock.
    unsafe {
        match Lock::at(lock) {
            Ok(this) => this.by_kind(
                0,
                #[inline(always)]
                |options| RawLock::release_quickly(&this.raw, options, Threads::now()),
            ),
            Err(_) => false,
        }
    }
}

pub(super) unsafe fn release_slowly(lock: *const Lock) -> c_int {
    // SAFETY: as in `release_quickly`.
    status(|| unsafe {
        let options = Lock::at(lock)?.options();
        RawLock::release_slowly(&raw const (*lock).raw, options).map_err(|_| libc::EPERM)
    })
}

pub(super) unsafe fn was_lent(lock: *const Lock, lent: *mut c_int) -> c_int {
    // SAFETY: the module's rule for pointers.
    status(|| unsafe {
        let lock = Lock::at(lock)?;
        tell_if_lent(lent.as_mut(), || lock.raw.take_was_lent())
    })
}
