//! Clocks, sleeps and yields.

use std::ffi::{c_int, c_uint};

use inherit_trace::Op;
use libc::{CLOCK_REALTIME, clockid_t, time_t, timespec, timeval};

use super::{cancellable, through_errno};
use crate::clock::{self, SECOND};
use crate::host;
use crate::model::Request;
use crate::turn::Call;

const MICROSECOND: u64 = 1000;
const MILLISECOND: u64 = 1_000_000;
const TIME_UTC: c_int = 1;

hooks! { call;
    fn sched_yield() -> c_int {
        call.mark(Op::Yield, 0);
        0
    }
    fn sleep(seconds: c_uint) -> c_uint { sleep_for(call, u64::from(seconds) * SECOND) as c_uint }
    fn usleep(time: c_uint) -> c_int { sleep_for(call, u64::from(time) * MICROSECOND) }
    fn nanosleep(time: *const timespec, left: u64) -> c_int { through_errno(sleep_span(call, time)) }
    fn clock_nanosleep(clock: clockid_t, flags: c_int, time: *const timespec, left: u64) -> c_int {
        if clock == libc::CLOCK_THREAD_CPUTIME_ID || !exists(clock) {
            libc::EINVAL
        } else if flags & libc::TIMER_ABSTIME == 0 || span(time).is_err() {
            sleep_span(call, time)
        } else {
            sleep_until(call, clock::deadline(clock, &*time))
        }
    }
    fn pause() -> c_int { sleep_until(call, None) }
    fn poll(descriptors: u64, count: libc::nfds_t, time: c_int) -> c_int {
        match (count, u64::try_from(time)) {
            (0, Ok(time)) => sleep_for(call, time * MILLISECOND),
            (0, Err(_)) => sleep_until(call, None),
            _ => real::poll(descriptors, count, time),
        }
    }
    fn ppoll(descriptors: u64, count: libc::nfds_t, time: *const timespec, signals: u64) -> c_int {
        match count {
            0 if time.is_null() => sleep_until(call, None),
            0 => through_errno(sleep_span(call, time)),
            _ => real::ppoll(descriptors, count, time, signals),
        }
    }
    fn select(count: c_int, reads: u64, writes: u64, errors: u64, time: *mut timeval) -> c_int {
        match time.as_mut() {
            _ if count != 0 && reads | writes | errors != 0 => real::select(count, reads, writes, errors, time),
            None => sleep_until(call, None),
            Some(time) if time.tv_sec < 0 || time.tv_usec < 0 => through_errno(libc::EINVAL),
            Some(time) => {
                let whole = (time.tv_sec as u64).saturating_mul(SECOND);
                let span = whole.saturating_add((time.tv_usec as u64).saturating_mul(MICROSECOND));
                (time.tv_sec, time.tv_usec) = (0, 0);
                sleep_for(call, span)
            }
        }
    }
    fn clock_gettime(clock: clockid_t, time: *mut timespec) -> c_int {
        if exists(clock) {
            time.write(read(call, clock));
            0
        } else {
            through_errno(libc::EINVAL)
        }
    }
    fn gettimeofday(time: *mut timeval, zone: u64) -> c_int {
        let (result, now) = (real::gettimeofday(time, zone), read(call, CLOCK_REALTIME));
        if let Some(time) = time.as_mut() {
            (time.tv_sec, time.tv_usec) = (now.tv_sec, now.tv_nsec / MICROSECOND as i64);
        }
        result
    }
    fn time(place: *mut time_t) -> time_t {
        let now = read(call, CLOCK_REALTIME).tv_sec;
        if !place.is_null() {
            place.write(now);
        }
        now
    }
    fn timespec_get(time: *mut timespec, base: c_int) -> c_int {
        if base == TIME_UTC {
            time.write(read(call, CLOCK_REALTIME));
            base
        } else {
            real::timespec_get(time, base)
        }
    }
}

fn exists(clock: clockid_t) -> bool {
    // SAFETY: the result may be null.
    host::keeping_errno(|| unsafe { libc::clock_getres(clock, std::ptr::null_mut()) == 0 })
}

fn read(call: Call, clock: clockid_t) -> timespec {
    clock::to_timespec(call.with(|scheduler| scheduler.clock.read(clock)))
}

/// A length of time, or an error number.
pub(super) unsafe fn span(time: *const timespec) -> Result<u64, c_int> {
    // SAFETY: rule 1 of the crate.
    let time = unsafe { time.as_ref() }.ok_or(libc::EFAULT)?;
    clock::nanoseconds(time)
        .filter(|_| time.tv_sec >= 0)
        .ok_or(libc::EINVAL)
}

pub(super) fn after(call: Call, span: u64) -> u64 {
    call.with(|scheduler| scheduler.clock.now().saturating_add(span))
}

/// Gives an error number.
pub(super) unsafe fn sleep_span(call: Call, time: *const timespec) -> c_int {
    // SAFETY: rule 1 of the crate.
    unsafe { span(time) }.map_or_else(|error| error, |span| sleep_for(call, span))
}

fn sleep_for(call: Call, span: u64) -> c_int {
    sleep_until(call, Some(after(call, span)))
}

/// A sleep that is over already is a yield.
fn sleep_until(call: Call, deadline: Option<u64>) -> c_int {
    if deadline.is_some_and(|deadline| deadline <= after(call, 0)) {
        call.mark(Op::Yield, 0);
    } else {
        cancellable(call, Request::Sleep, deadline);
    }
    host::pthread_testcancel();
    0
}
