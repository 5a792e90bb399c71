//! Where a running thread spends its time, which tells whether a stop could harm it.

use std::path::Path;

use procfs_core::FromRead;
use procfs_core::process::{Io, Stat};

use super::live::text;

#[derive(Clone, Copy)]
pub(crate) struct Usage {
    /// In clock ticks.
    user: u64,
    kernel: u64,
    /// The bytes that it has read and written, or zero if the kernel does not count them.
    moved: u64,
}

impl Usage {
    /// `task` is the thread's folder under `/proc/PID/task`.
    pub(super) fn read(task: &Path) -> Option<Self> {
        let stat = Stat::from_read(text(task.join("stat")).ok()?.as_bytes()).ok()?;
        let io = text(task.join("io")).ok();
        let io = io.and_then(|text| Io::from_read(text.as_bytes()).ok());
        Some(Self {
            user: stat.utime,
            kernel: stat.stime,
            moved: io.map_or(0, |io| io.rchar.wrapping_add(io.wchar)),
        })
    }

    /// Whether it may be in a call that works for long and never sleeps, as a large read of
    /// `/dev/urandom` does. A stop would cut that short.
    pub fn may_be_in_long_call(self, before: Self) -> bool {
        /// The kernel does less than this for a line of a log.
        const FEW_BYTES: u64 = 4096;
        /// One tick may be an interrupt's.
        const FEW_TICKS: u64 = 2;
        // If it has hardly had the processor, its past must tell.
        let is_in_kernel =
            self.kernel >= before.kernel + FEW_TICKS || self.kernel >= self.user + FEW_TICKS;
        self.moved.wrapping_sub(before.moved) >= FEW_BYTES
            || self.user == before.user && is_in_kernel
    }
}
