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
            if end_of_range(whole)? > address {
                let path = whole.iter().position(|&byte| byte == b'/')?;
                return Some(List::of(&whole[path..]));
            }
            line.truncate(0);
        }
    }
}

/// Lines begin with `start-end `, and are in order of address.
fn end_of_range(line: &[u8]) -> Option<usize> {
    let end = line.split(|byte| b"- ".contains(byte)).nth(1)?;
    usize::from_str_radix(str::from_utf8(end).ok()?, 16).ok()
}
