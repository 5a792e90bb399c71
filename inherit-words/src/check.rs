//! The file from which `inherit run --fail-on-loan` learns whether it has seen the whole run.
//!
//! It begins with a [`Header`], which each process maps, and so can still write after it has changed
//! its user or root, or entered a sandbox. Each also holds a shared `flock` through that mapping, so the
//! lock is free once all have ended. [`Record`]s are appended behind the header.

use core::ffi::CStr;
use core::sync::atomic::AtomicU32;

/// The variable that names the file.
pub const VARIABLE: &CStr = c"INHERIT_CHECK";

/// The room for [`Header::excused`].
pub const EXCUSED_BYTES: usize = 4088;

/// The start of the file. Its counts are zero at first.
#[derive(Debug)]
#[repr(C)]
pub struct Header {
    /// Not zero once a process has met a deadlock.
    pub met_deadlock: AtomicU32,
    /// How many records could not be appended.
    pub lost_records: AtomicU32,
    /// The file names of the programs that need not be seen, each ended by a zero byte.
    pub excused: [u8; EXCUSED_BYTES],
}

impl Header {
    /// Whether [`Header::excused`] has this name.
    pub fn excuses(&self, name: &[u8]) -> bool {
        let mut names = self.excused.split(|&byte| byte == 0);
        !name.is_empty() && names.any(|it| it == name)
    }
}

/// The part of `path` behind its last slash.
pub fn file_name(path: &[u8]) -> &[u8] {
    path.rsplit(|&byte| byte == b'/').next().unwrap_or(path)
}

/// Whether this is a file name of glibc's loader, which can be run as a program.
pub fn is_loader(name: &[u8]) -> bool {
    name.starts_with(b"ld-linux") || name == b"ld.so"
}

/// What a [`Record`] says of its process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Step {
    /// The library has entered the program.
    Entered = b'e',
    /// It has entered, but leaves the locks to glibc.
    StoodAside = b'a',
    /// The program is being run, with all that the library needs to enter it.
    Run = b'r',
    /// It is being run, without the variables or out of the library's reach.
    RunWithout = b'w',
    /// The last attempt to run a program has failed.
    NotRun = b'n',
}

/// One step of one process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record<'a> {
    /// What happened.
    pub step: Step,
    /// Zero if unknown.
    pub pid: u32,
    /// As it was given to `exec`.
    pub program: &'a [u8],
    /// Where a relative path starts.
    pub directory: &'a [u8],
    /// The value of `PATH`, if the program is looked for there.
    pub search: &'a [u8],
}

impl<'a> Record<'a> {
    /// Gives `write` the record's bytes, piece by piece. No string may hold a zero byte.
    pub fn encode(&self, mut write: impl FnMut(&[u8])) {
        write(&[self.step as u8]);
        write(&self.pid.to_ne_bytes());
        for string in [self.program, self.directory, self.search] {
            write(string);
            write(&[0]);
        }
    }

    /// The record at the start of `bytes`, and the rest. `None` if it is damaged or cut short.
    pub fn decode(bytes: &'a [u8]) -> Option<(Self, &'a [u8])> {
        use Step::*;
        let (&tag, rest) = bytes.split_first()?;
        let steps = [Entered, StoodAside, Run, RunWithout, NotRun];
        let (pid, rest) = rest.split_first_chunk()?;
        let mut strings = rest.splitn(4, |&byte| byte == 0);
        let record = Self {
            step: steps.into_iter().find(|&step| step as u8 == tag)?,
            pid: u32::from_ne_bytes(*pid),
            program: strings.next()?,
            directory: strings.next()?,
            search: strings.next()?,
        };
        Some((record, strings.next()?))
    }
}
