//! Deadlines, which only the kernel compares with a clock, and a rough clock for fairness.

use core::time::Duration;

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
        let id = match self {
            Self::Monotonic => libc::CLOCK_MONOTONIC,
            Self::Realtime => libc::CLOCK_REALTIME,
        };
        let mut now = libc::timespec {
            tv_sec: 0,
            tv_nsec: 0,
        };
        // SAFETY: `now` is writable. With these clocks the call cannot fail.
        unsafe { libc::clock_gettime(id, &mut now) };
        Duration::new(now.tv_sec as u64, now.tv_nsec as u32)
    }
}

/// The rough clock. On x86-64 it counts cycles, because `clock_gettime` may be replaced by a function
/// that locks. A wrong reading costs fairness or speed, never exclusion.
#[inline]
pub(crate) fn cycles() -> u64 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction.
    return unsafe { core::arch::x86_64::_rdtsc() };
    #[cfg(not(target_arch = "x86_64"))]
    return Clock::Monotonic.now().as_nanos() as u64 * 2;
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
