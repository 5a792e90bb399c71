//! `--fail-on-loan`: whether a run met a deadlock, and whether all of it was seen.

mod programs;
mod survivors;

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io;
use std::mem::offset_of;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;
use std::time::Duration;

use inherit_report::printable;
use inherit_words::check::{EXCUSED_BYTES, Header, Record, VARIABLE};

/// Processes get this many pauses in which to follow the program, as those that it has just killed do.
const PAUSES: u32 = 40;
const PAUSE: Duration = Duration::from_millis(50);
/// glibc's own static tool, which Python's `ctypes` and many build scripts run. It locks and runs nothing.
const ALWAYS_EXCUSED: [&str; 2] = ["ldconfig", "ldconfig.real"];

/// The file that [`inherit_words::check`] describes.
pub struct Check {
    file: File,
    path: PathBuf,
    /// The file names of programs that need not be seen.
    excused: Vec<OsString>,
}

/// What a check comes to.
pub struct Verdict {
    pub met_deadlock: bool,
    /// Why some part of the run was not seen. They are printable, and none is repeated.
    pub gaps: Vec<String>,
}

impl Check {
    /// Makes the file in `folder`, and tells `command` of it.
    pub fn start(folder: &Path, excused: &[OsString], command: &mut Command) -> io::Result<Self> {
        let path = folder.canonicalize()?.join("check");
        let file = File::create_new(&path)?;
        file.set_len(size_of::<Header>() as u64)?;
        let excused = [excused, &ALWAYS_EXCUSED.map(OsString::from)].concat();
        let names = excused.join(OsStr::new("\0"));
        if names.len() > EXCUSED_BYTES {
            return Err(io::Error::other("--allow-unchecked has too many names"));
        }
        file.write_all_at(names.as_bytes(), offset_of!(Header, excused) as u64)?;
        command.env(OsStr::from_bytes(VARIABLE.to_bytes()), &path);
        Ok(Self {
            file,
            path,
            excused,
        })
    }

    /// Judges a run whose program, the process `pid`, has ended.
    pub fn finish(self, program: &Path, pid: u32) -> io::Result<Verdict> {
        let mut pauses = 0..PAUSES;
        let (bytes, mut gaps) = loop {
            // A program that is starting shows in the records, and one that has started by its lock.
            // It cannot pass from one to the other unseen, since that makes the file longer.
            let before = fs::read(&self.path)?;
            let mut running = programs::starting(&records(&before).0, &self.excused);
            running.extend(survivors::describe(&self.file, &self.path, &self.excused)?);
            let after = fs::read(&self.path)?;
            if running.is_empty() && after.len() != before.len() {
                running.push("a process is still running".into());
            }
            if running.is_empty() || pauses.next().is_none() {
                break (after, running);
            }
            thread::sleep(PAUSE);
        };
        let header = (bytes.get(..size_of::<Header>())).ok_or(io::ErrorKind::UnexpectedEof)?;
        let is_set = |offset| header[offset..][..size_of::<u32>()] != [0; 4];

        let (records, is_whole) = records(&bytes);
        gaps.extend(programs::unseen(&records, program, pid, &self.excused));
        if is_set(offset_of!(Header, lost_records)) || !is_whole {
            gaps.push(
                "a process ran a program and could not say which, as after a change of user".into(),
            );
        }
        gaps.sort();
        gaps.dedup();
        Ok(Verdict {
            met_deadlock: is_set(offset_of!(Header, met_deadlock)),
            gaps: gaps.iter().map(|gap| printable(gap)).collect(),
        })
    }
}

/// The records in the file's bytes, and whether they reach to its end.
fn records(bytes: &[u8]) -> (Vec<Record<'_>>, bool) {
    let mut records = Vec::new();
    let mut rest = bytes.get(size_of::<Header>()..).unwrap_or_default();
    while let Some((record, later)) = Record::decode(rest) {
        records.push(record);
        rest = later;
    }
    (records, rest.is_empty())
}

/// Whether `excused` has the file name of `program`.
pub fn is_excused(program: &Path, excused: &[OsString]) -> bool {
    program
        .file_name()
        .is_some_and(|name| excused.iter().any(|it| it == name))
}
