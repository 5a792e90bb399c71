//! Matching the programs that were run with those that the library entered.

use std::borrow::Cow;
use std::collections::HashMap;
use std::env;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use inherit_words::check::{Record, Step, is_loader};

use super::{is_excused, survivors};
use crate::target;

/// Describes each program whose locks were not seen. The first is `program`, in the process `pid`.
pub fn unseen(records: &[Record], program: &Path, pid: u32, excused: &[OsString]) -> Vec<String> {
    let mut gaps = Vec::new();
    let is_entered = entries(records).any(|entry| entry.pid == pid);
    if entries(records).next().is_none() || !is_entered && !is_excused(program, excused) {
        gaps.push(format!("{} never loaded the library", program.display()));
    }
    let counts = |record: &&Record| !is_excused(path(record.program), excused);
    for entry in entries(records).filter(counts) {
        if entry.step == Step::StoodAside {
            gaps.push(format!(
                "the library stood aside in {}",
                path(entry.program).display()
            ));
        }
    }
    let launches = without_entry(records, Some((pid, program)));
    gaps.extend(launches.filter(counts).filter_map(explain));
    gaps
}

/// Describes each program that the library may be about to enter.
pub fn starting(records: &[Record], excused: &[OsString]) -> Vec<String> {
    let is_starting = |launch: &&Record| {
        launch.step == Step::Run
            && !is_excused(path(launch.program), excused)
            && survivors::may_lend(Path::new(&format!("/proc/{}", launch.pid)))
    };
    let describe = |launch: &Record| format!("{} is still running", name(launch));
    let launches = without_entry(records, None);
    launches.filter(is_starting).map(describe).collect()
}

fn entries<'a>(records: &'a [Record<'a>]) -> impl Iterator<Item = &'a Record<'a>> {
    (records.iter()).filter(|record| matches!(record.step, Step::Entered | Step::StoodAside))
}

/// The launches that no entry answers. `first` is the command's own, which has no record.
fn without_entry<'a>(
    records: &'a [Record<'a>],
    first: Option<(u32, &Path)>,
) -> impl Iterator<Item = &'a Record<'a>> {
    // A child may write its entry before its parent says that it has spawned it, so order is no guide.
    let mut unmatched = HashMap::<u32, Vec<Option<&OsStr>>>::new();
    for entry in entries(records) {
        unmatched
            .entry(entry.pid)
            .or_default()
            .push(path(entry.program).file_name());
    }
    let mut take_entry = move |pid, program: &Path| {
        let names = unmatched.entry(pid).or_default();
        let is_it = |name: &_| *name == program.file_name() || starts_under_another_name(program);
        names
            .iter()
            .position(is_it)
            .map(|index| names.remove(index))
            .is_some()
    };
    if let Some((pid, program)) = first {
        take_entry(pid, program);
    }
    (launches(records).into_iter())
        .filter(move |launch| !take_entry(launch.pid, path(launch.program)))
}

fn name<'a>(launch: &Record<'a>) -> Cow<'a, str> {
    match launch.program {
        [] => "a program that was run through a descriptor".into(),
        name => String::from_utf8_lossy(name),
    }
}

fn path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// The attempts to run a program, less those that failed.
fn launches<'a>(records: &'a [Record<'a>]) -> Vec<&'a Record<'a>> {
    let mut launches = Vec::new();
    for record in records {
        match record.step {
            Step::Run | Step::RunWithout => launches.push(record),
            Step::NotRun => {
                let is_it = |it: &&Record| (it.pid, it.program) == (record.pid, record.program);
                if let Some(index) = launches.iter().rposition(is_it) {
                    launches.remove(index);
                }
            }
            Step::Entered | Step::StoodAside => {}
        }
    }
    launches
}

/// Whether it was run through a descriptor, or is the loader or one of Valgrind's tools, which load
/// another program into their own process.
fn starts_under_another_name(program: &Path) -> bool {
    program
        .file_name()
        .map(OsStr::as_bytes)
        .is_none_or(|name| is_loader(name) || name.ends_with(b"-amd64-linux"))
}

/// Why a program that was run has no entry, unless it is [`starting`], or was ended before it could.
fn explain(launch: &Record) -> Option<String> {
    let name = name(launch);
    let file = locate(launch).filter(|_| !starts_under_another_name(path(launch.program)));
    if let Some(obstacle) = file.as_deref().and_then(target::obstacle) {
        Some(obstacle.to_string())
    } else if launch.step == Step::RunWithout {
        Some(format!(
            "{name} was run without the library: it must keep the user, LD_PRELOAD and INHERIT_CHECK"
        ))
    } else {
        (file.is_none_or(|file| File::open(file).is_err()))
            .then(|| format!("{name} never loaded the library"))
    }
}

fn locate(launch: &Record) -> Option<PathBuf> {
    let (program, directory) = (path(launch.program), path(launch.directory));
    let search = if launch.program.contains(&b'/') {
        &[]
    } else {
        launch.search
    };
    let mut folders = env::split_paths(path(search));
    let file = folders.find_map(|folder| target::locate(&directory.join(folder).join(program)))?;
    Some(file.components().collect())
}
