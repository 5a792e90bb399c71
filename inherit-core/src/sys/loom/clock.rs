//! The shipped deadlines, and a rough clock that says what the test wants.

#[path = "../clock.rs"]
#[expect(dead_code, reason = "its `Stamp` is replaced")]
#[expect(clippy::disallowed_types, reason = "its atomics order nothing")]
mod shipped;

pub use shipped::{Clock, Deadline, avoid_cycle_counter, read_clock};

pub(crate) fn cycles() -> u64 {
    0
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stamp(pub(crate) u32);

impl Stamp {
    pub(crate) const BITS: u32 = shipped::Stamp::BITS;

    pub(crate) fn now() -> Self {
        Self(1)
    }

    pub(crate) fn is_overdue(self) -> bool {
        super::model::with(|machine| machine.time.overdue)
    }
}
