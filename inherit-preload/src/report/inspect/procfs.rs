//! What only `/proc` knows. A report does without it where there is none.

use std::fmt::Write;

use crate::report::List;
use crate::report::sys::{File, PAGE};

/// The kernel's name for a thread, which is at most 15 bytes.
#[derive(Clone, Copy, Default)]
pub(in crate::report) struct ThreadName {
    bytes: [u8; 16],
    len: usize,
}

impl ThreadName {
    /// Empty if it cannot be read.
    pub(in crate::report) fn of(thread: u32) -> Self {
        let read = || {
            let (mut path, mut bytes) = (List::new(), [0; _]);
            write!(path, "/proc/self/task/{thread}/comm").ok()?;
            let file = File::open(path.terminate(0)?, libc::O_RDONLY).ok()?;
            let len = file.read(&mut bytes)?.strip_suffix(b"\n")?.len();
            Some(Self { bytes, len })
        };
        read().unwrap_or_default()
    }

    pub(in crate::report) fn bytes(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

/// How many seccomp filters the caller runs under, if the kernel says.
pub(super) fn seccomp_filters() -> Option<u32> {
    let file = File::open(c"/proc/thread-self/status", libc::O_RDONLY).ok()?;
    let mut buffer = [0; 2 * PAGE];
    let status = file.read(&mut buffer)?;
    let field = |name: &[u8]| {
        let mut lines = status.split(|&byte| byte == b'\n');
        let value = lines.find_map(|line| line.strip_prefix(name))?;
        str::from_utf8(value).ok()?.trim().parse().ok()
    };
    // Before Linux 5.9 there is only the mode.
    field(b"Seccomp_filters:").or_else(|| field(b"Seccomp:").filter(|&mode| mode == 0))
}

/// The process's memory, as a file whose offsets are addresses.
pub(super) fn memory() -> Option<File> {
    File::open(c"/proc/thread-self/mem", libc::O_RDONLY).ok()
}

/// The absolute path of the file that is mapped at `address`.
pub(in crate::report) fn file_at(address: usize) -> Option<List<u8>> {
    // The process's own list is empty once its first thread has exited.
    let maps = File::open(c"/proc/thread-self/maps", libc::O_RDONLY).ok()?;
    let (mut line, mut buffer) = (List::new(), [0; PAGE]);
    loop {
        for piece in maps
            .read(&mut buffer)?
            .split_inclusive(|&byte| byte == b'\n')
        {
            line.extend(piece);
            let Some(whole) = line.strip_suffix(b"\n") else {
                continue;
            };
            if bound(whole, 1)? > address {
                let path = whole.iter().position(|&byte| byte == b'/')?;
                return (bound(whole, 0)? <= address).then(|| List::of(&whole[path..]));
            }
            line.truncate(0);
        }
    }
}

/// Lines begin with `start-end `, and are in order of address.
fn bound(line: &[u8], index: usize) -> Option<usize> {
    let digits = line.split(|byte| b"- ".contains(byte)).nth(index)?;
    usize::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
}
