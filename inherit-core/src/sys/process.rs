//! Which process and thread this is, and whether it has forked.

use core::ptr;

use super::atomic::{AtomicPtr, AtomicU32, Ordering::*};
use super::gate::Gate;
use super::memory;
use super::syscall::syscall;

/// Names one process in a line of forks. State that carries another epoch was left by threads that
/// did not survive the fork.
///
/// The epoch lives in a page that the kernel wipes in the child. Fork handlers would come too late
/// (other libraries' run first) or never (raw `clone` runs none).
#[inline]
pub fn epoch() -> u32 {
    // SAFETY: the pointer is null, or to a page that is never unmapped.
    match unsafe { EPOCH.load(Acquire).as_ref() }.map(|epoch| epoch.load(Relaxed)) {
        None | Some(0) => begin_epoch(),
        Some(epoch) => epoch,
    }
}

static EPOCH: AtomicPtr<AtomicU32> = AtomicPtr::new(ptr::null_mut());
/// Survives a fork, so a child's epoch is greater than any of its ancestors'.
static LAST_EPOCH: AtomicU32 = AtomicU32::new(0);
/// Stands in for the page where none would be wiped, as before Linux 4.14. It stays zero, and the
/// epoch is the process id.
static NO_PAGE: AtomicU32 = AtomicU32::new(0);

/// A gate that is open in the child of a fork, if the kernel can see to that.
pub(crate) fn fresh_gate() -> Option<&'static Gate> {
    epoch();
    let page = EPOCH.load(Acquire);
    // SAFETY: the gate follows the epoch, in a zeroed page that is never unmapped.
    (!ptr::eq(page, &NO_PAGE)).then(|| unsafe { &*page.add(1).cast() })
}

#[cold]
fn begin_epoch() -> u32 {
    if EPOCH.load(Acquire).is_null() {
        let page = map_wiped_page().unwrap_or(ptr::from_ref(&NO_PAGE).cast_mut());
        // A thread that loses this race wastes one untouched page.
        let _ = EPOCH.compare_exchange(ptr::null_mut(), page, AcqRel, Acquire);
    }
    // SAFETY: the pointer was set above, to memory that is never unmapped.
    let epoch = unsafe { &*EPOCH.load(Acquire) };
    if ptr::eq(epoch, &NO_PAGE) {
        return process_id();
    }
    let next = LAST_EPOCH.fetch_add(1, Relaxed) + 1;
    match epoch.compare_exchange(0, next, AcqRel, Acquire) {
        Ok(_) => next,
        Err(winner) => winner,
    }
}

fn map_wiped_page() -> Option<*mut AtomicU32> {
    const NO_SUCH_ADVICE: i32 = -1;
    let bytes = size_of::<AtomicU32>() + size_of::<Gate>();
    let page = memory::map(bytes)?;
    let accepts = |advice: i32| {
        let args = [page.addr().get(), bytes, advice as usize, 0, 0, 0];
        // SAFETY: the advice concerns only our new page.
        unsafe { syscall(libc::SYS_madvise, args) == 0 }
    };
    // An emulator that accepts any advice, as QEMU 7.2 does, follows none.
    (accepts(libc::MADV_WIPEONFORK) && !accepts(NO_SUCH_ADVICE)).then(|| page.as_ptr().cast())
}

/// The last epoch in which the thread that forked has been seen.
static SURVIVOR_SEEN: AtomicU32 = AtomicU32::new(0);

/// The addresses of [`EPOCH`], [`NO_PAGE`] and [`SURVIVOR_SEEN`], for a reader outside the process.
pub(crate) const fn epoch_statics() -> [*const (); 3] {
    [
        (&raw const EPOCH).cast(),
        (&raw const NO_PAGE).cast(),
        (&raw const SURVIVOR_SEEN).cast(),
    ]
}

/// Notes that the caller is the thread that forked, and that its record, if any, says so.
pub(crate) fn note_survivor() {
    // Partner: `survivor_is_known`.
    SURVIVOR_SEEN.store(epoch(), Release);
}

/// Whether every record from before the last fork is known to be of a thread that did not survive.
pub(crate) fn survivor_is_known() -> bool {
    SURVIVOR_SEEN.load(Acquire) == epoch()
}

pub(crate) fn process_id() -> u32 {
    // SAFETY: the call has no arguments.
    unsafe { syscall(libc::SYS_getpid, [0; 6]) as u32 }
}

pub(crate) fn thread_id() -> u32 {
    // SAFETY: the call has no arguments.
    unsafe { syscall(libc::SYS_gettid, [0; 6]) as u32 }
}

pub(crate) fn has_exited(process: u32, thread: u32) -> bool {
    let args = [process as usize, thread as usize, 0, 0, 0, 0];
    // SAFETY: signal 0 only asks whether the thread exists.
    unsafe { syscall(libc::SYS_tgkill, args) == -(libc::ESRCH as isize) }
}

/// The core that the caller was on a moment ago. glibc knows it without a system call.
pub(crate) fn core() -> u32 {
    // SAFETY: the call has no arguments.
    unsafe { libc::sched_getcpu() as u32 }
}
