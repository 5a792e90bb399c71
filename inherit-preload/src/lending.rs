//! What the core needs to know before it lends a mutex or a read-write lock that any thread may unlock.

use std::ptr;
use std::sync::atomic::{AtomicPtr, AtomicU32, Ordering::Relaxed};

use inherit_core::raw::Policy;

use crate::mutex::Mutex;
use crate::settings::{LEND_AFTER, RESCUE_AFTER};
use crate::{glibc, report};

pub(crate) static POLICY: Policy = Policy {
    lend_after: || LEND_AFTER.get().unwrap_or_default(),
    rescue_after: || RESCUE_AFTER.get(),
    thread_count,
    was_lent: report::has_seen,
    has_unknown_owner,
};

/// glibc's count of its threads, which it exports for debuggers from 2.34. Asking the kernel would
/// take `/proc`, and calls that a sandbox may forbid.
static THREAD_COUNT: AtomicPtr<AtomicU32> = AtomicPtr::new(ptr::null_mut());

pub(crate) fn prepare() {
    THREAD_COUNT.store(glibc::find(c"__nptl_nthreads", None).cast(), Relaxed);
}

fn thread_count() -> Option<u32> {
    // SAFETY: the pointer is null, or to a variable that glibc changes atomically.
    unsafe { THREAD_COUNT.load(Relaxed).as_ref() }.map(|count| count.load(Relaxed))
}

/// # Safety
/// A live mutex must be at `address`.
unsafe fn has_unknown_owner(address: usize) -> bool {
    // SAFETY: the caller's promise.
    unsafe { Mutex::at(ptr::with_exposed_provenance_mut(address)) }.is_unlocked_by_strangers()
}
