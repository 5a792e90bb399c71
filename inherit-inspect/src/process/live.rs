//! Reading a process through `/proc`, which does not disturb it.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use procfs_core::process::{MMPermissions, MMapPath, MemoryMap, MemoryMaps, Stat, StatFlags};
use procfs_core::{FromBufRead, FromRead};

use super::memory::Extent;
use super::usage::Usage;
use super::{Call, Live, Mapping, Memory, Registers, Snapshot, State, Thread};
use crate::Error;

/// Handlers for these do not show that a program expects a signal. The last two are glibc's own.
const FAULTS: [i32; 9] = [
    libc::SIGSEGV,
    libc::SIGBUS,
    libc::SIGILL,
    libc::SIGFPE,
    libc::SIGABRT,
    libc::SIGTRAP,
    libc::SIGSYS,
    32,
    33,
];

/// Names and paths need not be UTF-8, and the parsers take nothing else.
pub(super) fn text(path: impl AsRef<Path>) -> io::Result<String> {
    let mut bytes = Vec::with_capacity(2048);
    // Through `take`, this does not first ask for a size that `/proc` does not know.
    File::open(path)?.take(u64::MAX).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// The names in a folder that are numbers, in order.
pub(super) fn numbered(folder: impl AsRef<Path>) -> io::Result<Vec<u32>> {
    let names =
        fs::read_dir(folder)?.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    let mut numbers: Vec<u32> = names.collect();
    numbers.sort_unstable();
    Ok(numbers)
}

pub(super) fn stat(pid: u32) -> Option<Stat> {
    Stat::from_read(text(format!("/proc/{pid}/stat")).ok()?.as_bytes()).ok()
}

/// A `status` file. It is read for each thread at each look, so only the lines asked for are parsed.
pub(crate) struct Status(String);

impl Status {
    pub fn read(folder: &Path) -> io::Result<Self> {
        text(folder.join("status")).map(Self)
    }

    fn field(&self, name: &str) -> Option<&str> {
        (self.0.lines()).find_map(|line| line.strip_prefix(name)?.strip_prefix(":\t"))
    }

    /// Of several numbers, the last.
    pub fn number<N: std::str::FromStr>(&self, name: &str) -> Option<N> {
        self.field(name)?.rsplit('\t').next()?.parse().ok()
    }

    pub fn has_exited(&self) -> bool {
        self.field("State")
            .is_none_or(|state| state.starts_with(['Z', 'X']))
    }
}

/// The process that has the thread `tid`.
pub(crate) fn process_of(tid: u32) -> Result<u32, Error> {
    let folder = PathBuf::from(format!("/proc/{tid}"));
    let status = Status::read(&folder).map_err(|error| Error::of_process(tid, folder, error))?;
    status.number("Tgid").ok_or(Error::Gone(tid))
}

/// The threads that have not exited. There is at least one.
pub(crate) fn threads(pid: u32) -> Result<Vec<Thread>, Error> {
    let threads = threads_if(pid, |_| true)?;
    (!threads.is_empty())
        .then_some(threads)
        .ok_or(Error::Gone(pid))
}

/// Those that have not exited, and that `is_wanted` accepts by their ids.
pub(crate) fn threads_if(
    pid: u32,
    is_wanted: impl FnMut(&u32) -> bool,
) -> Result<Vec<Thread>, Error> {
    let tasks = PathBuf::from(format!("/proc/{pid}/task"));
    let mut threads = Vec::new();
    let tids = numbered(&tasks).map_err(|error| Error::of_process(pid, &tasks, error))?;
    for tid in tids.into_iter().filter(is_wanted) {
        let folder = tasks.join(tid.to_string());
        match thread(tid, &folder).map_err(|error| Error::of_process(pid, &folder, error)) {
            Ok(thread) => threads.extend(thread),
            Err(Error::Gone(_)) => {}
            // The files of a thread that is exiting belong to root.
            Err(Error::Denied(_)) if is_exiting(tid) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(threads)
}

/// How often a thread has been given a processor. While it has none, that is its count of switches.
pub(crate) fn turns(tid: u32) -> Option<u64> {
    let mut bytes = [0; 64];
    let length = File::open(format!("/proc/{tid}/schedstat"))
        .ok()?
        .read(&mut bytes)
        .ok()?;
    let mut numbers = str::from_utf8(&bytes[..length]).ok()?.split_whitespace();
    numbers.nth(2)?.parse().ok()
}

fn is_exiting(tid: u32) -> bool {
    stat(tid).is_none_or(|stat| stat.flags & StatFlags::PF_EXITING.bits() != 0)
}

fn thread(tid: u32, folder: &Path) -> io::Result<Option<Thread>> {
    let status = Status::read(folder)?;
    if status.has_exited() {
        return Ok(None);
    }
    let (state, registers) = read_call(folder)?;
    let is_stopped = status
        .field("State")
        .is_some_and(|it| it.starts_with(['T', 't']));
    let sleeps = status.number("voluntary_ctxt_switches").unwrap_or(0);
    Ok(Some(Thread {
        tid,
        own_tid: status.number("NSpid").unwrap_or(tid),
        name: status
            .field("Name")
            .unwrap_or_default()
            .replace("\\\\", "\\"),
        state: if is_stopped { State::Stopped } else { state },
        sleeps,
        switches: sleeps + status.number("nonvoluntary_ctxt_switches").unwrap_or(0),
        usage: (state == State::Running)
            .then(|| Usage::read(folder))
            .flatten(),
        registers,
    }))
}

/// What the thread is doing, unless it is stopped.
pub(super) fn state_now(tid: u32) -> Option<State> {
    Some(read_call(format!("/proc/{tid}").as_ref()).ok()?.0)
}

fn read_call(folder: &Path) -> io::Result<(State, Registers)> {
    let (mut state, registers) = parse_call(&text(folder.join("syscall"))?);
    if let State::InCall(call) = &mut state
        && call.number == libc::SYS_restart_syscall
    {
        *call = restarted(*call, &text(folder.join("wchan")).unwrap_or_default());
    }
    Ok((state, registers))
}

/// A timed call that a stop has interrupted goes on under another number, with the same arguments.
pub(super) fn restarted(call: Call, kernel_function: &str) -> Call {
    let is_futex = match kernel_function {
        "" | "0" => call.arguments[0] > 4096 && matches!(call.arguments[1] & !0x180, 0 | 9),
        name => name.contains("futex"),
    };
    let number = match kernel_function {
        _ if is_futex => libc::SYS_futex,
        name if name.contains("poll") => libc::SYS_poll,
        _ => libc::SYS_clock_nanosleep,
    };
    Call { number, ..call }
}

/// The line is `running`, or a call's number, its six arguments unless that is -1, and two pointers.
fn parse_call(line: &str) -> (State, Registers) {
    let mut words = line.split_whitespace();
    let number = words.next().and_then(|word| word.parse::<i64>().ok());
    let values: Vec<u64> = words
        .filter_map(|word| u64::from_str_radix(word.strip_prefix("0x")?, 16).ok())
        .collect();
    let mut registers = Registers::default();
    let (Some(number), [arguments @ .., stack, code]) = (number, &values[..]) else {
        return (State::Running, registers);
    };
    (registers.0[Registers::STACK], registers.0[Registers::CODE]) = (Some(*stack), Some(*code));
    let call = arguments
        .try_into()
        .map(|arguments| Call { number, arguments });
    (call.map_or(State::InKernel, State::InCall), registers)
}

pub(crate) fn read(pid: u32) -> Result<Snapshot, Error> {
    let threads = threads(pid)?;
    // The main thread may have exited, and any other may at any moment.
    let mut last = Error::Gone(pid);
    for thread in &threads {
        let folder = PathBuf::from(format!("/proc/{}", thread.tid));
        match open(&folder).map_err(|error| Error::of_process(pid, &folder, error)) {
            Ok((mappings, memory)) if !mappings.is_empty() => {
                check_architecture(pid, &folder)?;
                return Ok(Snapshot {
                    pid,
                    name: name(pid, &folder),
                    live: Some(facts(pid, folder, thread)),
                    threads,
                    mappings,
                    memory,
                });
            }
            Err(error) if !is_exiting(thread.tid) => last = error,
            _ => {}
        }
    }
    if stat(pid).is_some_and(|stat| stat.flags & StatFlags::PF_KTHREAD.bits() != 0) {
        last = Error::Unsupported(format!("process {pid} is a thread of the kernel"));
    }
    Err(last)
}

fn name(pid: u32, folder: &Path) -> String {
    let name = stat(pid).map(|stat| stat.comm).unwrap_or_default();
    // The kernel keeps only the first 15 bytes.
    let program = fs::read_link(folder.join("exe")).unwrap_or_default();
    let whole = program
        .file_name()
        .map(|it| it.to_string_lossy().into_owned());
    whole
        .filter(|whole| name.len() == 15 && whole.starts_with(&name))
        .unwrap_or(name)
}

fn facts(pid: u32, folder: PathBuf, thread: &Thread) -> Live {
    let status = Status::read(&folder).ok();
    let caught = status.and_then(|it| u64::from_str_radix(it.field("SigCgt")?, 16).ok());
    let faults = FAULTS.iter().fold(0, |set, signal| set | 1 << (signal - 1));
    Live {
        catches_signals: caught.is_none_or(|caught| caught & !faults != 0),
        expects_alarm: expects_alarm(&folder, caught.unwrap_or(0) & !faults),
        is_fork: stat(pid).is_some_and(|it| it.flags & StatFlags::PF_FORKNOEXEC.bits() != 0),
        shares_ids: thread.tid == thread.own_tid,
        folder,
    }
}

/// `caught` is the set of signals that have a handler.
fn expects_alarm(folder: &Path, caught: u64) -> bool {
    let catches = |signal: i32| (1..=64).contains(&signal) && caught >> (signal - 1) & 1 != 0;
    let timers = text(folder.join("timers")).unwrap_or_default();
    let sends_caught_signal = |timer: &str| {
        let field = |name| timer.lines().find_map(|line| line.strip_prefix(name));
        // A profiler's timer counts processor time, of which a sleeper has none.
        let runs_in_sleep = !field("ClockID: ")?.starts_with(['-', '2', '3']);
        Some(runs_in_sleep && catches(field("signal: ")?.split('/').next()?.parse().ok()?))
    };
    // Whether `alarm` is set does not show. A shell that cleans up catches every fatal signal alike.
    catches(libc::SIGALRM) && !(catches(libc::SIGVTALRM) && catches(libc::SIGXCPU))
        || (timers.split("\nID: ")).any(|timer| sends_caught_signal(timer) == Some(true))
}

fn check_architecture(pid: u32, folder: &Path) -> Result<(), Error> {
    let mut header = [0; 20];
    let read = File::open(folder.join("exe")).and_then(|file| file.read_exact_at(&mut header, 0));
    let machine = u16::from_le_bytes([header[18], header[19]]);
    if read.is_ok() && (header[4], machine) != (object::elf::ELFCLASS64, object::elf::EM_X86_64) {
        return Err(Error::Unsupported(format!(
            "process {pid} is not an x86-64 program"
        )));
    }
    Ok(())
}

pub(crate) fn open(folder: &Path) -> io::Result<(Vec<Mapping>, Memory)> {
    let everything = Extent {
        range: 0..i64::MAX as u64,
        file: Rc::new(File::open(folder.join("mem"))?),
        offset: 0,
    };
    let maps = MemoryMaps::from_buf_read(text(folder.join("maps"))?.as_bytes())
        .map_err(io::Error::other)?;
    let mappings = maps.iter().map(|map| Mapping {
        range: map.address.0..map.address.1,
        offset: map.offset,
        is_shared: map.perms.contains(MMPermissions::SHARED),
        file: file(folder, map),
    });
    Ok((mappings.collect(), Memory::new(vec![everything])))
}

/// A file is read through the process's own root, or else through the kernel's link to the mapping.
fn file(folder: &Path, map: &MemoryMap) -> Option<(String, PathBuf)> {
    let MMapPath::Path(path) = &map.pathname else {
        return None;
    };
    let listed = path.to_str()?;
    let name = listed.strip_suffix(" (deleted)").unwrap_or(listed);
    let in_root = folder.join("root").join(name.trim_start_matches('/'));
    // Only the start of a file is ever opened.
    if map.offset != 0 || name == listed && in_root.exists() {
        return Some((name.to_owned(), in_root));
    }
    let (program, (start, end)) = (folder.join("exe"), map.address);
    let found = match fs::read_link(&program) {
        Ok(target) if target.to_string_lossy() == listed => program,
        // Seen from outside, the paths of a process after `chroot` start at our own root.
        _ if name == listed && path.exists() => path.clone(),
        _ => folder.join(format!("map_files/{start:x}-{end:x}")),
    };
    Some((name.to_owned(), found))
}
