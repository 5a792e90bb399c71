//! Noticing that the thread which has the turn will not come back.

use std::fs;
use std::time::{Duration, Instant};

use super::board::Glance;
use crate::Stray;

/// How often the explorer looks at a run that has not ended.
pub(super) const TICK: Duration = Duration::from_millis(10);
/// A thread may sleep in the kernel for this part of its patience. Every other thread is parked, so
/// only the world outside could wake it.
const SLEEP_SHARE: u32 = 4;
/// How many times its patience a thread may take by the wall clock, on a machine that is busy.
const WALL_FACTOR: u32 = 10;

pub(super) struct Watch {
    patience: Duration,
    last: Glance,
    since: Instant,
    /// What the thread has been seen to do since then. A thread that waits for a core does neither.
    slept: Duration,
    ran_from: Option<Duration>,
}

impl Watch {
    pub(super) fn new(patience: Duration) -> Self {
        Self {
            patience,
            last: Glance::default(),
            since: Instant::now(),
            slept: Duration::ZERO,
            ran_from: None,
        }
    }

    /// Call it once for each [`TICK`].
    pub(super) fn check(&mut self, glance: Glance) -> Option<Stray> {
        if glance != self.last {
            *self = Self {
                last: glance,
                ..Self::new(self.patience)
            };
            return None;
        }
        let task = Task::of(glance);
        let (state, ran) = task.state().unwrap_or(('R', Duration::ZERO));
        let ran = ran.saturating_sub(*self.ran_from.get_or_insert(ran));
        let is_asleep = matches!(state, 'S' | 'T' | 'Z');
        if is_asleep {
            self.slept += TICK;
        }
        let is_late = self.since.elapsed() > self.patience.saturating_mul(WALL_FACTOR);
        // A child process may take its time, like the thread itself.
        let may_sleep = match task.system_call() {
            Some(libc::SYS_wait4 | libc::SYS_waitid) => self.patience,
            _ => self.patience / SLEEP_SHARE,
        };
        if is_asleep && (self.slept > may_sleep || is_late) {
            return Some(Stray::Blocked(task.system_call()));
        }
        (ran > self.patience || is_late).then_some(Stray::Spinning)
    }
}

/// The folder in `/proc` of the thread that has the turn.
pub(super) struct Task(String);

impl Task {
    pub(super) fn of(glance: Glance) -> Self {
        let id = if glance.running_id == 0 {
            glance.process
        } else {
            glance.running_id
        };
        Self(format!("/proc/{}/task/{id}", glance.process))
    }

    /// The letter for its state, and the processor time that it has used.
    pub(super) fn state(&self) -> Option<(char, Duration)> {
        /// Where user and system time are, counted from the state. Their unit is 10 ms.
        const TIMES: std::ops::Range<usize> = 11..13;
        let stat = fs::read(format!("{}/stat", self.0)).ok()?;
        let stat = String::from_utf8_lossy(&stat);
        let fields: Vec<_> = stat.rsplit_once(") ")?.1.split(' ').collect();
        let ticks: u64 = fields
            .get(TIMES)?
            .iter()
            .filter_map(|field| field.parse::<u64>().ok())
            .sum();
        Some((fields[0].chars().next()?, Duration::from_millis(10 * ticks)))
    }

    fn system_call(&self) -> Option<i64> {
        let text = fs::read_to_string(format!("{}/syscall", self.0)).ok()?;
        text.split(' ')
            .next()?
            .parse()
            .ok()
            .filter(|&number| number >= 0)
    }
}
