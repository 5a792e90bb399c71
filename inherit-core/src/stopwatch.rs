//! Timing a sleep without reading a clock, which takes a call that a program may have replaced, or a
//! sandbox forbidden. A process that was stopped for an hour has slept no longer than it asked to.

use core::time::Duration;

use crate::sys::clock::cycles;
use crate::sys::futex::Wake;

/// More than any rough clock makes, so that a sleep which was cut short is never overrated.
const CYCLES_PER_NANOSECOND: u64 = 6;

/// Runs `sleep`, which times out after `limit`. Also gives a lower bound on the time that it took.
#[inline]
pub(crate) fn time(limit: Duration, sleep: impl FnOnce() -> Wake) -> (Wake, Duration) {
    let start = cycles();
    match sleep() {
        Wake::TimedOut => (Wake::TimedOut, limit),
        wake => {
            let nanos = cycles().saturating_sub(start) / CYCLES_PER_NANOSECOND;
            (wake, limit.min(Duration::from_nanos(nanos)))
        }
    }
}
