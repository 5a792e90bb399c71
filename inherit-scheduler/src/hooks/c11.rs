//! C11's `threads.h`, which glibc builds on its pthread functions by calls that pass our hooks by.

use std::ffi::c_int;

use inherit_trace::Op;
use libc::{CLOCK_REALTIME, pthread_t, timespec};

use super::{Patience, condition, mutex, process, threads, time};
use crate::model::Request;

hooks! { call;
    fn thrd_create(handle: *mut pthread_t, routine: u64, argument: u64) -> c_int {
        status(threads::create(call, handle, std::ptr::null(), routine, argument))
    } else {
        match process::start_early(0) {
            Some(call) => status(threads::create(call, handle, std::ptr::null(), routine, argument)),
            None => real::thrd_create(handle, routine, argument),
        }
    }
    fn thrd_join(handle: pthread_t, code: *mut c_int) -> c_int {
        let mut result = 0;
        let error = threads::join(call, handle, &mut result, Patience::Endless);
        if error == 0 && !code.is_null() {
            code.write(result as c_int);
        }
        status(error)
    }
    fn thrd_detach(handle: pthread_t) -> c_int { status(threads::detach(call, handle)) }
    fn thrd_exit(code: c_int) -> () { threads::exit(call, code as u64) }
    fn thrd_yield() -> () { call.mark(Op::Yield, 0) }
    fn thrd_sleep(span: *const timespec, left: u64) -> c_int {
        if time::sleep_span(call, span) == 0 { 0 } else { -2 }
    }
    fn mtx_init(it: u64, kind: c_int) -> c_int {
        mutex::forget(call, it);
        real::mtx_init(it, kind)
    }
    fn mtx_destroy(it: u64) -> () { mutex::destroy(call, it); }
    fn mtx_lock(it: u64) -> c_int { status(mutex::lock(call, it, Patience::Endless)) }
    fn mtx_trylock(it: u64) -> c_int { status(mutex::lock(call, it, Patience::None)) }
    fn mtx_timedlock(it: u64, time: *const timespec) -> c_int {
        status(mutex::lock(call, it, Patience::until(CLOCK_REALTIME, time)))
    }
    fn mtx_unlock(it: u64) -> c_int { status(mutex::unlock(call, it)) }
    fn cnd_wait(it: u64, mutex: u64) -> c_int { status(condition::wait(call, it, mutex, Patience::Endless)) }
    fn cnd_timedwait(it: u64, mutex: u64, time: *const timespec) -> c_int {
        status(condition::wait(call, it, mutex, Patience::until(CLOCK_REALTIME, time)))
    }
    fn cnd_signal(it: u64) -> c_int { call.step(Request::Signal(it)).code }
    fn cnd_broadcast(it: u64) -> c_int { call.step(Request::Broadcast(it)).code }
}

/// The `thrd_*` value for an error number.
fn status(error: c_int) -> c_int {
    const THRD_ERROR: c_int = 2;
    let known = [
        (0, 0),
        (libc::EBUSY, 1),
        (libc::ENOMEM, 3),
        (libc::ETIMEDOUT, 4),
    ];
    known
        .iter()
        .find(|it| it.0 == error)
        .map_or(THRD_ERROR, |it| it.1)
}
