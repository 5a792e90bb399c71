//! The summary line of `INHERIT_STATS`.

use std::cell::Cell;
use std::ffi::c_int;
use std::mem::MaybeUninit;

use inherit_core::Counters;

use super::{REPORTER, output, seen};
use crate::host::keeping_errno;

/// Out of the way of the descriptors that programs expect `open` to give.
const LOWEST_COPY: c_int = 900;

/// A file's device and inode.
type Identity = (u64, u64);

struct State {
    /// Many programs close stderr before they exit, so the line goes to a copy.
    stderr_copy: Cell<Option<(c_int, Identity)>>,
    /// What a child of `fork` inherited.
    counted_by_parent: Cell<Option<Counters>>,
}

// SAFETY: written only by our constructor and in a new child, before other threads can exit.
unsafe impl Sync for State {}

static STATE: State = State {
    stderr_copy: Cell::new(None),
    counted_by_parent: Cell::new(None),
};

fn identity(descriptor: c_int) -> Option<Identity> {
    let mut status = MaybeUninit::<libc::stat>::uninit();
    // SAFETY: `fstat` fills the buffer when it succeeds.
    unsafe { (libc::fstat(descriptor, status.as_mut_ptr()) == 0).then(|| status.assume_init()) }
        .map(|status| (status.st_dev, status.st_ino))
}

pub(super) fn prepare() {
    // SAFETY: the handler stays mapped, and copying a descriptor touches no memory.
    let copy = unsafe {
        libc::pthread_atfork(None, None, Some(start_child));
        libc::fcntl(libc::STDERR_FILENO, libc::F_DUPFD_CLOEXEC, LOWEST_COPY)
    };
    STATE
        .stderr_copy
        .set(identity(copy).map(|file| (copy, file)));
}

/// The copy of stderr, unless the program has closed or reused it.
fn stderr_copy() -> Option<c_int> {
    let (copy, file) = STATE.stderr_copy.get()?;
    (identity(copy) == Some(file)).then_some(copy)
}

extern "C" fn start_child() {
    STATE.counted_by_parent.set(Some(REPORTER.counters()));
    // A daemon that kept the copy would keep its starter's pipe open.
    keeping_errno(|| {
        if let Some(copy) = stderr_copy() {
            // SAFETY: the descriptor is ours.
            unsafe { libc::syscall(libc::SYS_close, copy) };
        }
    });
    STATE.stderr_copy.set(None);
}

pub(super) fn print() {
    let inherited = STATE.counted_by_parent.get().unwrap_or_default();
    let counted = REPORTER.counters().since(inherited);
    output::say_to(
        stderr_copy().unwrap_or(libc::STDERR_FILENO),
        format_args!(
            "stats pid={} acquires={} sleeps={} condition_waits={} loans={} deadlocks={}",
            std::process::id(),
            counted.acquires,
            counted.sleeps,
            counted.condition_waits,
            counted.loans,
            seen::deadlocks().count(),
        ),
    );
}
