//! A token bucket of CPU time.

use std::time::Duration;

pub struct Budget {
    /// How many seconds it takes to earn one of CPU time.
    period: u32,
    /// How much may be spent ahead of that.
    burst: Duration,
    /// When all that was spent will have been earned.
    even_at: Duration,
}

impl Budget {
    pub const fn new(period: u32, burst: Duration) -> Self {
        Self {
            period,
            burst,
            even_at: Duration::ZERO,
        }
    }

    /// How long it is from `now` until more may be spent.
    pub fn delay(&self, now: Duration) -> Duration {
        self.even_at.saturating_sub(now + self.burst * self.period)
    }

    pub fn spend(&mut self, cost: Duration, now: Duration) {
        self.even_at = self.even_at.max(now) + cost * self.period;
    }
}
