//! `pthread_once`, `call_once`, and the guards of C++'s local statics.

use std::ffi::c_int;
use std::sync::atomic::Ordering::{Acquire, Release};

use super::{field, retake_loans, return_loans};
use crate::cleanup::{self, Routine};
use crate::model::Request;
use crate::turn::Call;

/// The bit that says done, in each kind of word.
const ONCE_DONE: u32 = 2;
const GUARD_DONE: u32 = 1;
const GUARD_RUNNING: u32 = 1 << 8;

hooks! { call;
    fn pthread_once(once: u64, routine: Routine) -> c_int { run(call, once, routine) }
    fn call_once(once: u64, routine: Routine) -> c_int { run(call, once, routine) }
    fn __cxa_guard_acquire(guard: u64) -> c_int { begin(call, guard, GUARD_DONE).into() } else {
        if has_runtime() { real::__cxa_guard_acquire(guard) } else { acquire_alone(guard) }
    }
    fn __cxa_guard_release(guard: u64) -> () { end(call, guard, GUARD_DONE) } else {
        if has_runtime() { real::__cxa_guard_release(guard) } else { field(guard, 0).store(GUARD_DONE, Release) }
    }
    fn __cxa_guard_abort(guard: u64) -> () { end(call, guard, 0) } else {
        if has_runtime() { real::__cxa_guard_abort(guard) } else { field(guard, 0).store(0, Release) }
    }
}

/// A C++ runtime that `dlopen` has loaded may be out of our sight.
fn has_runtime() -> bool {
    static FOUND: once_cell::race::OnceBool = once_cell::race::OnceBool::new();
    FOUND.get_or_init(|| real::table::__cxa_guard_acquire.address().is_some())
}

unsafe fn acquire_alone(guard: u64) -> c_int {
    // SAFETY: rule 1 of the crate.
    let word = unsafe { field(guard, 0) };
    while let Err(state) = word.compare_exchange(0, GUARD_RUNNING, Acquire, Acquire) {
        if state & GUARD_DONE != 0 {
            return 0;
        }
        std::thread::yield_now();
    }
    1
}

/// True if the caller is to initialise.
unsafe fn begin(call: Call, once: u64, done: u32) -> bool {
    // SAFETY: rule 1 of the crate.
    let is_done = || unsafe { field(once, 0) }.load(Acquire) & done != 0;
    if is_done() {
        return false;
    }
    let waits = call.model(|model| model.onces.runner(once).is_some());
    if waits {
        return_loans(call, 0);
    }
    call.step(Request::Once(once));
    let initialises = !is_done();
    if initialises {
        call.model(|model| model.onces.begin(call.thread, once));
    }
    if waits {
        retake_loans(call);
    }
    initialises
}

unsafe fn end(call: Call, once: u64, state: u32) {
    call.step(Request::OnceDone(once));
    // SAFETY: rule 1 of the crate.
    unsafe { field(once, 0) }.store(state, Release);
}

unsafe fn run(call: Call, once: u64, routine: Routine) -> c_int {
    // SAFETY: rule 1 of the crate.
    unsafe {
        // The routine may fork, and then the child has no turn.
        let finish = |state| match Call::begin(call.site) {
            Some(call) => end(call, once, state),
            None => field(once, 0).store(state, Release),
        };
        if begin(call, once, ONCE_DONE) {
            cleanup::call_program(routine, || finish(0));
            finish(ONCE_DONE);
        }
    }
    0
}
