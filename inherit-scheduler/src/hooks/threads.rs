//! Creating, ending, joining and cancelling threads.

use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use inherit_trace::{Op, SITE_DEPTH, Thread};
use libc::{clockid_t, pthread_attr_t, pthread_t, timespec};

use super::{Patience, affinity, process, retake_loans, return_loans};
use crate::host;
use crate::model::{Pending, Reply, Request};
use crate::turn::Call;

/// How many times glibc goes round the destructors of thread-specific data.
const DESTRUCTOR_ROUNDS: usize = 4;

/// The key whose destructor tells of a thread's end.
static KEY: AtomicU32 = AtomicU32::new(0);

unsafe extern "C" {
    fn pthread_attr_getdetachstate(attributes: *const pthread_attr_t, state: *mut c_int) -> c_int;
}

hooks! { call;
    fn pthread_create(handle: *mut pthread_t, attributes: *const pthread_attr_t, routine: u64, argument: u64) -> c_int {
        create(call, handle, attributes, routine, argument)
    } else {
        // A library's constructor may come before ours, and its thread would not survive a fork.
        match process::start_early(0) {
            Some(call) => create(call, handle, attributes, routine, argument),
            None => real::pthread_create(handle, attributes, routine, argument),
        }
    }
    fn pthread_join(handle: pthread_t, result: *mut u64) -> c_int { join(call, handle, result, Patience::Endless) }
    fn pthread_tryjoin_np(handle: pthread_t, result: *mut u64) -> c_int { join(call, handle, result, Patience::None) }
    fn pthread_timedjoin_np(handle: pthread_t, result: *mut u64, time: *const timespec) -> c_int {
        join(call, handle, result, Patience::until(libc::CLOCK_REALTIME, time))
    }
    fn pthread_clockjoin_np(handle: pthread_t, result: *mut u64, clock: clockid_t, time: *const timespec) -> c_int {
        join(call, handle, result, Patience::until(clock, time))
    }
    fn pthread_detach(handle: pthread_t) -> c_int { detach(call, handle) }
    fn pthread_exit(result: u64) -> () { exit(call, result) }
    fn pthread_cancel(handle: pthread_t) -> c_int {
        match find(call, handle) {
            Some(thread) => call.step(Request::Cancel(thread)).code,
            None => real::pthread_cancel(handle),
        }
    }
}

/// Call it on the main thread.
pub(super) fn prepare() {
    let mut key = 0;
    // SAFETY: the destructor takes any value.
    unsafe { libc::pthread_key_create(&mut key, Some(on_end)) };
    KEY.store(key, Relaxed);
    await_round(1);
}

fn await_round(round: usize) {
    // SAFETY: the key exists.
    unsafe { libc::pthread_setspecific(KEY.load(Relaxed), round as *const c_void) };
}

/// Waits for the last round, so that the program's own destructors run under control.
unsafe extern "C" fn on_end(round: *mut c_void) {
    if round.addr() < DESTRUCTOR_ROUNDS {
        await_round(round.addr() + 1);
    } else if let Some(mut call) = Call::begin(0) {
        host::allow_cancellation(false);
        call.site = call.model(|model| model.threads[call.thread].end_site);
        call.last();
    }
}

fn find(call: Call, handle: pthread_t) -> Option<Thread> {
    call.model(|model| model.threads.find(handle))
}

unsafe extern "C-unwind" fn begin(thread: Thread) -> u64 {
    let call = Call::first(thread);
    await_round(1);
    let (routine, argument) = call.model(|model| model.threads[thread].start);
    // SAFETY: the program gave it as a thread's routine. That of a C11 thread fills half the result.
    unsafe {
        std::mem::transmute::<u64, unsafe extern "C-unwind" fn(u64) -> u64>(routine)(argument)
    }
}

pub(super) unsafe fn create(
    call: Call,
    handle: *mut pthread_t,
    attributes: *const pthread_attr_t,
    routine: u64,
    argument: u64,
) -> c_int {
    affinity::keep_to_one_core();
    let thread = call.step(Request::Create).code as Thread;
    let mut detached = 0;
    // SAFETY: rule 1 of the crate. The new thread parks at once, so the handle is still there.
    let (error, handle) = unsafe {
        if !attributes.is_null() {
            pthread_attr_getdetachstate(attributes, &mut detached);
        }
        let error =
            real::pthread_create(handle, attributes, begin as *const () as u64, thread.into());
        (error, if error == 0 { *handle } else { 0 })
    };
    call.with(|scheduler| {
        let entry = &mut scheduler.model.threads[thread];
        // A site is a return address, so it is one past the place that it names.
        (entry.handle, entry.start, entry.end_site) = (handle, (routine, argument), routine + 1);
        (entry.is_detached, entry.has_ended) = (detached != 0, error != 0);
        if error == 0 {
            let mut sites = [0; SITE_DEPTH];
            sites[0] = entry.end_site;
            let request = Request::Plain(Op::Start, thread.into());
            scheduler.arrive(
                thread,
                Pending {
                    request,
                    deadline: None,
                    is_cancellable: false,
                },
                sites,
                0,
            );
        }
    });
    error
}

pub(super) unsafe fn join(
    call: Call,
    handle: pthread_t,
    result: *mut u64,
    patience: Patience,
) -> c_int {
    if let Some(thread) = find(call, handle) {
        let waits = !matches!(patience, Patience::None)
            && call.model(|model| !model.threads[thread].has_ended);
        if waits {
            return_loans(call, 0);
        }
        let reply = patience.step(call, Request::Join(thread), Request::TryJoin(thread));
        if waits {
            retake_loans(call);
        }
        if reply != Reply::DONE {
            return reply.code;
        }
    }
    // The kernel may need a moment more, and whether it does must not show.
    let was_allowed = host::allow_cancellation(false);
    // SAFETY: rule 1 of the crate.
    let error = unsafe { real::pthread_join(handle, result) };
    host::allow_cancellation(was_allowed);
    error
}

pub(super) unsafe fn detach(call: Call, handle: pthread_t) -> c_int {
    if let Some(thread) = find(call, handle) {
        call.model(|model| model.threads[thread].is_detached = true);
    }
    // SAFETY: rule 1 of the crate.
    unsafe { real::pthread_detach(handle) }
}

pub(super) unsafe fn exit(call: Call, result: u64) {
    call.model(|model| model.threads[call.thread].end_site = call.site);
    // SAFETY: rule 2 of the crate.
    unsafe { real::pthread_exit(result) }
}
