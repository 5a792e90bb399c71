//! Running a real program under the scheduler, through its fork server.

mod board;
mod streams;
mod watch;

use std::ffi::{OsStr, OsString};
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsRawFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus};
use std::time::Duration;
use std::{env, fs};

use inherit_trace::{DESCRIPTORS, Halt, Thread};
use rustix::io::{FdFlags, fcntl_setfd};
use rustix::process::{Pid, Resource, Rlimit, Signal, kill_process, kill_process_group, setrlimit};

use self::board::{Glance, SharedBoard};
use self::streams::Streams;
use self::watch::{TICK, Task, Watch};
use crate::{Ending, Order, Program, Run, RunError, Stray};

/// How long a program may take to load.
const LOADING: Duration = Duration::from_secs(20);

/// What to run.
#[derive(Clone, Debug)]
pub struct Launch {
    /// The scheduler.
    pub library: PathBuf,
    /// The program, which is looked up in `PATH`.
    pub program: OsString,
    /// Its arguments.
    pub arguments: Vec<OsString>,
    /// The standard input of every run. Without one it is empty.
    pub input: Option<PathBuf>,
    /// How long a thread may compute between two calls that the scheduler sees.
    pub patience: Duration,
}

/// A loaded program. Dropping it ends its processes, and so does the end of the thread that made it.
pub struct Runner {
    child: Child,
    socket: UnixStream,
    board: SharedBoard,
    streams: Streams,
    patience: Duration,
    /// Whether a run was left stopped, so that its status has yet to come.
    is_stopped: bool,
    maps: String,
}

impl Runner {
    /// Loads the program, up to the start of the scheduler.
    pub fn start(launch: Launch) -> Result<Self, RunError> {
        let streams = Streams::new(launch.input.as_deref()).map_err(RunError::Start)?;
        let (board, (socket, theirs)) = (SharedBoard::new()?, UnixStream::pair()?);
        let mut command = command(
            &launch,
            [board.descriptor().as_raw_fd(), theirs.as_raw_fd()],
        );
        streams.attach(&mut command)?;
        let child = command.spawn().map_err(RunError::Start)?;
        drop(theirs);
        let mut runner = Self {
            child,
            socket,
            board,
            streams,
            patience: launch.patience,
            is_stopped: false,
            maps: String::new(),
        };
        runner.socket.set_read_timeout(Some(LOADING))?;
        if !matches!(runner.status(), Ok(Some(_))) {
            return Err(RunError::NotControlled(runner.streams.last_errors()?));
        }
        runner.socket.set_read_timeout(Some(TICK))?;
        runner.maps = maps_of(runner.board.server());
        Ok(runner)
    }

    /// The text of `/proc/PID/maps` of the fork server, which every run starts from.
    pub fn maps(&self) -> &str {
        &self.maps
    }

    /// Waits until the run that was left stopped has gone.
    pub fn wait_for_stopped(&mut self) -> Result<(), RunError> {
        while self.is_stopped {
            self.is_stopped = self.status()?.is_none();
        }
        Ok(())
    }

    /// `None` if the server has nothing to say yet.
    fn status(&mut self) -> io::Result<Option<ExitStatus>> {
        let mut bytes = [0; size_of::<i32>()];
        match self.socket.read_exact(&mut bytes) {
            Ok(()) => Ok(Some(ExitStatus::from_raw(i32::from_ne_bytes(bytes)))),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                Err(io::Error::other("its fork server has gone"))
            }
            Err(error) => Err(error),
        }
    }

    /// Ends the run and whatever it has started.
    fn kill(&self, has_ended: bool) {
        if let Some(process) = Pid::from_raw(self.board.glance().process.max(0)) {
            let _ = kill_process_group(process, Signal::KILL);
            if !has_ended {
                // It may have left its group.
                let _ = kill_process(process, Signal::KILL);
            }
        }
    }

    fn await_ending(&mut self, order: &Order) -> io::Result<Ending> {
        let mut watch = Watch::new(self.patience);
        let mut strayed = None;
        loop {
            let status = self.status()?;
            let glance = self.board.glance();
            if let Some(status) = status {
                self.kill(true);
                let ended = status.code().map_or(
                    Ending::Signalled(status.signal().unwrap_or(0)),
                    Ending::Exited,
                );
                return Ok(told(glance).or(strayed).unwrap_or(ended));
            }
            let is_stopped = || {
                Task::of(glance)
                    .state()
                    .is_some_and(|(state, _)| state == 'T')
            };
            if let Some(ending) = told(glance).filter(|_| order.setup.stop_at_flaw && is_stopped())
            {
                self.is_stopped = true;
                return Ok(ending);
            }
            let stray = watch
                .check(glance)
                .or_else(|| self.streams.overflow().then_some(Stray::Spinning));
            if let Some(stray) = stray {
                strayed.get_or_insert(Ending::Strayed(glance.running as Thread, stray));
                self.kill(false);
            }
        }
    }
}

impl Program for Runner {
    fn run(&mut self, order: &Order) -> Result<Run, RunError> {
        if self.is_stopped {
            self.kill(false);
            self.wait_for_stopped()?;
        }
        self.board.prepare(order);
        self.streams.reset()?;
        self.socket.write_all(&[0])?;
        let ending = self.await_ending(order)?;
        let mut run = self.board.read(ending);
        self.streams.collect(&mut run)?;
        run.stopped = self
            .is_stopped
            .then(|| self.board.glance().process.cast_unsigned());
        Ok(run)
    }
}

impl Drop for Runner {
    fn drop(&mut self) {
        if self.is_stopped {
            self.kill(false);
        }
        let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
        let _ = self.child.wait();
    }
}

/// The ending that the scheduler has put on the board, if any.
fn told(glance: Glance) -> Option<Ending> {
    let halt = Halt::ALL
        .into_iter()
        .find(|&halt| halt as u32 == glance.halt);
    halt.map(Ending::Halted).or(match glance.stopped_at {
        0 => None,
        signal @ 1.. => Some(Ending::Signalled(signal)),
        status => Some(Ending::Exited(status.saturating_neg())),
    })
}

fn maps_of(process: i32) -> String {
    String::from_utf8_lossy(&fs::read(format!("/proc/{process}/maps")).unwrap_or_default())
        .into_owned()
}

fn command(launch: &Launch, descriptors: [i32; 2]) -> Command {
    let mut preload = launch.library.clone().into_os_string();
    if let Some(others) = env::var_os("LD_PRELOAD").filter(|others| !others.is_empty()) {
        preload.extend([OsStr::new(":"), &others]);
    }
    let mut command = Command::new(&launch.program);
    command
        .args(&launch.arguments)
        .env("LD_PRELOAD", preload)
        // Otherwise every run would bind the same symbols again.
        .env("LD_BIND_NOW", "1")
        .env(
            OsStr::from_bytes(DESCRIPTORS.to_bytes()),
            format!("{},{}", descriptors[0], descriptors[1]),
        )
        .process_group(0);
    let prepare = move || {
        for descriptor in descriptors {
            // SAFETY: the caller keeps both open until the child is spawned.
            let descriptor = unsafe { BorrowedFd::borrow_raw(descriptor) };
            fcntl_setfd(descriptor, FdFlags::empty())?;
        }
        rustix::process::set_parent_process_death_signal(Some(Signal::KILL))?;
        // Crashes are expected, and must not litter the folder.
        setrlimit(
            Resource::Core,
            Rlimit {
                current: Some(0),
                maximum: Some(0),
            },
        )?;
        // The same addresses make a replay more like the run that it repeats. A sandbox may refuse.
        // SAFETY: this only sets a flag of the process.
        unsafe { libc::personality(libc::ADDR_NO_RANDOMIZE as _) };
        Ok(())
    };
    // SAFETY: the closure only makes system calls.
    unsafe { command.pre_exec(prepare) };
    command
}
