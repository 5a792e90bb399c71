//! Which processes belong to a run: the program and its descendants, also those that lost their parent.

use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::DirEntryExt;
use std::path::Path;
use std::sync::LazyLock;
use std::{fs, iter, process};

use procfs_core::FromRead;
use procfs_core::process::Stat;

/// Names a process for good: its id, and when it started.
type Identity = (u32, u64);

#[derive(Clone)]
pub struct Family {
    /// An entry of the environment that only this run's processes have.
    mark: Vec<u8>,
    /// If we adopt orphans: the children that we had before the program, such as a shell's `>(tee)`.
    earlier_children: Option<HashSet<Identity>>,
    /// When each started.
    members: HashMap<u32, u64>,
    /// The inode of each other process's folder, which a new process with its id would not have.
    others: HashMap<u32, u64>,
}

fn stat(pid: u32) -> Option<Stat> {
    Stat::from_file(format!("/proc/{pid}/stat")).ok()
}

fn parent(stat: &Stat) -> u32 {
    stat.ppid.cast_unsigned()
}

/// The id and the inode of each process. None, if `/proc` has the ids of another namespace.
fn processes() -> HashMap<u32, u64> {
    let own = process::id().to_string();
    let is_ours = fs::read_link("/proc/self").is_ok_and(|link| link == Path::new(&own));
    let folder = fs::read_dir("/proc").ok().filter(|_| is_ours);
    (folder.into_iter().flatten().flatten())
        .filter_map(|entry| Some((entry.file_name().to_str()?.parse().ok()?, entry.ino())))
        .collect()
}

impl Family {
    /// The program will have `value` in `variable`, by which an orphan is known.
    pub fn new(variable: &str, value: &OsStr) -> Self {
        Self {
            mark: [variable.as_bytes(), b"=", value.as_bytes()].concat(),
            earlier_children: None,
            members: HashMap::new(),
            others: HashMap::new(),
        }
    }

    /// Makes us the parent of orphans, so that none can be missed. Call it before the program starts.
    pub fn adopt_orphans(&mut self) {
        if rustix::process::set_child_subreaper(Some(rustix::process::getpid())).is_ok() {
            let child = |pid| {
                let stat = stat(pid).filter(|stat| parent(stat) == process::id())?;
                Some((pid, stat.starttime))
            };
            self.earlier_children = Some(processes().into_keys().filter_map(child).collect());
        }
    }

    pub fn add_program(&mut self, pid: u32) {
        self.members
            .extend(stat(pid).map(|stat| (pid, stat.starttime)));
    }

    /// The members that have not exited, oldest first. Any other process is read only once.
    pub fn living(&mut self) -> Vec<u32> {
        let listed = processes();
        self.others
            .retain(|pid, inode| listed.get(pid) == Some(inode));
        let mut stats: Vec<_> = (listed.keys())
            .filter(|pid| !self.others.contains_key(pid))
            .filter_map(|&pid| Some((pid, stat(pid)?)))
            .collect();
        // Parents come before their children, unless the ids wrapped within one tick of the clock.
        stats.sort_by_key(|(pid, stat)| (stat.starttime, *pid));
        let before = std::mem::take(&mut self.members);
        let mut living = Vec::new();
        for (pid, stat) in stats {
            let is_known = before.get(&pid) == Some(&stat.starttime);
            match is_known
                .then_some(true)
                .or_else(|| self.belongs(pid, &stat))
            {
                Some(true) => {
                    self.members.insert(pid, stat.starttime);
                    // A main thread that has exited is a zombie while the others run.
                    if stat.state != 'Z' || stat.num_threads > 1 {
                        living.push(pid);
                    }
                }
                Some(false) => _ = self.others.insert(pid, listed[&pid]),
                None => {}
            }
        }
        living
    }

    /// `None` if that cannot be told yet.
    fn belongs(&self, pid: u32, stat: &Stat) -> Option<bool> {
        let parent = parent(stat);
        if self.members.contains_key(&parent) {
            return Some(true);
        }
        if let Some(earlier) = self.earlier_children.as_ref() {
            return match parent == process::id() {
                true => Some(!earlier.contains(&(pid, stat.starttime))),
                false => self.is_other(parent).then_some(false),
            };
        }
        if may_be_our_orphan(stat) {
            return self.has_mark(pid);
        }
        self.is_other(parent).then_some(false)
    }

    fn is_other(&self, pid: u32) -> bool {
        pid == 0 || self.others.contains_key(&pid)
    }

    /// `None` in the middle of an `exec`, when there is no environment.
    fn has_mark(&self, pid: u32) -> Option<bool> {
        let Ok(environment) = fs::read(format!("/proc/{pid}/environ")) else {
            return Some(false);
        };
        let mut entries = environment.split(|&byte| byte == 0);
        (!environment.is_empty()).then(|| entries.any(|entry| entry == self.mark))
    }
}

/// Whether a process is younger than we are, and its parent one that our orphans could be given to.
fn may_be_our_orphan(process: &Stat) -> bool {
    static LINEAGE: LazyLock<Vec<Stat>> = LazyLock::new(|| {
        iter::successors(stat(process::id()), |child| stat(parent(child))).collect()
    });
    let is_younger = LINEAGE
        .first()
        .is_some_and(|us| us.starttime <= process.starttime);
    is_younger && LINEAGE.iter().any(|it| it.pid == process.ppid)
}
