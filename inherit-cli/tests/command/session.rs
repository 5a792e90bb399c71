//! Talking to a running command through a terminal of its own.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus};
use std::ptr::{null, null_mut};
use std::thread;
use std::time::{Duration, Instant};

use crate::support::Scratch;

const TIME_LIMIT: Duration = Duration::from_secs(60);

pub struct Session {
    leader: Child,
    terminal: File,
    /// All that the terminal has shown so far.
    pub screen: String,
}

/// Waits for `condition`, and says whether it came true in time.
pub fn eventually(mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !condition() {
        if start.elapsed() > TIME_LIMIT {
            return false;
        }
        thread::sleep(Duration::from_millis(5));
    }
    true
}

impl Session {
    /// Runs `command` as the leader of a new session.
    pub fn start(scratch: &Scratch, command: &str) -> Self {
        let (mut outer, mut inner) = (0, 0);
        // SAFETY: `openpty` gives two new descriptors, which the files then own.
        let (terminal, inner) = unsafe {
            let opened = libc::openpty(&mut outer, &mut inner, null_mut(), null(), null());
            assert_eq!(opened, 0);
            libc::fcntl(outer, libc::F_SETFL, libc::O_NONBLOCK);
            (File::from_raw_fd(outer), File::from_raw_fd(inner))
        };
        let mut shell = Command::new("env");
        shell.args(scratch.shell(&format!("exec env TERM=xterm {command}")));
        let descriptor = inner.as_raw_fd();
        // SAFETY: `login_tty` makes only system calls.
        unsafe {
            shell.pre_exec(move || match libc::login_tty(descriptor) {
                0 => Ok(()),
                _ => Err(io::Error::last_os_error()),
            })
        };
        Self {
            leader: shell.spawn().unwrap(),
            terminal,
            screen: String::new(),
        }
    }

    fn read(&mut self) {
        let mut bytes = Vec::new();
        // It always ends in an error: there is nothing more for now, or ever.
        let _ = self.terminal.read_to_end(&mut bytes);
        self.screen += &String::from_utf8_lossy(&bytes);
    }

    #[track_caller]
    pub fn expect(&mut self, text: &str) {
        let shown = eventually(|| {
            self.read();
            self.screen.contains(text)
        });
        assert!(shown, "no {text:?} in:\n{}", self.screen);
    }

    pub fn press(&mut self, keys: &str) {
        self.terminal.write_all(keys.as_bytes()).unwrap();
    }

    pub fn pid(&self) -> u32 {
        self.leader.id()
    }

    pub fn signal(&self, signal: i32) {
        // SAFETY: this touches no memory, and the leader has not been reaped.
        assert_eq!(unsafe { libc::kill(self.pid().cast_signed(), signal) }, 0);
    }

    #[track_caller]
    pub fn finish(&mut self) -> ExitStatus {
        let ended = eventually(|| {
            self.read();
            self.leader.try_wait().unwrap().is_some()
        });
        assert!(ended, "still running:\n{}", self.screen);
        self.read();
        self.leader.wait().unwrap()
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let _ = self.leader.kill();
        let _ = self.leader.wait();
    }
}

/// The state of a process, such as `T` for stopped, or `None` if it is gone.
pub fn state(pid: impl std::fmt::Display) -> Option<char> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    status.rsplit_once(") ")?.1.chars().next()
}
