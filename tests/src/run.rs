//! Running a program under a watchdog.

use std::ffi::OsStr;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use tempfile::NamedTempFile;

use crate::{Stats, library};

const TIME_LIMIT: Duration = Duration::from_secs(120);
const POLL: Duration = Duration::from_millis(5);

/// A program to run, in a process group of its own and with no inherited `INHERIT_*` variable.
pub struct Run {
    command: Command,
    expects_hang: bool,
}

/// How a run ended.
#[derive(Debug, PartialEq, Eq)]
pub enum Ending {
    /// By itself.
    Exited(ExitStatus),
    /// Every thread was in an untimed futex wait. Only after [`Run::expect_hang`].
    Hung,
    /// The watchdog ended it.
    TimedOut,
}

/// What a run did.
#[derive(Debug)]
pub struct Outcome {
    /// The process id.
    pub pid: u32,
    /// How it ended.
    pub ending: Ending,
    /// Its standard output.
    pub stdout: String,
    /// Its standard error.
    pub stderr: String,
}

impl Run {
    /// Prepares to run `program` on plain glibc.
    pub fn new(program: impl AsRef<OsStr>) -> Self {
        let mut command = Command::new(program);
        for (name, _) in env::vars_os() {
            if name.as_encoded_bytes().starts_with(b"INHERIT_") {
                command.env_remove(name);
            }
        }
        command.stdin(Stdio::null()).process_group(0);
        Self {
            command,
            expects_hang: false,
        }
    }

    /// Adds an argument.
    pub fn arg(mut self, argument: impl AsRef<OsStr>) -> Self {
        self.command.arg(argument);
        self
    }

    /// Sets a variable.
    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    /// Runs it under `libinherit.so`.
    pub fn preload(self) -> Self {
        self.env("LD_PRELOAD", library("libinherit.so"))
    }

    /// Ends the run as soon as no thread of the process can wake another.
    pub fn expect_hang(mut self) -> Self {
        self.expects_hang = true;
        self
    }

    /// Runs it to its end.
    pub fn finish(mut self) -> Outcome {
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        self.command.stdout(stdout.as_file().try_clone().unwrap());
        self.command.stderr(stderr.as_file().try_clone().unwrap());
        let mut child = self.command.spawn().unwrap();
        let ending = self.watch(&mut child);
        if !matches!(ending, Ending::Exited(status) if status.success()) {
            // SAFETY: this touches no memory, and the group is the one made for the child.
            unsafe { libc::killpg(child.id().cast_signed(), libc::SIGKILL) };
        }
        child.wait().unwrap();
        let text = |file| String::from_utf8_lossy(&fs::read(file).unwrap()).into_owned();
        Outcome {
            pid: child.id(),
            ending,
            stdout: text(stdout),
            stderr: text(stderr),
        }
    }

    fn watch(&self, child: &mut Child) -> Ending {
        let start = Instant::now();
        let mut before = None;
        while start.elapsed() < TIME_LIMIT {
            if let Some(status) = child.try_wait().unwrap() {
                return Ending::Exited(status);
            }
            let now = self.expects_hang.then(|| sleepers(child.id())).flatten();
            if now.is_some() && now == before {
                return Ending::Hung;
            }
            before = now;
            thread::sleep(POLL);
        }
        Ending::TimedOut
    }
}

/// Each thread's counts of context switches, if all are in untimed futex waits.
fn sleepers(pid: u32) -> Option<Vec<String>> {
    let mut switches = Vec::new();
    for task in fs::read_dir(format!("/proc/{pid}/task")).ok()? {
        let task = task.ok()?.path();
        let call = fs::read_to_string(task.join("syscall")).ok()?;
        let mut words = call.split(' ');
        if words.next()?.parse() != Ok(libc::SYS_futex) || words.nth(3)? != "0x0" {
            return None;
        }
        let status = fs::read_to_string(task.join("status")).ok()?;
        let counts = status.lines().filter(|line| line.contains("ctxt_switches"));
        switches.extend(counts.map(str::to_owned));
    }
    Some(switches)
}

impl Outcome {
    /// The exit code, if the program exited.
    pub fn code(&self) -> Option<i32> {
        match self.ending {
            Ending::Exited(status) => status.code(),
            Ending::Hung | Ending::TimedOut => None,
        }
    }

    /// Panics unless the program exited with 0.
    #[track_caller]
    pub fn succeeded(self) -> Self {
        let (ending, stdout, stderr) = (&self.ending, &self.stdout, &self.stderr);
        assert!(self.code() == Some(0), "{ending:?}\n{stdout}{stderr}");
        self
    }

    /// The summary of the process itself, as opposed to its children.
    pub fn stats(&self) -> Option<Stats> {
        let mut summaries = self.stderr.lines().filter_map(Stats::parse);
        summaries.find(|stats| stats["pid"] == u64::from(self.pid))
    }

    /// The notices of deadlocks.
    pub fn notices(&self) -> Vec<&str> {
        let is_notice = |line: &&str| line.starts_with("inherit: deadlock of ");
        self.stderr.lines().filter(is_notice).collect()
    }
}
