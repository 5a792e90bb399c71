//! Calls that lead out of the scheduler's control. They go ahead, and the run says so.

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::turn::Call;

const CHILD: &str = "it starts a child process";
const SIGNAL: &str = "it sends a signal to another thread";
const TIMER: &str = "it sets a timer of the kernel's";
const OWN_LOCKS: &str = "it uses the locks of inherit.h";

static HAS_CHILD: AtomicBool = AtomicBool::new(false);

hooks! { call;
    fn fork() -> c_int {
        HAS_CHILD.store(true, Relaxed);
        note(call, CHILD);
        real::fork()
    }
    fn system(command: u64) -> c_int {
        note(call, CHILD);
        real::system(command)
    }
    fn popen(command: u64, mode: u64) -> u64 {
        note(call, CHILD);
        real::popen(command, mode)
    }
    // These see the children that `vfork` and `posix_spawn` have made.
    fn waitpid(child: c_int, status: u64, options: c_int) -> c_int {
        note_child(call, real::waitpid(child, status, options))
    }
    fn wait3(status: u64, options: c_int, usage: u64) -> c_int {
        note_child(call, real::wait3(status, options, usage))
    }
    fn pthread_kill(thread: libc::pthread_t, signal: c_int) -> c_int {
        if signal != 0 && thread != libc::pthread_self() {
            note(call, SIGNAL);
        }
        real::pthread_kill(thread, signal)
    }
    fn timer_settime(timer: u64, flags: c_int, new: u64, old: u64) -> c_int {
        note(call, TIMER);
        real::timer_settime(timer, flags, new, old)
    }
    fn inherit_create(flags: std::ffi::c_uint) -> u64 {
        note(call, OWN_LOCKS);
        real::inherit_create(flags)
    }
    fn inherit_acquire(lock: u64) -> c_int {
        note(call, OWN_LOCKS);
        real::inherit_acquire(lock)
    }
}

fn note(call: Call, what: &str) {
    call.with(|scheduler| scheduler.record.note(what));
}

fn note_child(call: Call, child: c_int) -> c_int {
    if child > 0 {
        note(call, CHILD);
    }
    child
}

/// The model cannot see what another process does to an object, and would report false deadlocks.
pub(super) fn check_sharing(call: Call, is_shared: bool) {
    if is_shared && HAS_CHILD.load(Relaxed) {
        call.with(|it| {
            it.record
                .refuse("it shares a lock, a semaphore or a barrier with a child process")
        })
    }
}
