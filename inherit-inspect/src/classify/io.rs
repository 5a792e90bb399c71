//! Waits in any system call but `futex`: pipes, children, other input and output, signals and sleeps.

#![allow(non_upper_case_globals, reason = "libc names the system calls so")]

use std::fs;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use inherit_report::printable;
use libc::*;

use super::Subject;
use crate::process::Call;
use crate::process::system::{Descriptor, Listed};
use crate::wait::{Kind, Need, Party, Timing, Wait};

const READS: [i64; 3] = [SYS_read, SYS_readv, SYS_splice];
const WRITES: [i64; 3] = [SYS_write, SYS_writev, SYS_vmsplice];
const SPAWNS: [i64; 3] = [SYS_vfork, SYS_clone, SYS_clone3];
/// More descriptors than these are a server's, and not a parent's that collects its child's output.
const MOST_POLLED: u64 = 8;

/// The other calls whose first argument is a descriptor, and what they wait to do with it.
const ON_DESCRIPTOR: &[(&[i64], &str)] = &[
    (
        &[
            SYS_read,
            SYS_readv,
            SYS_splice,
            SYS_pread64,
            SYS_preadv,
            SYS_recvfrom,
            SYS_recvmsg,
            SYS_recvmmsg,
        ],
        "input from",
    ),
    (
        &[
            SYS_write,
            SYS_writev,
            SYS_pwrite64,
            SYS_pwritev,
            SYS_sendto,
            SYS_sendmsg,
            SYS_sendmmsg,
            SYS_sendfile,
            SYS_fsync,
            SYS_fdatasync,
        ],
        "output to",
    ),
    (&[SYS_accept, SYS_accept4, SYS_connect], "a connection on"),
    (
        &[
            SYS_epoll_wait,
            SYS_epoll_pwait,
            SYS_epoll_pwait2,
            SYS_io_uring_enter,
        ],
        "events from",
    ),
    (&[SYS_ioctl], "an ioctl on"),
];

/// Whether a thread in `call` may be waiting for ever for a pipe or a child. It asks for no memory.
pub(crate) fn may_await_peer(call: Call, descriptor: impl FnOnce(u64) -> Option<PathBuf>) -> bool {
    let [first, count, timeout, ..] = call.arguments;
    match call.number {
        SYS_wait4 | SYS_waitid | SYS_vfork => true,
        SYS_poll => count <= MOST_POLLED && (timeout as i32) < 0,
        SYS_ppoll => count <= MOST_POLLED && timeout == 0,
        number if READS.contains(&number) || WRITES.contains(&number) => {
            descriptor(first).is_some_and(|name| is_anonymous_pipe(&name))
        }
        _ => false,
    }
}

fn is_anonymous_pipe(name: &Path) -> bool {
    name.as_os_str().as_encoded_bytes().starts_with(b"pipe:[")
}

impl Subject<'_> {
    pub(super) fn in_call(&mut self, call: Call) -> Wait {
        let [first, second, third, ..] = call.arguments;
        let with_peer = match call.number {
            // Nothing says which of the two it is waiting for.
            SYS_splice => self.on_pipes(&[(first, false), (third, true)]),
            number if READS.contains(&number) => self.on_pipes(&[(first, false)]),
            number if WRITES.contains(&number) => self.on_pipes(&[(first, true)]),
            SYS_poll | SYS_ppoll if may_await_peer(call, |_| None) => self
                .polled(first, second)
                .and_then(|ends| self.on_pipes(&ends)),
            SYS_wait4 => Some(self.on_children(first as i32)),
            SYS_waitid => Some(self.on_children(match first as u32 {
                P_PID => second as i32,
                P_PGID => (second as i32).wrapping_neg(),
                _ => -1,
            })),
            number if SPAWNS.contains(&number) => Some(self.on_children(-1)),
            SYS_flock | SYS_fcntl => self.on_file_lock(call),
            _ => None,
        };
        let io = |name: String| Wait {
            name: Some(name),
            ..Wait::of(Kind::Io)
        };
        with_peer.unwrap_or_else(|| match call.number {
            SYS_nanosleep | SYS_clock_nanosleep => Wait::of(Kind::Sleep),
            SYS_select | SYS_pselect6 if first == 0 => Wait::of(Kind::Sleep),
            SYS_poll | SYS_ppoll if second == 0 => Wait::of(Kind::Sleep),
            SYS_select | SYS_pselect6 | SYS_poll | SYS_ppoll => {
                io("events on its descriptors".into())
            }
            SYS_pause | SYS_rt_sigsuspend | SYS_rt_sigtimedwait => Wait::of(Kind::Signal),
            SYS_sched_yield => Wait::of(Kind::Running),
            SYS_semop | SYS_semtimedop => Wait {
                name: Some(format!("{first} of System V")),
                ..Wait::of(Kind::Semaphore)
            },
            SYS_open | SYS_openat => io(format!(
                "the opening of {}",
                self.string(if call.number == SYS_open {
                    first
                } else {
                    second
                })
            )),
            number => match ON_DESCRIPTOR.iter().find(|it| it.0.contains(&number)) {
                Some((_, what)) => io(format!("{what} {}", self.describe_descriptor(first))),
                None => Wait {
                    name: Some(format!("system call {number}")),
                    ..Wait::of(Kind::Kernel)
                },
            },
        })
    }

    fn string(&self, start: u64) -> String {
        let bytes = (start..)
            .take(PATH_MAX as usize)
            .map_while(|at| self.memory().bytes::<1>(at));
        let bytes: Vec<u8> = bytes.flatten().take_while(|&byte| byte != 0).collect();
        printable(&String::from_utf8_lossy(&bytes))
    }

    /// The link in `/proc` to a descriptor.
    pub(super) fn link(&self, descriptor: u64) -> Option<PathBuf> {
        Some(
            self.snapshot
                .live
                .as_ref()?
                .folder
                .join(format!("fd/{}", descriptor as u32)),
        )
    }

    pub(super) fn descriptor(&self, number: u64) -> Descriptor {
        Descriptor {
            pid: self.snapshot.pid,
            tid: self.thread.tid,
            number: number as u32,
        }
    }

    pub(super) fn describe_descriptor(&self, descriptor: u64) -> String {
        let number = descriptor as u32;
        match self
            .link(descriptor)
            .and_then(|link| fs::read_link(link).ok())
        {
            Some(name) => format!(
                "{} (descriptor {number})",
                printable(&name.to_string_lossy())
            ),
            None => format!("descriptor {number}"),
        }
    }

    /// Each descriptor of a `pollfd` array, and whether it is to be written.
    fn polled(&self, array: u64, count: u64) -> Option<Vec<(u64, bool)>> {
        let entries = (0..count as i64).map(|index| self.memory().u64(array, 8 * index));
        let entries: Vec<u64> = entries.collect::<Option<_>>()?;
        let used = entries.into_iter().filter(|&entry| entry as i32 >= 0);
        Some(
            used.map(|entry| (entry, (entry >> 32) as i16 & POLLOUT != 0))
                .collect(),
        )
    }

    /// A wait for any of `ends`, if all are pipes. Any process that has one's other end can end it.
    fn on_pipes(&self, ends: &[(u64, bool)]) -> Option<Wait> {
        // The call does not always tell the way: `vmsplice` reads too, and `poll` may ask for nothing.
        let with_true_way = |&(number, writes): &(u64, bool)| match self.descriptor(number).access()
        {
            Some(O_RDONLY) => (number, false),
            Some(O_WRONLY) => (number, true),
            _ => (number, writes),
        };
        let live = self.snapshot.live.as_ref()?;
        let ends: Vec<_> = ends.iter().map(with_true_way).collect();
        let &(first, writes) = ends.first()?;
        let (mut peers, mut guess, mut is_known) = (Vec::new(), None, true);
        for &(descriptor, writes) in &ends {
            let link = self.link(descriptor)?;
            let name = fs::read_link(&link).ok()?;
            if !is_anonymous_pipe(&name) {
                // A file that is read may be on a dead mount, and asking about it would block us too.
                let sleeps_in_pipe = fs::read_to_string(format!("/proc/{}/wchan", self.thread.tid))
                    .is_ok_and(|it| it.contains("pipe") || it.contains("poll"));
                (sleeps_in_pipe && fs::metadata(&link).ok()?.file_type().is_fifo()).then_some(())?;
                guess = Some("any other process may yet open this FIFO");
            }
            let same_way = if writes { O_WRONLY } else { O_RDONLY };
            let others = self
                .system
                .descriptors(&name)
                .iter()
                .filter(|it| it.access().is_some_and(|way| way != same_way));
            let before = peers.len();
            peers.extend(others.map(|it| it.pid));
            is_known &= peers.len() > before;
        }
        peers.sort_unstable();
        peers.dedup();
        let own = self.snapshot.pid;
        if live.catches_signals && peers == [own] && !ends.iter().all(|end| end.1) {
            guess = Some("a signal handler may yet write to it");
        }
        if self.system.hides_kin_of(&[&peers[..], &[own]].concat()) {
            guess = Some("a process that we may not read could have the pipe too");
        }
        let any_of = peers.into_iter().map(Party::Process).collect();
        Some(Wait {
            name: Some(self.describe_descriptor(first)),
            timing: Timing::Forever,
            needs: Vec::from_iter(is_known.then_some(Need { any_of, guess })),
            ..Wait::of(if writes {
                Kind::PipeWrite
            } else {
                Kind::PipeRead
            })
        })
    }

    /// `which` is as for `waitpid`.
    fn on_children(&self, which: i32) -> Wait {
        let (pid, mut wait) = (self.snapshot.pid, Wait::of(Kind::Child));
        let Some(live) = &self.snapshot.live else {
            wait.name = (which > 0).then(|| which.to_string());
            return wait;
        };
        let id = self
            .system
            .thread(&live.folder, live.shares_ids, which.unsigned_abs())
            .map(|found| found.0);
        let is_awaited = |child: &&Listed| match which {
            1.. => Some(child.pid) == id,
            // A group whose leader has gone cannot be told in another namespace. Any child stands for it.
            ..-1 if live.shares_ids => child.group == which.unsigned_abs(),
            _ => true,
        };
        let children = self
            .system
            .processes()
            .iter()
            .filter(|child| child.parent == pid);
        let any_of: Vec<_> = children
            .filter(is_awaited)
            .map(|child| Party::Process(child.pid))
            .collect();
        wait.timing = Timing::Forever;
        wait.needs.extend((!any_of.is_empty()).then_some(Need {
            any_of,
            guess: None,
        }));
        wait
    }
}
