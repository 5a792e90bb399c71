//! A live process to read.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::thread;
use std::time::{Duration, Instant};

use inherit_inspect::runtime::{Awaited, Hold, Runtime};

pub struct Process {
    pid: u32,
    memory: File,
}

#[track_caller]
pub fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(start.elapsed() < Duration::from_secs(30), "it never came");
        thread::sleep(Duration::from_millis(2));
    }
}

pub fn own_tid() -> u32 {
    // SAFETY: the call has no arguments.
    unsafe { libc::gettid() }.cast_unsigned()
}

impl Process {
    pub fn new(pid: u32) -> Self {
        let memory = File::open(format!("/proc/{pid}/mem")).unwrap();
        Self { pid, memory }
    }

    pub fn own() -> Self {
        Self::new(std::process::id())
    }

    pub fn images(&self) -> Vec<u64> {
        let maps = fs::read_to_string(format!("/proc/{}/maps", self.pid)).unwrap();
        (maps.lines())
            .filter(|line| line.contains(" 00000000 ") && line.contains('/'))
            .map(|line| u64::from_str_radix(line.split_once('-').unwrap().0, 16).unwrap())
            .collect()
    }

    pub fn memory(&self) -> impl Fn(u64, &mut [u8]) -> bool {
        |address, bytes| self.memory.read_exact_at(bytes, address).is_ok()
    }

    pub fn look(&self) -> Runtime {
        let runtime = Runtime::read(&self.images(), &self.memory());
        runtime.unwrap().unwrap()
    }

    /// The thread's wait, once it has begun, and who is in its way.
    #[track_caller]
    pub fn wait_of(&self, tid: u32) -> (Awaited, Vec<Hold>) {
        eventually(|| {
            let runtime = self.look();
            let awaited = runtime.awaited(tid)?;
            Some((awaited, runtime.holders(&awaited, &self.memory())))
        })
    }

    pub fn holds(&self, tid: u32) -> Vec<Hold> {
        self.look().holds(tid, &self.memory())
    }
}
