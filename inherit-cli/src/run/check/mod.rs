//! `--fail-on-loan`: whether a run met a deadlock, and whether all of it was seen.

mod programs;

use std::ffi::{OsStr, OsString};
use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Seek};
use std::mem::offset_of;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;
use std::time::Duration;

use inherit_report::printable;
use inherit_words::check::{Header, Record, VARIABLE};

/// Processes get this many pauses in which to follow the program, as those that it has just killed do.
const PAUSES: u32 = 200;
const PAUSE: Duration = Duration::from_millis(10);
/// The kernel keeps this much of a process's name.
const NAME_BYTES: usize = 15;

/// The file that [`inherit_words::check`] describes.
pub struct Check<'a> {
    file: File,
    path: PathBuf,
    /// The file names of programs that need not be seen.
    excused: &'a [OsString],
}

/// What a check comes to.
pub struct Verdict {
    pub met_deadlock: bool,
    /// Why some part of the run was not seen. They are printable, and none is repeated.
    pub gaps: Vec<String>,
}

impl<'a> Check<'a> {
    /// Makes the file in `folder`, and tells `command` of it.
    pub fn start(
        folder: &Path,
        excused: &'a [OsString],
        command: &mut Command,
    ) -> io::Result<Self> {
        let path = folder.canonicalize()?.join("check");
        let file = File::create_new(&path)?;
        file.set_len(size_of::<Header>() as u64)?;
        command.env(OsStr::from_bytes(VARIABLE.to_bytes()), &path);
        Ok(Self {
            file,
            path,
            excused,
        })
    }

    /// Judges a run whose program, the process `pid`, has ended.
    pub fn finish(mut self, program: &Path, pid: u32) -> io::Result<Verdict> {
        let mut gaps = self.survivors()?;
        let mut bytes = Vec::new();
        self.file.rewind()?;
        self.file.read_to_end(&mut bytes)?;
        let (header, mut rest) =
            (bytes.split_at_checked(size_of::<Header>())).ok_or(io::ErrorKind::UnexpectedEof)?;
        let is_set = |offset| header[offset..][..size_of::<u32>()] != [0; 4];

        let mut records = Vec::new();
        while let Some((record, later)) = Record::decode(rest) {
            records.push(record);
            rest = later;
        }
        gaps.extend(programs::unseen(&records, program, pid, self.excused));
        if is_set(offset_of!(Header, lost_records)) || !rest.is_empty() {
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

    /// Describes the processes that outlive the program, and so may yet meet a deadlock.
    fn survivors(&self) -> io::Result<Vec<String>> {
        for _ in 0..PAUSES {
            if !self.is_in_use()? {
                return Ok(Vec::new());
            }
            thread::sleep(PAUSE);
        }
        let mut names = self.users();
        if names.is_empty() && self.is_in_use()? {
            names.push(b"a process".into());
        }
        names.retain(|name| {
            let is_it =
                |excused: &OsString| excused.as_bytes().chunks(NAME_BYTES).next() == Some(name);
            !self.excused.iter().any(is_it)
        });
        let describe =
            |name: &Vec<u8>| format!("{} is still running", String::from_utf8_lossy(name));
        Ok(names.iter().map(describe).collect())
    }

    fn is_in_use(&self) -> io::Result<bool> {
        match self.file.try_lock() {
            Ok(()) => self.file.unlock().map(|()| false),
            Err(TryLockError::WouldBlock) => Ok(true),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    /// The names of the processes that have the file mapped, as far as `/proc` tells.
    fn users(&self) -> Vec<Vec<u8>> {
        let name_if_user = |process: PathBuf| {
            let maps = fs::read(process.join("maps")).ok()?;
            let mut lines = maps.split(|&byte| byte == b'\n');
            lines.find(|line| line.ends_with(self.path.as_os_str().as_bytes()))?;
            Some(
                fs::read(process.join("comm"))
                    .ok()?
                    .strip_suffix(b"\n")?
                    .to_vec(),
            )
        };
        let processes = fs::read_dir("/proc").into_iter().flatten().flatten();
        processes
            .filter_map(|entry| name_if_user(entry.path()))
            .collect()
    }
}

/// Whether `excused` has the file name of `program`.
pub fn is_excused(program: &Path, excused: &[OsString]) -> bool {
    program
        .file_name()
        .is_some_and(|name| excused.iter().any(|it| it == name))
}
