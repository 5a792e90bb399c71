//! The fork server. The program is loaded once, and each run is a child that is forked before `main`.
//!
//! For each byte that it reads from its socket, the server forks, waits, and writes back the wait
//! status. It writes one status of zero when it is ready.

use std::ffi::{CStr, c_int};
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Release};

use inherit_trace::{Board, DESCRIPTORS};

/// Gives the board if this process is a run. Call it before the program starts a thread.
///
/// In the first process that calls it, it returns once in each run and never in the server. It also
/// returns the board in a program that a run has become through `exec`, and `None` in their children.
/// It neither allocates nor runs fork handlers.
pub(crate) fn connect() -> Option<NonNull<Board>> {
    let (memory, socket) = descriptors()?;
    let board = map(memory)?;
    // SAFETY: the mapping is a board, and stays. Only its atomics are touched.
    let (server, run) = unsafe { (&(*board.as_ptr()).server, &(*board.as_ptr()).report.process) };
    // SAFETY: these calls concern only this process and its own descriptors.
    unsafe {
        if server
            .compare_exchange(0, libc::getpid(), Acquire, Acquire)
            .is_err()
        {
            return (run.load(Acquire) == libc::getpid()).then_some(board);
        }
        let children = serve(socket);
        libc::close(socket);
        libc::sigaction(libc::SIGCHLD, &children, ptr::null_mut());
        // The explorer ends the whole group, and no run outlives the server.
        libc::setpgid(0, 0);
        libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
        // Lets a debugger that is not an ancestor attach.
        libc::prctl(libc::PR_SET_PTRACER, libc::PR_SET_PTRACER_ANY);
        run.store(libc::getpid(), Release);
    }
    Some(board)
}

/// Returns in each child, with the program's own action for `SIGCHLD`.
unsafe fn serve(socket: c_int) -> libc::sigaction {
    unsafe extern "C" {
        fn _Fork() -> libc::pid_t;
    }
    // SAFETY: each buffer is as long as the call is told. Zeroes are the default action.
    unsafe {
        // A child of a process that ignores this signal cannot be waited for.
        let (default, mut before) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sigaction(libc::SIGCHLD, &default, &mut before);
        let (mut status, mut request): (c_int, u8) = (0, 0);
        loop {
            let size = size_of::<c_int>();
            if libc::send(socket, (&raw const status).cast(), size, libc::MSG_NOSIGNAL)
                != size as isize
                || libc::recv(socket, (&raw mut request).cast(), 1, 0) != 1
            {
                libc::_exit(0);
            }
            match _Fork() {
                0 => return before,
                child if child > 0 && libc::waitpid(child, &mut status, 0) == child => {}
                _ => libc::_exit(1),
            }
        }
    }
}

fn descriptors() -> Option<(c_int, c_int)> {
    // SAFETY: the name is terminated, and so is a value.
    let value =
        unsafe { CStr::from_ptr(NonNull::new(libc::getenv(DESCRIPTORS.as_ptr()))?.as_ptr()) };
    let (memory, socket) = value.to_str().ok()?.split_once(',')?;
    Some((memory.parse().ok()?, socket.parse().ok()?))
}

fn map(memory: c_int) -> Option<NonNull<Board>> {
    // SAFETY: zeroes are a valid `stat`, and the mapping is new.
    unsafe {
        // A child of the program may have another file under this number.
        let mut status: libc::stat = std::mem::zeroed();
        if libc::fstat(memory, &mut status) != 0 || status.st_size != size_of::<Board>() as i64 {
            return None;
        }
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let start = libc::mmap(
            ptr::null_mut(),
            size_of::<Board>(),
            access,
            libc::MAP_SHARED,
            memory,
            0,
        );
        NonNull::new(start.cast()).filter(|_| start != libc::MAP_FAILED)
    }
}
