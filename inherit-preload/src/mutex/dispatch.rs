//! From a call to straight code for its kind of mutex.
//!
//! An uncontended call is so short that each taken branch, and each cache line of code, adds several
//! percent. So every kind gets its own copy of the quick path, once for one thread and once for many,
//! and each step ends in a jump to the next. No quick path needs a stack frame.

use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;

use inherit_core::raw::{Patience, Site, Threads};
use libc::pthread_mutex_t;

use super::{Kind, Mutex, foreign};

/// One of the three frequent calls. The methods need a live mutex.
trait Call {
    /// What it has beside the mutex.
    type Extra: Copy;
    fn threads() -> Threads;
    unsafe fn quickly(
        mutex: *const Mutex,
        kind: Kind,
        threads: Threads,
        extra: Self::Extra,
    ) -> Option<c_int>;
    unsafe fn slowly(mutex: *const Mutex, kind: Kind, extra: Self::Extra) -> c_int;
    const FOREIGN: unsafe fn(*mut pthread_mutex_t, Self::Extra) -> c_int;
}

struct Lock<const WAITS: bool>;
struct Unlock;

impl<const WAITS: bool> Call for Lock<WAITS> {
    type Extra = Site;
    const FOREIGN: unsafe fn(*mut pthread_mutex_t, Site) -> c_int = match WAITS {
        true => foreign::lock,
        false => foreign::try_lock,
    };

    #[inline(always)]
    fn threads() -> Threads {
        Patience::untimed(WAITS).threads()
    }

    #[inline(always)]
    unsafe fn quickly(
        mutex: *const Mutex,
        kind: Kind,
        threads: Threads,
        site: Site,
    ) -> Option<c_int> {
        // SAFETY: the caller's promise.
        unsafe { (*mutex).lock_quickly(kind, threads, site) }
    }

    #[inline(always)]
    unsafe fn slowly(mutex: *const Mutex, kind: Kind, site: Site) -> c_int {
        // SAFETY: the caller's promise.
        unsafe { (*mutex).lock_slowly(kind, site, Patience::untimed(WAITS)) }
    }
}

impl Call for Unlock {
    type Extra = ();
    const FOREIGN: unsafe fn(*mut pthread_mutex_t, ()) -> c_int =
        // SAFETY: the caller's promise.
        |mutex, ()| unsafe { foreign::unlock(mutex) };

    #[inline(always)]
    fn threads() -> Threads {
        Threads::now()
    }

    #[inline(always)]
    unsafe fn quickly(mutex: *const Mutex, kind: Kind, threads: Threads, (): ()) -> Option<c_int> {
        // SAFETY: the caller's promise.
        unsafe { Mutex::unlock_quickly(mutex, kind, threads) }.then_some(0)
    }

    #[inline(always)]
    unsafe fn slowly(mutex: *const Mutex, kind: Kind, (): ()) -> c_int {
        // SAFETY: the caller's promise.
        unsafe { Mutex::unlock_slowly(mutex, kind) }
    }
}

pub(crate) unsafe extern "C-unwind" fn lock(mutex: *mut pthread_mutex_t, site: Site) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe { dispatch::<Lock<true>>(mutex.cast(), site) }
}

pub(crate) unsafe extern "C-unwind" fn try_lock(mutex: *mut pthread_mutex_t, site: Site) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe { dispatch::<Lock<false>>(mutex.cast(), site) }
}

#[inline(always)]
pub(crate) unsafe fn unlock(mutex: *mut pthread_mutex_t) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe { dispatch::<Unlock>(mutex.cast(), ()) }
}

/// Makes the enclosing function start on a cache line, by raising the alignment of its section.
#[inline(always)]
pub(crate) fn start_on_a_cache_line() {
    // SAFETY: this adds at most one byte of padding, which does nothing.
    unsafe { std::arch::asm!(".p2align 6,,1", options(nomem, nostack, preserves_flags)) };
}

const PLAIN: c_int = libc::PTHREAD_MUTEX_NORMAL;
const RECURSIVE: c_int = libc::PTHREAD_MUTEX_RECURSIVE;
const ERROR_CHECKING: c_int = libc::PTHREAD_MUTEX_ERRORCHECK;

#[inline(always)]
unsafe fn dispatch<C: Call>(mutex: *const Mutex, extra: C::Extra) -> c_int {
    start_on_a_cache_line();
    // SAFETY: the caller's promise.
    unsafe {
        match (*mutex).kind.load(Relaxed) {
            PLAIN => by_threads::<C, PLAIN>(mutex, extra),
            bits => other_kinds::<C>(mutex, extra, bits),
        }
    }
}

#[inline(never)]
unsafe fn other_kinds<C: Call>(mutex: *const Mutex, extra: C::Extra, bits: c_int) -> c_int {
    start_on_a_cache_line();
    // SAFETY: the caller's promise.
    unsafe {
        if bits == RECURSIVE {
            by_threads::<C, RECURSIVE>(mutex, extra)
        } else {
            rare_kinds::<C>(mutex, extra, bits)
        }
    }
}

#[inline(never)]
unsafe fn rare_kinds<C: Call>(mutex: *const Mutex, extra: C::Extra, bits: c_int) -> c_int {
    start_on_a_cache_line();
    // SAFETY: the caller's promise.
    unsafe {
        if Kind::from_bits(bits) == Some(Kind::Plain) {
            by_threads::<C, PLAIN>(mutex, extra)
        } else if bits == ERROR_CHECKING {
            by_threads::<C, ERROR_CHECKING>(mutex, extra)
        } else if Kind::from_bits(bits).is_none() {
            C::FOREIGN(mutex.cast_mut().cast(), extra)
        } else {
            slowly::<C>(mutex, extra)
        }
    }
}

#[inline(always)]
unsafe fn by_threads<C: Call, const KIND: c_int>(mutex: *const Mutex, extra: C::Extra) -> c_int {
    // SAFETY: the caller's promise.
    unsafe {
        match C::threads() {
            Threads::One => alone::<C, KIND>(mutex, extra),
            Threads::Many => quickly::<C, KIND>(mutex, extra, Threads::Many),
        }
    }
}

#[inline(never)]
unsafe fn alone<C: Call, const KIND: c_int>(mutex: *const Mutex, extra: C::Extra) -> c_int {
    start_on_a_cache_line();
    // SAFETY: the caller's promise.
    unsafe { quickly::<C, KIND>(mutex, extra, Threads::One) }
}

#[inline(always)]
unsafe fn quickly<C: Call, const KIND: c_int>(
    mutex: *const Mutex,
    extra: C::Extra,
    threads: Threads,
) -> c_int {
    let kind = const { Kind::from_bits(KIND).unwrap() };
    // SAFETY: the caller's promise.
    unsafe {
        match C::quickly(mutex, kind, threads, extra) {
            Some(status) => status,
            None => slowly::<C>(mutex, extra),
        }
    }
}

#[cold]
#[inline(never)]
unsafe fn slowly<C: Call>(mutex: *const Mutex, extra: C::Extra) -> c_int {
    // SAFETY: the caller's promise.
    unsafe {
        match (*mutex).kind() {
            Some(kind) => C::slowly(mutex, kind, extra),
            None => C::FOREIGN(mutex.cast_mut().cast(), extra),
        }
    }
}
