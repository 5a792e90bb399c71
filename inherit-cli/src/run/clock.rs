//! Times that `faketime` cannot stop or move, because they do not come through libc.

use std::thread;
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

const POLL: Duration = Duration::from_millis(5);

fn read(clock: ClockId) -> Duration {
    clock_gettime(clock).try_into().unwrap_or_default()
}

pub fn now() -> Duration {
    read(ClockId::Monotonic)
}

/// Runs `work`, and also gives the CPU time that this process used meanwhile.
pub fn cost_of<R>(work: impl FnOnce() -> R) -> (R, Duration) {
    let before = read(ClockId::ProcessCPUTime);
    let result = work();
    (result, read(ClockId::ProcessCPUTime).saturating_sub(before))
}

/// Says whether `is_done` came true within `limit`.
pub fn wait_for(limit: Duration, mut is_done: impl FnMut() -> bool) -> bool {
    let end = now() + limit;
    while !is_done() {
        if now() >= end {
            return false;
        }
        thread::sleep(POLL);
    }
    true
}

/// Runs `work` on a thread of its own, and leaves that behind after `limit`.
pub fn within<R: Send + 'static>(
    limit: Duration,
    work: impl FnOnce() -> R + Send + 'static,
) -> Option<R> {
    let worker = thread::Builder::new().spawn(work).ok()?;
    wait_for(limit, || worker.is_finished()).then(|| worker.join().ok())?
}
