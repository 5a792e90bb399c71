//! Virtual time, in nanoseconds since the run began.

use libc::{clockid_t, timespec};

pub(crate) const SECOND: u64 = 1_000_000_000;
/// What the calendar clocks and the others show as every run begins.
const CALENDAR_START: u64 = 1_800_000_000 * SECOND;
const UPTIME_START: u64 = 1000 * SECOND;
/// A read moves time by a microsecond. That doubles after so many reads, so that polling ends soon.
const READS_PER_DOUBLING: u32 = 64;
const MOST_DOUBLINGS: u32 = 10;

#[derive(Default)]
pub(crate) struct Clock {
    now: u64,
    /// Since a timer last fired.
    reads: u32,
    /// How far timers may still jump ahead of threads that could run.
    slack: u64,
}

impl Clock {
    pub(crate) fn new(slack: u64) -> Self {
        Self {
            slack,
            ..Self::default()
        }
    }

    pub(crate) fn now(&self) -> u64 {
        self.now
    }

    /// What the program sees on one of its clocks.
    pub(crate) fn read(&mut self, clock: clockid_t) -> u64 {
        let tick = 1000 << (self.reads / READS_PER_DOUBLING).min(MOST_DOUBLINGS);
        self.reads = self.reads.saturating_add(1);
        self.now = self.now.saturating_add(tick);
        self.now.saturating_add(start(clock))
    }

    pub(crate) fn may_fire_early(&self, deadline: u64) -> bool {
        deadline.saturating_sub(self.now) <= self.slack
    }

    /// A timer is early if a thread could have run instead.
    pub(crate) fn fire(&mut self, deadline: u64, is_early: bool) {
        if is_early {
            self.slack = self.slack.saturating_sub(deadline.saturating_sub(self.now));
        }
        (self.now, self.reads) = (self.now.max(deadline), 0);
    }
}

fn start(clock: clockid_t) -> u64 {
    match clock {
        libc::CLOCK_REALTIME
        | libc::CLOCK_REALTIME_COARSE
        | libc::CLOCK_REALTIME_ALARM
        | libc::CLOCK_TAI => CALENDAR_START,
        ..0 | libc::CLOCK_PROCESS_CPUTIME_ID | libc::CLOCK_THREAD_CPUTIME_ID => 0,
        _ => UPTIME_START,
    }
}

/// `None` if the fraction is out of range. A negative time is zero.
pub(crate) fn nanoseconds(time: &timespec) -> Option<u64> {
    let fraction = u64::try_from(time.tv_nsec).ok().filter(|&it| it < SECOND)?;
    let whole = u64::try_from(time.tv_sec);
    Some(whole.map_or(0, |whole| {
        whole.saturating_mul(SECOND).saturating_add(fraction)
    }))
}

/// When `clock` will show `time`.
pub(crate) fn deadline(clock: clockid_t, time: &timespec) -> Option<u64> {
    let time = nanoseconds(time)?;
    Some(if time == u64::MAX {
        time
    } else {
        time.saturating_sub(start(clock))
    })
}

pub(crate) fn to_timespec(time: u64) -> timespec {
    timespec {
        tv_sec: (time / SECOND) as i64,
        tv_nsec: (time % SECOND) as i64,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn early_timers_use_up_the_slack() {
        let mut clock = Clock::new(10);
        clock.fire(100, false);
        assert!(clock.may_fire_early(110) && !clock.may_fire_early(111));
        clock.fire(107, true);
        assert!(clock.may_fire_early(110) && !clock.may_fire_early(111));
    }

    #[test]
    fn a_reading_is_the_deadline_for_now() {
        let mut clock = Clock::new(0);
        for id in [libc::CLOCK_REALTIME, libc::CLOCK_MONOTONIC] {
            let time = to_timespec(clock.read(id));
            assert_eq!(deadline(id, &time), Some(clock.now()));
        }
    }
}
