//! One reading of a process: its threads, its mappings and its memory, live or from a core file.

pub(crate) mod core_file;
pub(crate) mod live;
mod memory;
pub(crate) mod system;
pub(crate) mod trace;
pub(crate) mod usage;

use std::ops::Range;
use std::path::PathBuf;

pub(crate) use memory::Memory;

pub(crate) struct Snapshot {
    pub pid: u32,
    pub name: String,
    pub threads: Vec<Thread>,
    /// In order of address.
    pub mappings: Vec<Mapping>,
    pub memory: Memory,
    /// `None` for a core file.
    pub live: Option<Live>,
}

/// What only the kernel knows.
pub(crate) struct Live {
    /// The `/proc` folder of a thread that has not exited.
    pub folder: PathBuf,
    /// Whether it has a handler for any signal but the faults.
    pub catches_signals: bool,
    /// Whether it has a handler for the signal of a timer, as a program has that limits a wait.
    pub expects_alarm: bool,
    /// Whether it is the child of a fork, and has run no program since.
    pub is_fork: bool,
    /// Whether it numbers its threads as we do.
    pub shares_ids: bool,
}

#[derive(Clone)]
pub(crate) struct Thread {
    pub tid: u32,
    /// Its id in its own namespace, which is the one in its memory.
    pub own_tid: u32,
    pub name: String,
    pub state: State,
    /// How often it has gone to sleep.
    pub sleeps: u64,
    /// How often it has left the processor, for any reason.
    pub switches: u64,
    /// Only of a live thread that is running.
    pub usage: Option<usage::Usage>,
    pub registers: Registers,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum State {
    Running,
    InCall(Call),
    /// In the kernel, but not for a system call: a page fault, for one.
    InKernel,
    Stopped,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Call {
    pub number: i64,
    pub arguments: [u64; 6],
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Mapping {
    pub range: Range<u64>,
    pub offset: u64,
    pub is_shared: bool,
    /// The file's path as the process knows it, and where we can open it.
    pub file: Option<(String, PathBuf)>,
}

/// Those of x86-64 that are known, by their DWARF numbers.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Registers(pub [Option<u64>; 17]);

impl Registers {
    pub const FIRST_ARGUMENT: usize = 5;
    pub const FRAME: usize = 6;
    pub const STACK: usize = 7;
    pub const CODE: usize = 16;
    /// Those that a call leaves as they were.
    pub const PRESERVED: [usize; 6] = [3, 6, 12, 13, 14, 15];

    /// From the words of the kernel's `user_regs_struct`.
    pub fn of_kernel(words: &[u64; KERNEL_REGISTERS]) -> Self {
        Self(
            [10, 12, 11, 5, 13, 14, 4, 19, 9, 8, 7, 6, 3, 2, 1, 0, 16]
                .map(|index| Some(words[index])),
        )
    }
}

/// Offsets in glibc's `struct pthread`.
const THREAD_SELF: i64 = 16;
pub(crate) const THREAD_ID: i64 = 0x2d0;

pub(crate) const KERNEL_REGISTERS: usize = 27;
/// Where those have the result of a system call, and its number.
const RESULT: usize = 10;
const CALL_NUMBER: usize = 15;

impl Memory {
    /// The thread id in the `struct pthread` at `record`, which is zero once it has exited.
    pub fn id_of_pthread(&self, record: u64) -> Option<u32> {
        let is_record = self.u64(record, 0)? == record && self.u64(record, THREAD_SELF)? == record;
        is_record.then(|| self.u32(record, THREAD_ID))?
    }
}

impl Snapshot {
    pub fn mapping(&self, address: u64) -> Option<&Mapping> {
        let index = self.mappings.partition_point(|it| it.range.end <= address);
        self.mappings
            .get(index)
            .filter(|it| it.range.contains(&address))
    }

    /// The thread that the process itself knows as `own_tid`.
    pub fn thread(&self, own_tid: u32) -> Option<&Thread> {
        self.threads.iter().find(|thread| thread.own_tid == own_tid)
    }
}
