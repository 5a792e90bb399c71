//! Raw system calls. glibc's wrappers are cancellation points, and programs replace them.

use std::ffi::{CStr, c_int, c_long};
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};

use crate::host::keeping_errno;

pub(super) const PAGE: usize = 4096;

/// How long a full descriptor may hold up the program before the rest is dropped.
const PATIENCE_MS: c_int = 100;

/// The size of the kernel's signal set.
const SIGNAL_SET: usize = 8;

/// An error number.
pub(super) type Errno = c_int;

/// Makes a system call, and leaves `errno` alone.
macro_rules! call {
    ($number:ident $(, $argument:expr)*) => {
        keeping_errno(|| match libc::syscall(libc::$number $(, $argument as c_long)*) {
            -1 => Err(*libc::__errno_location()),
            result => Ok(result as usize),
        })
    };
}

const fn bit(signal: c_int) -> u64 {
    1 << (signal - 1)
}

/// Runs `body` where no signal handler or cancellation can come into it, so it may own values with
/// destructors.
pub(super) fn undisturbed<R>(body: impl FnOnce() -> R) -> R {
    inherit_core::raw::with_signals_blocked(|| keeping_errno(body))
}

/// Whether the page at `start` can be read. The kernel fetches a new signal mask before it refuses
/// to do a meaningless thing with it, and unlike `process_vm_readv` every sandbox allows this call.
pub(super) fn is_readable(start: usize) -> bool {
    // SAFETY: the call reads at most eight bytes, and changes nothing.
    start != 0
        && unsafe { call!(SYS_rt_sigprocmask, -1, start, 0, SIGNAL_SET) } == Err(libc::EINVAL)
}

/// Sleeps until a signal handler has run, or the time is up.
pub(super) fn sleep(seconds: Option<i64>) {
    let word = 0u32;
    let limit = seconds.map(|seconds| [seconds, 0]);
    let limit = limit.as_ref().map_or(ptr::null(), ptr::from_ref);
    let wait = libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the kernel only reads the word and the limit.
    let _ = unsafe { call!(SYS_futex, &raw const word, wait, 0, limit) };
}

pub(super) fn process_id() -> usize {
    // SAFETY: the call has no arguments.
    unsafe { call!(SYS_getpid) }.unwrap_or(0)
}

pub(super) fn thread_id() -> usize {
    // SAFETY: the call has no arguments.
    unsafe { call!(SYS_gettid) }.unwrap_or(0)
}

/// Fills `buffer` from the memory of `thread`, or fails.
pub(super) fn read_memory(thread: usize, buffer: &mut [u8], address: usize) -> Option<()> {
    let size = buffer.len();
    let to = [buffer.as_mut_ptr().expose_provenance(), size];
    let from = [address, size];
    // SAFETY: each array has the layout of an `iovec`, and the kernel writes only to the buffer.
    let copied = unsafe {
        call!(
            SYS_process_vm_readv,
            thread,
            &raw const to,
            1,
            &raw const from,
            1,
            0
        )
    };
    (copied == Ok(size)).then_some(())
}

pub(super) fn unix_seconds() -> i64 {
    let mut time = [0i64; 2];
    // SAFETY: that is the layout of a `timespec`.
    let _ = unsafe { call!(SYS_clock_gettime, libc::CLOCK_REALTIME, &raw mut time) };
    time[0]
}

pub(super) fn status(path: &CStr) -> Option<libc::stat> {
    let mut status = MaybeUninit::<libc::stat>::uninit();
    // SAFETY: the call fills the buffer when it succeeds.
    unsafe {
        call!(
            SYS_newfstatat,
            libc::AT_FDCWD,
            path.as_ptr(),
            status.as_mut_ptr(),
            0
        )
        .ok()?;
        Some(status.assume_init())
    }
}

/// Whether a program that this process runs will have the access `mode` to `path`. Capabilities that
/// `exec` drops do not count, and the loader preloads nothing where real and effective ids differ.
pub(super) fn next_program_may(mode: c_int, path: &CStr) -> bool {
    // SAFETY: the path is terminated, and the other calls have no arguments.
    unsafe {
        call!(SYS_getuid) == call!(SYS_geteuid)
            && call!(SYS_getgid) == call!(SYS_getegid)
            && call!(SYS_faccessat, libc::AT_FDCWD, path.as_ptr(), mode).is_ok()
    }
}

/// Fresh pages of our own.
pub(super) struct Mapping {
    pub(super) start: NonNull<u8>,
    pub(super) size: usize,
}

impl Mapping {
    pub(super) fn new(size: usize) -> Option<Self> {
        let size = size.checked_next_multiple_of(PAGE)?;
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        // SAFETY: a new anonymous mapping disturbs nothing.
        let address = unsafe { call!(SYS_mmap, 0, size, access, flags, -1, 0) }.ok()?;
        let start = NonNull::new(ptr::with_exposed_provenance_mut(address))?;
        Some(Self { start, size })
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the pages are ours, and whatever borrowed them is gone.
        let _ = unsafe { call!(SYS_munmap, self.start.as_ptr(), self.size) };
    }
}

/// A descriptor that lives for one use, so that the program has no time to close or reuse it.
pub(super) struct File(c_int);

impl File {
    pub(super) fn open(path: &CStr, flags: c_int) -> Result<Self, Errno> {
        let all = flags | libc::O_CLOEXEC | libc::O_NOCTTY | libc::O_NONBLOCK;
        // SAFETY: the path is terminated.
        let file =
            Self(unsafe { call!(SYS_openat, libc::AT_FDCWD, path.as_ptr(), all, 0o666) }? as c_int);
        // In the place of a closed stdout or stderr it would get the program's output.
        if file.0 <= libc::STDERR_FILENO {
            return Self::open(path, flags);
        }
        Ok(file)
    }

    /// `None` at the end of the file, or on an error.
    pub(super) fn read<'a>(&self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        // SAFETY: the kernel writes no more than the length that it is given.
        let size = unsafe { call!(SYS_read, self.0, buffer.as_mut_ptr(), buffer.len()) }.ok()?;
        buffer.get(..size).filter(|bytes| !bytes.is_empty())
    }

    /// Fills `buffer`, or fails.
    pub(super) fn read_exact_at(&self, buffer: &mut [u8], offset: usize) -> Option<()> {
        let (start, size) = (buffer.as_mut_ptr(), buffer.len());
        // SAFETY: the kernel writes no more than the length that it is given.
        (unsafe { call!(SYS_pread64, self.0, start, size, offset) } == Ok(size)).then_some(())
    }

    /// Maps the start of the file, and takes a shared lock on it that lasts as long as the mapping: in
    /// the children of `fork` too, and up to `exec` or the end of the process.
    pub(super) fn share_for_good(&self, size: usize) -> Option<NonNull<u8>> {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: a lock touches no memory, and a new mapping disturbs nothing.
        let address = unsafe {
            call!(SYS_flock, self.0, libc::LOCK_SH).ok()?;
            call!(SYS_mmap, 0, size, access, libc::MAP_SHARED, self.0, 0).ok()?
        };
        NonNull::new(ptr::with_exposed_provenance_mut(address))
    }

    pub(super) fn write_all(&self, bytes: &[u8]) -> Result<(), Errno> {
        write_all(self.0, bytes)
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: the descriptor is ours.
        let _ = unsafe { call!(SYS_close, self.0) };
    }
}

/// Writes to a descriptor that may be closed, full, or a pipe with no reader. Call it inside
/// [`undisturbed`], which holds back the signals that a write can raise.
pub(super) fn write_all(descriptor: c_int, mut bytes: &[u8]) -> Result<(), Errno> {
    while !bytes.is_empty() {
        let mut ready = libc::pollfd {
            fd: descriptor,
            events: libc::POLLOUT,
            revents: 0,
        };
        // SAFETY: the kernel gets one `pollfd`, and then a slice with its length.
        let written = unsafe {
            match call!(SYS_poll, &raw mut ready, 1, PATIENCE_MS) {
                // A sandbox that allows no descriptors also allows no `poll`.
                Err(libc::EINVAL) => ready.revents = libc::POLLOUT,
                result => _ = result?,
            }
            match ready.revents {
                libc::POLLOUT => call!(SYS_write, descriptor, bytes.as_ptr(), bytes.len()),
                0 => return Err(libc::EAGAIN),
                _ => return Err(libc::EPIPE),
            }
        };
        match written.inspect_err(|&error| discard_signal(error))? {
            0 => return Err(libc::EIO),
            size => bytes = bytes.get(size..).unwrap_or_default(),
        }
    }
    Ok(())
}

/// Takes back the signal that came with a failed write, which would kill the program.
fn discard_signal(error: Errno) {
    let signal = match error {
        libc::EPIPE => bit(libc::SIGPIPE),
        libc::EFBIG => bit(libc::SIGXFSZ),
        _ => return,
    };
    let no_wait = [0i64; 2];
    // SAFETY: the kernel only reads the set and the limit.
    let _ = unsafe {
        call!(
            SYS_rt_sigtimedwait,
            &raw const signal,
            0,
            &raw const no_wait,
            SIGNAL_SET
        )
    };
}
