//! Conditions, in both of glibc's versions. The old one is a pointer, and has only the calendar clock.

use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;

use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, clockid_t, timespec};
use once_cell::race::OnceNonZeroUsize;

use super::{Patience, field, mutex, retake_loans, return_loans};
use crate::model::{Reply, Request};
use crate::turn::Call;
use crate::{glibc, host};

hooks! { call;
    fn new_wait as "pthread_cond_wait" "@@" "GLIBC_2.3.2"(condition: u64, mutex: u64) -> c_int {
        wait(call, condition, mutex, Patience::Endless)
    }
    fn old_wait as "pthread_cond_wait" "@" "GLIBC_2.2.5"(condition: u64, mutex: u64) -> c_int {
        wait(call, condition, mutex, Patience::Endless)
    }
    fn new_timed as "pthread_cond_timedwait" "@@" "GLIBC_2.3.2"(condition: u64, mutex: u64, time: *const timespec) -> c_int {
        wait(call, condition, mutex, Patience::until(clock_of(condition), time))
    }
    fn old_timed as "pthread_cond_timedwait" "@" "GLIBC_2.2.5"(condition: u64, mutex: u64, time: *const timespec) -> c_int {
        wait(call, condition, mutex, Patience::until(CLOCK_REALTIME, time))
    }
    fn pthread_cond_clockwait(condition: u64, mutex: u64, clock: clockid_t, time: *const timespec) -> c_int {
        wait(call, condition, mutex, Patience::until(clock, time))
    }
    fn new_signal as "pthread_cond_signal" "@@" "GLIBC_2.3.2"(condition: u64) -> c_int {
        call.step(Request::Signal(condition)).code
    }
    fn old_signal as "pthread_cond_signal" "@" "GLIBC_2.2.5"(condition: u64) -> c_int {
        call.step(Request::Signal(condition)).code
    }
    fn new_broadcast as "pthread_cond_broadcast" "@@" "GLIBC_2.3.2"(condition: u64) -> c_int {
        call.step(Request::Broadcast(condition)).code
    }
    fn old_broadcast as "pthread_cond_broadcast" "@" "GLIBC_2.2.5"(condition: u64) -> c_int {
        call.step(Request::Broadcast(condition)).code
    }
}

/// Where glibc keeps the clock differs between its releases, so a sample shows it.
unsafe fn clock_of(condition: u64) -> clockid_t {
    const MONOTONIC_BIT: u32 = 2;
    static OFFSET: OnceNonZeroUsize = OnceNonZeroUsize::new();
    let find = || {
        let mut sample = [0_u64; size_of::<libc::pthread_cond_t>() / 8];
        let sample = sample.as_mut_ptr();
        // SAFETY: zeroes are valid attributes, and the sample has the size of a condition.
        unsafe {
            let mut attributes = std::mem::zeroed();
            libc::pthread_condattr_setclock(&mut attributes, CLOCK_MONOTONIC);
            glibc::pthread_cond_init(sample.cast(), &attributes);
            let mut offsets = (0..size_of::<libc::pthread_cond_t>()).step_by(4);
            let offset =
                offsets.find(|&it| field(sample as u64, it as u64).load(Relaxed) == MONOTONIC_BIT);
            offset.and_then(std::num::NonZeroUsize::new).ok_or(())
        }
    };
    // SAFETY: rule 1 of the crate.
    let flags_at = |offset: usize| unsafe { field(condition, offset as u64) };
    match OFFSET.get_or_try_init(find).map(|it| flags_at(it.get())) {
        Ok(flags) if flags.load(Relaxed) & MONOTONIC_BIT != 0 => CLOCK_MONOTONIC,
        _ => CLOCK_REALTIME,
    }
}

pub(super) unsafe fn wait(call: Call, condition: u64, address: u64, patience: Patience) -> c_int {
    // SAFETY: rule 1 of the crate.
    unsafe {
        let Some(mutex) =
            mutex::inspect(call, address).filter(|_| !matches!(patience, Patience::Invalid))
        else {
            return libc::EINVAL;
        };
        return_loans(call, address);
        let released = call.step(Request::Wait(condition, mutex));
        if released != Reply::DONE {
            retake_loans(call);
            return released.code;
        }
        mutex::publish(call, address);
        let woken = call.step_until(Request::Wake(condition), patience.deadline());
        let error = mutex::lock(call, address, Patience::Endless);
        retake_loans(call);
        if woken == Reply::CANCELLED {
            host::pthread_testcancel();
            // The thread is unwinding already, and sees a spurious wake-up.
            return error;
        }
        if error == 0 { woken.code } else { error }
    }
}
