//! Semaphores and barriers. A semaphore's value stays where glibc has it.

use std::ffi::{c_int, c_uint};
use std::sync::atomic::Ordering::Relaxed;

use inherit_trace::Op;
use libc::{clockid_t, timespec};

use super::{Patience, field, outside, through_errno};
use crate::host;
use crate::model::{Reply, Request};
use crate::turn::Call;

/// Offsets in glibc's objects.
const VALUE: u64 = 0;
const SEMAPHORE_SHARED: u64 = 8;
const BARRIER_COUNT: u64 = 8;
const BARRIER_SHARED: u64 = 12;

hooks! { call;
    fn sem_init(semaphore: u64, shared: c_int, value: c_uint) -> c_int {
        call.model(|model| model.semaphores.set(semaphore, value));
        real::sem_init(semaphore, shared, value)
    }
    fn sem_destroy(semaphore: u64) -> c_int {
        call.model(|model| model.semaphores.set(semaphore, 0));
        real::sem_destroy(semaphore)
    }
    fn sem_wait(semaphore: u64) -> c_int { down(call, semaphore, Patience::Endless) }
    fn sem_trywait(semaphore: u64) -> c_int { down(call, semaphore, Patience::None) }
    fn sem_timedwait(semaphore: u64, time: *const timespec) -> c_int {
        down(call, semaphore, Patience::until(libc::CLOCK_REALTIME, time))
    }
    fn sem_clockwait(semaphore: u64, clock: clockid_t, time: *const timespec) -> c_int {
        down(call, semaphore, Patience::until(clock, time))
    }
    fn sem_post(semaphore: u64) -> c_int {
        inspect(call, semaphore);
        conclude(call, semaphore, call.step(Request::Up(semaphore)))
    }
    fn sem_getvalue(semaphore: u64, value: *mut c_int) -> c_int {
        call.mark(Op::TryDown, semaphore);
        real::sem_getvalue(semaphore, value)
    }
    fn pthread_barrier_wait(barrier: u64) -> c_int {
        outside::check_sharing(call, field(barrier, BARRIER_SHARED).load(Relaxed) != 0);
        let arrived = call.step(Request::Barrier(barrier, field(barrier, BARRIER_COUNT).load(Relaxed)));
        call.step(Request::Pass(barrier));
        arrived.code
    }
}

unsafe fn inspect(call: Call, semaphore: u64) {
    // SAFETY: rule 1 of the crate.
    let [value, shared] =
        [VALUE, SEMAPHORE_SHARED].map(|it| unsafe { field(semaphore, it) }.load(Relaxed));
    outside::check_sharing(call, shared != 0);
    call.model(|model| model.semaphores.set(semaphore, value));
}

unsafe fn conclude(call: Call, semaphore: u64, reply: Reply) -> c_int {
    let value = call.model(|model| model.semaphores.value(semaphore));
    // SAFETY: rule 1 of the crate.
    unsafe { field(semaphore, VALUE) }.store(value, Relaxed);
    through_errno(if reply == Reply::BUSY {
        libc::EAGAIN
    } else {
        reply.code
    })
}

unsafe fn down(call: Call, semaphore: u64, patience: Patience) -> c_int {
    if !matches!(patience, Patience::None) {
        host::pthread_testcancel();
    }
    // SAFETY: rule 1 of the crate.
    unsafe {
        inspect(call, semaphore);
        let reply = patience.step(call, Request::Down(semaphore), Request::TryDown(semaphore));
        conclude(call, semaphore, reply)
    }
}
