//! Deadlines, which only the kernel compares with a clock, and a rough clock for fairness.

use core::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use core::time::Duration;

use crate::sys::syscall::syscall;

const NANOS_PER_SECOND: i64 = 1_000_000_000;

/// The clock that a [`Deadline`] is read against.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clock {
    /// `CLOCK_MONOTONIC`.
    Monotonic,
    /// `CLOCK_REALTIME`. A wait follows the clock when it is set.
    Realtime,
}

/// The moment at which a timed wait gives up.
#[derive(Clone, Copy, Debug)]
pub struct Deadline {
    pub(in crate::sys) clock: Clock,
    pub(in crate::sys) seconds: i64,
    pub(in crate::sys) nanos: i64,
}

impl Deadline {
    /// A time on `clock`, or `None` if `nanos` is not a fraction of a second.
    pub fn at(clock: Clock, seconds: i64, nanos: i64) -> Option<Self> {
        // The kernel refuses negative times. They are all in the past, and so is zero.
        (0..NANOS_PER_SECOND).contains(&nanos).then_some(Self {
            clock,
            seconds: seconds.max(0),
            nanos,
        })
    }

    /// `timeout` from now, on the monotonic clock.
    pub fn after(timeout: Duration) -> Self {
        Self::from_now(Clock::Monotonic, timeout)
    }

    pub(crate) fn left(self) -> Duration {
        Duration::new(self.seconds as u64, self.nanos as u32).saturating_sub(self.clock.now())
    }

    pub(in crate::sys) fn has_passed(self) -> bool {
        self.left().is_zero()
    }

    /// The same moment, unless the clock is set meanwhile.
    pub(in crate::sys) fn on_realtime_clock(self) -> Self {
        Self::from_now(Clock::Realtime, self.left())
    }

    fn from_now(clock: Clock, timeout: Duration) -> Self {
        let end = clock.now().saturating_add(timeout);
        Self {
            clock,
            seconds: i64::try_from(end.as_secs()).unwrap_or(i64::MAX),
            nanos: end.subsec_nanos().into(),
        }
    }
}

impl Clock {
    fn now(self) -> Duration {
        let now = read_clock(match self {
            Self::Monotonic => libc::CLOCK_MONOTONIC,
            Self::Realtime => libc::CLOCK_REALTIME,
        });
        Duration::new(now.tv_sec as u64, now.tv_nsec as u32)
    }
}

/// Plain even under loom: a thread needs to see only its own store, or its creator's.
static COUNTER_MAY_FAULT: AtomicBool = AtomicBool::new(false);

/// Says that the caller is about to turn off its time-stamp counter (`PR_SET_TSC`). From then on, every
/// thread asks the kernel for the time.
pub fn avoid_cycle_counter() {
    COUNTER_MAY_FAULT.store(true, Relaxed);
}

/// The time on `clock`, or zero if it cannot be read.
pub fn read_clock(clock: libc::clockid_t) -> libc::timespec {
    let mut now = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: `now` is writable.
    unsafe {
        // glibc's function reads the counter too.
        if COUNTER_MAY_FAULT.load(Relaxed) {
            let place = (&raw mut now).expose_provenance();
            syscall(libc::SYS_clock_gettime, [clock as usize, place, 0, 0, 0, 0]);
        } else {
            libc::clock_gettime(clock, &mut now);
        }
    }
    now
}

/// The rough clock. On x86-64 it counts cycles, because `clock_gettime` may be replaced by a function
/// that locks. A wrong reading costs fairness or speed, never exclusion.
#[inline]
pub(crate) fn cycles() -> u64 {
    #[cfg(target_arch = "x86_64")]
    if !COUNTER_MAY_FAULT.load(Relaxed) {
        /// Makes the change of clocks a step back, so that no wait seems longer than it was.
        const AHEAD: u64 = 1 << 62;
        // SAFETY: every x86-64 processor has the instruction.
        return unsafe { core::arch::x86_64::_rdtsc() } | AHEAD;
    }
    cycles_by_kernel()
}

#[cfg_attr(target_arch = "x86_64", cold)]
fn cycles_by_kernel() -> u64 {
    /// A sandbox may refuse the time as well. Then each refused call counts, so that spins end.
    const CYCLES_PER_CALL: u64 = 200;
    static REFUSALS: AtomicU64 = AtomicU64::new(0);
    match Clock::Monotonic.now().as_nanos() as u64 {
        0 => REFUSALS.fetch_add(CYCLES_PER_CALL, Relaxed),
        nanos => nanos * 2,
    }
}

/// A reading of the rough clock: [`Stamp::BITS`] bits that wrap, and are never all zero.
/// A tick is 26 µs at 2.5 GHz.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stamp(pub(crate) u32);

impl Stamp {
    pub(crate) const BITS: u32 = 19;
    const MASK: u32 = (1 << Self::BITS) - 1;
    /// About half a millisecond: how long newcomers may overtake a sleeper.
    const OVERDUE_TICKS: u32 = 16;

    pub(crate) fn now() -> Self {
        Self(((cycles() >> 16) as u32 & Self::MASK).max(1))
    }

    pub(crate) fn is_overdue(self) -> bool {
        Self::now().0.wrapping_sub(self.0) & Self::MASK >= Self::OVERDUE_TICKS
    }
}
