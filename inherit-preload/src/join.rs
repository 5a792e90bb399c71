//! Joins. glibc does the joining, and we tell the core which thread the caller sleeps for.
//! `pthread_tryjoin_np` never sleeps, so it needs no hook.

use std::ffi::{c_int, c_void};

use inherit_core::raw::{self, Host, Site};
use libc::{clockid_t, pthread_t, timespec};

use crate::host::{self, Pthreads};
use crate::interpose::{export, export_with_site};
use crate::report;

pub(crate) mod next {
    use super::*;

    crate::glibc::functions! {
        pthread_cancel(thread: pthread_t), None;
        pthread_join(thread: pthread_t, result: *mut *mut c_void), None;
        pthread_timedjoin_np(thread: pthread_t, result: *mut *mut c_void, time: *const timespec), None;
        pthread_clockjoin_np(thread: pthread_t, result: *mut *mut c_void, clock: clockid_t, time: *const timespec), None;
    }
}

export_with_site!(pthread_join(thread: pthread_t, result: *mut *mut c_void), "rdx", join);
export_with_site!(
    pthread_timedjoin_np(thread: pthread_t, result: *mut *mut c_void, time: *const timespec),
    "rcx",
    timed_join
);
export_with_site!(
    pthread_clockjoin_np(thread: pthread_t, result: *mut *mut c_void, clock: clockid_t, time: *const timespec),
    "r8",
    clock_join
);
export!(pthread_cancel = cancel(thread: pthread_t));

/// A cancelled joiner takes a while to leave its join, and is in no deadlock meanwhile. A
/// condition wait has to be woken, since glibc interrupts only its own deferred sleeps.
unsafe fn cancel(thread: pthread_t) -> c_int {
    // SAFETY: the crate's rule for pointers.
    let (thread_id, cancel) = unsafe { (kernel_id(thread), || next::pthread_cancel(thread)) };
    let Some(thread_id) = thread_id else {
        return cancel();
    };
    raw::note_cancel(thread_id);
    if !host::waits_stay_deferred() {
        return cancel();
    }
    // The caller may itself be cancelled at any instruction.
    let interrupt = || raw::interrupt_condition_wait(thread_id);
    let cancel = || {
        let status = cancel();
        interrupt();
        status
    };
    Pthreads::guarded(cancel, interrupt)
}

/// One call of the program's.
#[derive(Clone, Copy)]
struct Join {
    thread: pthread_t,
    result: *mut *mut c_void,
    site: Site,
}

/// How long a join may sleep.
#[derive(Clone, Copy)]
enum Sleep {
    Forever,
    UntilDeadline,
    NotAtAll,
}

pub(crate) unsafe extern "C-unwind" fn join(
    thread: pthread_t,
    result: *mut *mut c_void,
    site: Site,
) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe {
        Join {
            thread,
            result,
            site,
        }
        .run(Sleep::Forever, || next::pthread_join(thread, result))
    }
}

unsafe extern "C-unwind" fn timed_join(
    thread: pthread_t,
    result: *mut *mut c_void,
    time: *const timespec,
    site: Site,
) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe {
        let call = || next::pthread_timedjoin_np(thread, result, time);
        Join {
            thread,
            result,
            site,
        }
        .run(Sleep::until(libc::CLOCK_REALTIME, time), call)
    }
}

unsafe extern "C-unwind" fn clock_join(
    thread: pthread_t,
    result: *mut *mut c_void,
    clock: clockid_t,
    time: *const timespec,
    site: Site,
) -> c_int {
    // SAFETY: the crate's rule for pointers.
    unsafe {
        let call = || next::pthread_clockjoin_np(thread, result, clock, time);
        Join {
            thread,
            result,
            site,
        }
        .run(Sleep::until(clock, time), call)
    }
}

impl Sleep {
    unsafe fn until(clock: clockid_t, time: *const timespec) -> Self {
        if crate::api::clock(clock).is_err() {
            return Self::NotAtAll;
        }
        // SAFETY: the crate's rule for pointers.
        match unsafe { time.as_ref() } {
            None => Self::Forever,
            Some(time) if host::has_passed(clock, time) => Self::NotAtAll,
            Some(_) => Self::UntilDeadline,
        }
    }
}

impl Join {
    /// `call` is the program's own call. A library that wraps glibc's function sees it, unless the
    /// thread ends during the probe.
    unsafe fn run(self, sleep: Sleep, call: impl FnOnce() -> c_int + Copy) -> c_int {
        /// glibc refuses this deadline after all its other checks, and without a system call.
        const LONG_AGO: timespec = timespec {
            tv_sec: -1,
            tv_nsec: 0,
        };

        // SAFETY: the crate's rule for pointers.
        let (Some(thread_id), Sleep::Forever | Sleep::UntilDeadline) =
            (unsafe { kernel_id(self.thread) }, sleep)
        else {
            return call();
        };
        // SAFETY: as above.
        match unsafe { next::pthread_timedjoin_np(self.thread, self.result, &LONG_AGO) } {
            0 => return 0,
            libc::ETIMEDOUT => {}
            _ => return call(),
        }
        // A join that a pending cancellation will end is in no deadlock.
        Pthreads::test_cancel();
        if let Sleep::UntilDeadline = sleep {
            // SAFETY: glibc's join only sleeps.
            return unsafe { raw::without_loans::<Pthreads, _>(call) };
        }
        report::observe_loans();
        // SAFETY: glibc's join only sleeps.
        unsafe { raw::wait_for_thread::<Pthreads, _>(thread_id, self.site, call) }
    }
}

/// `None` if the thread has ended.
unsafe fn kernel_id(thread: pthread_t) -> Option<u32> {
    /// The kernel names a thread's clock by the complement of its id, above this many bits.
    const CLOCK_TYPE_BITS: u32 = 3;

    let mut clock = 0;
    // SAFETY: the crate's rule for pointers.
    let status = unsafe { libc::pthread_getcpuclockid(thread, &mut clock) };
    let id = !(clock >> CLOCK_TYPE_BITS);
    (status == 0 && id > 0).then_some(id.cast_unsigned())
}
