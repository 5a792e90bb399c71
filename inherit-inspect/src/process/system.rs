//! What the kernel records of all processes: their children, their pipes and their file locks.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use procfs_core::{FromBufRead, Lock, Locks};

use super::live::{self, Status, numbered, text};

/// Each part is read when it is first needed.
#[derive(Default)]
pub(crate) struct System {
    processes: OnceCell<Vec<Listed>>,
    files: OnceCell<OpenFiles>,
}

pub(crate) struct Listed {
    pub pid: u32,
    pub parent: u32,
    pub group: u32,
    pub has_exited: bool,
    /// A main thread that has exited shows no files, though the others go on.
    has_main_thread: bool,
}

impl Listed {
    /// A thread that shows its files.
    fn living_thread(&self) -> u32 {
        let others = (!self.has_main_thread).then(|| numbered(format!("/proc/{}/task", self.pid)));
        let mut others = others.into_iter().flatten().flatten();
        others.find(|&tid| tid != self.pid).unwrap_or(self.pid)
    }
}

#[derive(Default)]
struct OpenFiles {
    /// By what their links in `/proc` say. Asking each file for its inode could block on a dead mount.
    by_name: HashMap<PathBuf, Vec<Descriptor>>,
    /// The processes whose files we may not see.
    hidden: Vec<u32>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Descriptor {
    pub pid: u32,
    /// A thread of that process.
    pub tid: u32,
    pub number: u32,
}

impl Descriptor {
    fn info(self) -> String {
        text(format!("/proc/{}/fdinfo/{}", self.tid, self.number)).unwrap_or_default()
    }

    /// `O_RDONLY`, `O_WRONLY` or `O_RDWR`.
    pub fn access(self) -> Option<i32> {
        let info = self.info();
        let flags = info
            .lines()
            .find_map(|line| line.strip_prefix("flags:\t"))?;
        Some(i32::from_str_radix(flags, 8).ok()? & libc::O_ACCMODE)
    }

    /// The locks that are held through it.
    pub fn locks(self) -> Vec<Lock> {
        let info = self.info();
        let lines: Vec<_> = info
            .lines()
            .filter_map(|line| line.strip_prefix("lock:\t"))
            .collect();
        Locks::from_buf_read(lines.join("\n").as_bytes()).map_or(Vec::new(), |locks| locks.0)
    }
}

impl System {
    pub fn processes(&self) -> &[Listed] {
        self.processes.get_or_init(|| {
            let stats = numbered("/proc")
                .unwrap_or_default()
                .into_iter()
                .filter_map(live::stat);
            let list = stats.map(|stat| Listed {
                pid: stat.pid as u32,
                parent: stat.ppid as u32,
                group: stat.pgrp as u32,
                has_exited: matches!(stat.state, 'Z' | 'X') && stat.num_threads <= 1,
                has_main_thread: stat.state != 'Z',
            });
            list.collect()
        })
    }

    fn files(&self) -> &OpenFiles {
        self.files.get_or_init(|| {
            let mut files = OpenFiles::default();
            for (pid, tid) in self
                .processes()
                .iter()
                .filter(|it| !it.has_exited)
                .map(|it| (it.pid, it.living_thread()))
            {
                let numbers = numbered(format!("/proc/{tid}/fd"));
                let mut is_hidden =
                    matches!(&numbers, Err(error) if error.kind() != ErrorKind::NotFound);
                for number in numbers.unwrap_or_default() {
                    match fs::read_link(format!("/proc/{tid}/fd/{number}")) {
                        Ok(name) => files.by_name.entry(name).or_default().push(Descriptor {
                            pid,
                            tid,
                            number,
                        }),
                        Err(error) => is_hidden |= error.kind() != ErrorKind::NotFound,
                    }
                }
                files.hidden.extend(is_hidden.then_some(pid));
            }
            files
        })
    }

    /// The descriptors of all processes whose link is `name`.
    pub fn descriptors(&self, name: &Path) -> &[Descriptor] {
        self.files().by_name.get(name).map_or(&[], Vec::as_slice)
    }

    /// Whether a parent or a child of one of `pids` has files that we cannot see.
    pub fn hides_kin_of(&self, pids: &[u32]) -> bool {
        let is_kin = |other: u32, it: &Listed| {
            it.pid == other && pids.contains(&it.parent)
                || it.parent == other && other != 1 && pids.contains(&it.pid)
        };
        (self.files().hidden.iter())
            .any(|&other| self.processes().iter().any(|it| is_kin(other, it)))
    }

    /// The process and the id of the thread that the process in `folder` knows as `own_tid`.
    pub fn thread(&self, folder: &Path, shares_ids: bool, own_tid: u32) -> Option<(u32, u32)> {
        let living = |tid: u32| {
            let status = Status::read(format!("/proc/{tid}").as_ref()).ok()?;
            let is_it = status.number("NSpid").unwrap_or(tid) == own_tid || shares_ids;
            (is_it && !status.has_exited()).then_some((status.number("Tgid")?, tid))
        };
        if shares_ids {
            return living(own_tid);
        }
        let namespace = fs::read_link(folder.join("ns/pid")).ok()?;
        let is_inside = |it: &&Listed| {
            fs::read_link(format!("/proc/{}/ns/pid", it.pid)).is_ok_and(|its| its == namespace)
        };
        let tids = |it: &Listed| numbered(format!("/proc/{}/task", it.pid)).unwrap_or_default();
        self.processes()
            .iter()
            .filter(is_inside)
            .flat_map(tids)
            .find_map(living)
    }
}

/// The children of process `pid`, their children and so on, but for those that have exited.
pub fn descendants(pid: u32) -> Vec<u32> {
    let (system, mut found, mut next) = (System::default(), vec![pid], 0);
    while let Some(&parent) = found.get(next) {
        let children = system
            .processes()
            .iter()
            .filter(|it| it.parent == parent && !it.has_exited);
        // An id that was reused during the listing could make a ring.
        found.extend(children.map(|it| it.pid).filter(|&child| child != pid));
        next += 1;
    }
    found.split_off(1)
}
