//! Why there is no inspection.

use std::path::PathBuf;
use std::{fmt, fs, io};

use inherit_report::printable;

/// Why a process or a core file cannot be inspected.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// There is no such process.
    Gone(u32),
    /// The caller may not read the process.
    Denied(u32),
    /// The process or the file is of a kind that cannot be read, as the sentence says.
    Unsupported(String),
    /// A file cannot be read.
    Io(PathBuf, io::Error),
}

impl Error {
    /// For a failure to read `path`, which is in the folder of process `pid`.
    pub(crate) fn of_process(pid: u32, path: impl Into<PathBuf>, error: io::Error) -> Self {
        match error.raw_os_error() {
            Some(libc::ENOENT | libc::ESRCH) => Self::Gone(pid),
            Some(libc::EACCES | libc::EPERM) => Self::Denied(pid),
            _ => Self::Io(path.into(), error),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Gone(pid) => write!(out, "there is no process {pid}"),
            Self::Denied(pid) => {
                let scope = fs::read_to_string("/proc/sys/kernel/yama/ptrace_scope");
                let scope = scope.as_deref().map_or("not set", str::trim);
                write!(
                    out,
                    "no right to trace process {pid}. Any of these may give it:\n  \
                     - run the command with sudo\n  \
                     - for a process of your own: sudo sysctl kernel.yama.ptrace_scope=0 (it is {scope})\n  \
                     - in a container: add the capability SYS_PTRACE (docker run --cap-add SYS_PTRACE)\n  \
                     - start the program with inherit run --timeout TIME, which needs none of these"
                )
            }
            Self::Unsupported(sentence) => out.write_str(sentence),
            Self::Io(path, error) => {
                write!(
                    out,
                    "cannot read {}: {error}",
                    printable(&path.to_string_lossy())
                )
            }
        }
    }
}

impl std::error::Error for Error {}
