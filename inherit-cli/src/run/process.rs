//! Standing in for the program: its signals come to us, and we end as it did.

use std::ffi::c_int;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::process::{CommandExt, ExitStatusExt, parent_id};
use std::process::{self, Child, Command, ExitCode, ExitStatus};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{io, iter, mem, ptr, thread};

use super::clock;

/// How long after the program's end a signal is still taken to have been meant for it.
const GRACE: Duration = Duration::from_secs(1);
/// How soon to look again for exits that a stop may have hidden.
const RETRY: Duration = Duration::from_millis(10);

/// Job control stops and continues the whole process group, and we must stop with it for the shell
/// to notice. The faults are our own.
const NOT_FORWARDED: [c_int; 8] = [
    libc::SIGTSTP,
    libc::SIGTTIN,
    libc::SIGTTOU,
    libc::SIGCONT,
    libc::SIGSEGV,
    libc::SIGBUS,
    libc::SIGILL,
    libc::SIGFPE,
];

static STARTED_IGNORING_SIGPIPE: AtomicBool = AtomicBool::new(false);

/// Runs before Rust's runtime, which ignores `SIGPIPE` and forgets what it found.
#[used]
#[unsafe(link_section = ".init_array")]
static NOTE_SIGPIPE: extern "C" fn() = {
    extern "C" fn note() {
        STARTED_IGNORING_SIGPIPE.store(set_ignored(libc::SIGPIPE, true), Ordering::Relaxed);
    }
    note
};

/// The signals that we wait for, and the state in which the program should find them.
#[derive(Clone, Copy)]
pub struct Signals {
    awaited: libc::sigset_t,
    first_mask: libc::sigset_t,
    started_ignoring_sigchld: bool,
}

impl Signals {
    /// Holds signals back, in this thread and those that it starts, until they can be forwarded.
    pub fn block() -> Self {
        // SAFETY: a zeroed set is valid, and the calls write only to the two sets.
        unsafe {
            let (mut awaited, mut first_mask) = (mem::zeroed(), mem::zeroed());
            libc::sigfillset(&mut awaited);
            for signal in NOT_FORWARDED {
                libc::sigdelset(&mut awaited, signal);
            }
            libc::pthread_sigmask(libc::SIG_BLOCK, &awaited, &mut first_mask);
            Self {
                awaited,
                first_mask,
                // While it is ignored, the kernel throws exit statuses away.
                started_ignoring_sigchld: set_ignored(libc::SIGCHLD, false),
            }
        }
    }

    /// Starts the program with the signal state that we were given, and leaves it stdin and stdout.
    pub fn spawn(self, mut command: Command) -> io::Result<Child> {
        let supervisor = process::id();
        let restore = move || {
            let ignores_sigpipe = STARTED_IGNORING_SIGPIPE.load(Ordering::Relaxed);
            set_ignored(libc::SIGPIPE, ignores_sigpipe);
            set_ignored(libc::SIGCHLD, self.started_ignoring_sigchld);
            // SAFETY: the mask is valid, and nothing else is read or written.
            unsafe {
                libc::pthread_sigmask(libc::SIG_SETMASK, &self.first_mask, ptr::null_mut());
                // The one way to pass on a `SIGKILL`.
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL as libc::c_ulong);
            }
            if parent_id() == supervisor {
                Ok(())
            } else {
                Err(io::Error::from_raw_os_error(libc::ESRCH))
            }
        };
        // SAFETY: `restore` makes only async-signal-safe calls.
        let child = unsafe { command.pre_exec(restore) }.spawn()?;
        close_stdin_and_stdout();
        Ok(child)
    }

    /// Gives `None` if the program outlasts `limit`. Before it passes on `SIGINT` or `SIGTERM`, it calls
    /// `interrupted`, which learns whether the signal has reached the program by another way.
    pub fn forward_until_exit(
        self,
        child: Child,
        limit: Option<Duration>,
        interrupted: impl Fn(bool),
    ) -> io::Result<Option<ExitStatus>> {
        let program = child.id().cast_signed();
        let end = limit.map(|limit| clock::now() + limit);
        loop {
            let children = reap(child.id())?;
            if let Some(status) = children.program {
                // The program may have died of a signal to the whole group before we looked.
                if !status.success() {
                    iter::from_fn(|| self.next(Some(Duration::ZERO)))
                        .find(|info| is_interrupt(program, info))
                        .inspect(|_| interrupted(true));
                }
                return Ok(Some(status));
            }
            let left = end.map(|end| end.saturating_sub(clock::now()));
            if left == Some(Duration::ZERO) {
                return Ok(None);
            }
            let retry = children.may_hide_exits.then_some(RETRY);
            let Some(info) = self.next(left.into_iter().chain(retry).min()) else {
                continue;
            };
            let is_news = is_news_to(program, &info);
            if is_interrupt(program, &info) {
                interrupted(!is_news);
            }
            if is_news {
                // SAFETY: the child has not been reaped, so the id is still its own.
                unsafe { libc::kill(program, info.si_signo) };
            }
        }
    }

    /// Takes a signal, unless none comes within `limit`.
    fn next(&self, limit: Option<Duration>) -> Option<libc::siginfo_t> {
        let limit = limit.map(|limit| libc::timespec {
            tv_sec: limit.as_secs().cast_signed(),
            tv_nsec: limit.subsec_nanos().into(),
        });
        let limit = limit.as_ref().map_or(ptr::null(), ptr::from_ref);
        // SAFETY: a zeroed `siginfo_t` is valid, and is all that the call writes.
        unsafe {
            let mut info = mem::zeroed();
            (libc::sigtimedwait(&self.awaited, &mut info, limit) > 0).then_some(info)
        }
    }

    /// Lets signals end us again, in case the last reports are stuck behind a full pipe.
    pub fn release_soon(self) {
        // Without the thread we are only harder to interrupt.
        let _ = thread::Builder::new().spawn(move || {
            thread::sleep(GRACE);
            // SAFETY: the sets and the zero timeout are valid, and nothing is written.
            unsafe {
                while libc::sigtimedwait(&self.awaited, ptr::null_mut(), &mem::zeroed()) > 0 {}
                libc::pthread_sigmask(libc::SIG_SETMASK, &self.first_mask, ptr::null_mut());
            }
            loop {
                thread::park();
            }
        });
    }
}

/// What became of our children.
pub struct Children {
    program: Option<ExitStatus>,
    /// An inspection has stopped one, and the kernel tells of no other until that is over.
    may_hide_exits: bool,
}

/// Reaps the children that have exited: the program, and the orphans that we have adopted.
///
/// The kernel shows any wait the stops that an inspection causes, and taking one from it could lose the
/// program a signal. So this looks first.
pub fn reap(program: u32) -> io::Result<Children> {
    let mut children = Children {
        program: None,
        may_hide_exits: false,
    };
    loop {
        // SAFETY: a zeroed `siginfo_t` is valid, and is all that the call writes.
        let (pid, code) = unsafe {
            let mut info: libc::siginfo_t = mem::zeroed();
            let flags = libc::WEXITED | libc::WNOHANG | libc::WNOWAIT | libc::__WNOTHREAD;
            if libc::waitid(libc::P_ALL, 0, &mut info, flags) != 0 && children.program.is_none() {
                return Err(io::Error::last_os_error());
            }
            (info.si_pid(), info.si_code)
        };
        if !matches!(code, libc::CLD_EXITED | libc::CLD_KILLED | libc::CLD_DUMPED) {
            children.may_hide_exits = pid != 0;
            return Ok(children);
        }
        let mut status = 0;
        // SAFETY: the call writes only the status.
        let reaped = unsafe { libc::waitpid(pid, &mut status, libc::WNOHANG) };
        if reaped == program.cast_signed() {
            children.program = Some(ExitStatus::from_raw(status));
        }
    }
}

/// Whether the signal is a user's or a supervisor's request to stop.
fn is_interrupt(program: libc::pid_t, info: &libc::siginfo_t) -> bool {
    // SAFETY: the field is an integer, and zero in a terminal's signal.
    matches!(info.si_signo, libc::SIGINT | libc::SIGTERM) && unsafe { info.si_pid() } != program
}

/// Whether the signal was meant for the program, and did not reach it by another way.
fn is_news_to(program: libc::pid_t, info: &libc::siginfo_t) -> bool {
    // SAFETY: the calls touch no memory, and these codes have a sender.
    unsafe {
        match (info.si_signo, info.si_code) {
            (libc::SIGCHLD, _) => false,
            (_, libc::SI_USER | libc::SI_QUEUE | libc::SI_TKILL) => {
                // Not our own `SIGPIPE`, nor what the program sent to its group or its parent.
                ![libc::getpid(), program].contains(&info.si_pid())
            }
            // A terminal that hangs up tells only the session's leader.
            (libc::SIGHUP, _) if libc::getsid(0) == libc::getpid() => true,
            // Otherwise it tells the whole foreground group.
            (libc::SIGINT | libc::SIGQUIT | libc::SIGWINCH | libc::SIGHUP, _) => {
                libc::getpgid(program) != libc::getpgrp()
            }
            _ => true,
        }
    }
}

/// Ignores a signal or gives it its default action, and says whether it was ignored before.
fn set_ignored(signal: c_int, ignored: bool) -> bool {
    let action = if ignored {
        libc::SIG_IGN
    } else {
        libc::SIG_DFL
    };
    // SAFETY: neither action runs any code.
    unsafe { libc::signal(signal, action) == libc::SIG_IGN }
}

/// Our copies would hide it from the other end of a pipe when the program closes its own.
fn close_stdin_and_stdout() {
    if let Ok(null) = File::open("/dev/null") {
        for descriptor in [libc::STDIN_FILENO, libc::STDOUT_FILENO] {
            // SAFETY: both descriptors stay open, and we do not use them again.
            unsafe { libc::dup2(null.as_raw_fd(), descriptor) };
        }
    }
}

/// Gives the program's exit code, or dies of the signal that it died of.
pub fn end_like(status: ExitStatus) -> ExitCode {
    let Some(signal) = status.signal() else {
        return ExitCode::from(status.code().unwrap_or_default() as u8);
    };
    set_ignored(signal, false);
    // SAFETY: a zeroed set is valid and empty, and is all that the calls write.
    unsafe {
        // A core dump of ours could overwrite the program's.
        libc::prctl(libc::PR_SET_DUMPABLE, 0 as libc::c_ulong);
        let mut only = mem::zeroed();
        libc::sigaddset(&mut only, signal);
        libc::pthread_sigmask(libc::SIG_UNBLOCK, &only, ptr::null_mut());
        libc::raise(signal);
    }
    // A container's first process survives that, and reports it as a shell would.
    ExitCode::from(128 + signal as u8)
}
