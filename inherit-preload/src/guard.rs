//! The guards of C++'s function-local statics.
//!
//! These functions follow libstdc++'s protocol and do not need it to be loaded: it may come later or
//! never, and a statically linked copy may use the same guard. The first 32 bits of a guard are:
//!
//! | Word                 | State                                       |
//! |----------------------|---------------------------------------------|
//! | 0                    | not begun, or abandoned                     |
//! | `RUNNING`            | running                                     |
//! | `RUNNING \| AWAITED` | running, and a thread may be asleep for it  |
//! | `DONE`               | done; compiled code tests this byte itself  |
//!
//! Other runtimes use other bits, so where one of them is in force the calls go to it.

use std::ffi::{CStr, c_int, c_void};
use std::sync::atomic::{AtomicU32, Ordering::*};

use inherit_core::raw::{self, Site, Threads};
use once_cell::race::OnceBool;

use crate::futex::Futex;
use crate::host::{Pthreads, keeping_errno};
use crate::interpose::{export_assembly, export_with_site};
use crate::{glibc, report};

const FREE: u32 = 0;
const DONE: u32 = 1;
const RUNNING: u32 = 1 << 8;
const AWAITED: u32 = 1 << 16;

const ACQUIRE: &CStr = c"__cxa_guard_acquire";
const RELEASE: &CStr = c"__cxa_guard_release";
const ABORT: &CStr = c"__cxa_guard_abort";

/// What `__cxa_guard_acquire` tells its caller.
const SKIP: c_int = 0;
const INITIALISE: c_int = 1;

mod next {
    use super::*;

    // The last two return nothing, so their results are not used.
    crate::glibc::functions! {
        __cxa_guard_acquire(guard: *const AtomicU32), None;
        __cxa_guard_release(guard: *const AtomicU32), None;
        __cxa_guard_abort(guard: *const AtomicU32), None;
    }
}

export_with_site!(__cxa_guard_acquire(guard: *const AtomicU32), "rsi", acquire);
export_assembly!(__cxa_guard_release, ["jmp {target}"], target = sym release);
export_assembly!(__cxa_guard_abort, ["jmp {target}"], target = sym abort);

unsafe extern "C-unwind" fn acquire(guard: *const AtomicU32, site: Site) -> c_int {
    // SAFETY: the crate's rule for pointers.
    let word = unsafe { &*guard };
    if forwards() {
        // SAFETY: as above.
        return unsafe { next::__cxa_guard_acquire(guard) };
    }
    // The partner of both orderings is the swap in `finish`.
    while let Err(state) = word.compare_exchange(FREE, RUNNING, Acquire, Acquire) {
        if state & DONE != 0 {
            return SKIP;
        }
        if Threads::now() == Threads::One {
            // SAFETY: as above.
            return unsafe { refuse_recursion(guard) };
        }
        report::observe_loans();
        // SAFETY: the closure only sleeps.
        unsafe {
            raw::wait_for_once::<Pthreads, _>(guard.addr(), site, || sleep_while_running(word))
        };
    }
    if is_complete() {
        // SAFETY: the caller is the initialiser.
        unsafe { raw::begin_once::<Pthreads>(guard.addr(), site) };
    }
    INITIALISE
}

unsafe extern "C-unwind" fn release(guard: *const AtomicU32) {
    // SAFETY: the crate's rule for pointers.
    unsafe { finish(guard, DONE, next::__cxa_guard_release) }
}

unsafe extern "C-unwind" fn abort(guard: *const AtomicU32) {
    // SAFETY: the crate's rule for pointers.
    unsafe { finish(guard, FREE, next::__cxa_guard_abort) }
}

fn sleep_while_running(word: &AtomicU32) {
    let awaited = RUNNING | AWAITED;
    let mark = |state| (state & RUNNING != 0).then_some(awaited);
    while word.fetch_update(Relaxed, Relaxed, mark).is_ok() {
        Futex::Shared.wait(word, awaited);
    }
}

unsafe fn finish(guard: *const AtomicU32, state: u32, next: unsafe fn(*const AtomicU32) -> c_int) {
    // SAFETY: the crate's rule for pointers.
    unsafe {
        if forwards() {
            next(guard);
            return;
        }
        raw::end_once(guard.addr());
        if (*guard).swap(state, Release) & AWAITED != 0 {
            Futex::Shared.wake_all(guard);
        }
    }
}

/// The only thread has met its own guard. libstdc++ throws `recursive_init_error` for that, and
/// may have been loaded out of the global scope.
#[cold]
unsafe fn refuse_recursion(guard: *const AtomicU32) -> c_int {
    type Function = unsafe extern "C-unwind" fn(*const AtomicU32) -> c_int;
    // SAFETY: the strings are terminated, and that is the function's signature.
    unsafe {
        let mut address = glibc::find(ACQUIRE, None);
        if address.is_null() {
            let library = libc::dlopen(
                c"libstdc++.so.6".as_ptr(),
                libc::RTLD_LAZY | libc::RTLD_NOLOAD,
            );
            if !library.is_null() {
                address = glibc::look_up(library, ACQUIRE, None);
            }
        }
        match std::mem::transmute::<*mut c_void, Option<Function>>(address) {
            Some(acquire) => acquire(guard),
            None => libc::abort(),
        }
    }
}

/// Whether all three calls come here. If not, we might never hear that an initialiser has ended.
static COMPLETE: OnceBool = OnceBool::new();
static FORWARDS: OnceBool = OnceBool::new();

fn is_complete() -> bool {
    COMPLETE.get() == Some(true)
}

/// Until [`prepare`] has run, guards follow our protocol and add no edge. They cannot ask the loader:
/// an allocator may use one under its lock, and a look-up that fails allocates.
fn forwards() -> bool {
    FORWARDS.get() == Some(true)
}

pub(crate) fn prepare() {
    let complete = keeping_errno(|| [ACQUIRE, RELEASE, ABORT].into_iter().all(comes_here));
    let next = glibc::find(ACQUIRE, None);
    // A library with no table of versions answers to every version.
    let has_version = |version| next == glibc::find(ACQUIRE, Some(version));
    let is_libstdcxx = || has_version(c"CXXABI_1.3") && !has_version(c"NO_SUCH_VERSION");
    let forwards = !(next.is_null() || complete && is_libstdcxx());
    if forwards {
        next::resolve_all();
    }
    COMPLETE.get_or_init(|| complete);
    FORWARDS.get_or_init(|| forwards);
}

/// Whether the first definition of `name` in the process is ours.
fn comes_here(name: &CStr) -> bool {
    let module_of = |address: *const c_void| {
        // SAFETY: zeroes are a valid `Dl_info`, and `dladdr` does not follow the address.
        unsafe {
            let mut info: libc::Dl_info = std::mem::zeroed();
            libc::dladdr(address, &mut info);
            info.dli_fbase
        }
    };
    // SAFETY: the handle is a constant of `dlsym`'s.
    let first = unsafe { glibc::look_up(libc::RTLD_DEFAULT, name, None) };
    module_of(first) == module_of((&raw const FORWARDS).cast())
}
