//! `pthread_once` and C11's `call_once`.
//!
//! The word has glibc's format, so code that reaches glibc's own function can share it:
//!
//! | Word                    | State                                                      |
//! |-------------------------|------------------------------------------------------------|
//! | 0                       | not begun, or abandoned                                    |
//! | `forks << 2 \| RUNNING` | running; or lost, if this process is further down the line |
//! | `DONE`                  | done                                                       |
//!
//! The unwinder and allocators call these functions, so they look up no symbol and allocate nothing.

use std::ffi::c_int;
use std::sync::atomic::{AtomicU32, Ordering::*};

use inherit_core::raw::{self, Site};

use crate::cleanup::{self, Routine};
use crate::futex::Futex;
use crate::host::Pthreads;
use crate::interpose::export_assembly;
use crate::report;

const FREE: u32 = 0;
const RUNNING: u32 = 1;
const DONE: u32 = 2;
const STATE_BITS: u32 = 2;

/// Exports functions that return at once if the word says done, and call [`run`] if not.
macro_rules! export {
    ($($name:ident),+) => {$(
        export_assembly!(
            $name,
            [
                // Every load acquires on x86-64. The partner is the store in `finish`.
                "test dword ptr [rdi], {done}",
                "jz 2f",
                "xor eax, eax",
                "ret",
                "2: mov rdx, [rsp]",
                "jmp {run}"
            ],
            done = const DONE,
            run = sym run
        );
    )+};
}

export!(pthread_once, __pthread_once, call_once);

/// The word of a once that runs in this process. The first process has epoch 1.
fn running_here() -> u32 {
    (raw::epoch().wrapping_sub(1) << STATE_BITS) | RUNNING
}

unsafe extern "C-unwind" fn run(once: *const AtomicU32, routine: Routine, site: Site) -> c_int {
    // SAFETY: the crate's rule for pointers.
    let word = unsafe { &*once };
    loop {
        let (state, running) = (word.load(Acquire), running_here());
        if state & DONE != 0 {
            return 0;
        }
        if state == running {
            report::observe_loans();
            // SAFETY: the closure only sleeps.
            unsafe {
                raw::wait_for_once::<Pthreads, _>(once.addr(), site, || sleep_while_running(word))
            };
        } else if word
            .compare_exchange(state, running, Acquire, Relaxed)
            .is_ok()
        {
            break;
        }
    }
    // SAFETY: the crate's rule for pointers, and the caller is the initialiser.
    unsafe {
        raw::begin_once::<Pthreads>(once.addr(), site);
        cleanup::call_program(routine, || finish(once, FREE));
        finish(once, DONE);
    }
    0
}

fn sleep_while_running(word: &AtomicU32) {
    while word.load(Relaxed) == running_here() {
        Futex::Private.wait(word, running_here());
    }
}

/// The caller must be the initialiser.
unsafe fn finish(once: *const AtomicU32, state: u32) {
    // SAFETY: the address is that of a once.
    unsafe { raw::end_once(once.addr()) };
    // SAFETY: the word is live until this store. After it, another thread may free it.
    unsafe { (*once).store(state, Release) };
    // Waiters leave no mark in the word.
    Futex::Private.wake_all(once);
}
