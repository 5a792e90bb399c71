//! Writing a line to a descriptor that may be closed, full, or a pipe with no reader.

use std::ffi::c_int;
use std::fmt::{self, Write};
use std::ptr;

/// How long a full descriptor may hold up the program before the line is dropped.
const PATIENCE_MS: c_int = 100;

/// One line of text on the stack. What does not fit is cut.
pub(crate) struct Message {
    bytes: [u8; 256],
    len: usize,
}

impl Write for Message {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let room = self.bytes.iter_mut().skip(self.len);
        self.len += room.zip(text.bytes()).map(|(to, byte)| *to = byte).count();
        Ok(())
    }
}

impl Message {
    pub(crate) fn send_line(text: fmt::Arguments) {
        Self::send_line_to(libc::STDERR_FILENO, text);
    }

    pub(super) fn send_line_to(descriptor: c_int, text: fmt::Arguments) {
        let mut message = Self {
            bytes: [0; _],
            len: 0,
        };
        let _ = writeln!(message, "inherit: {text}");
        if let Some(line @ [.., _]) = message.bytes.get_mut(..message.len) {
            line[line.len() - 1] = b'\n';
            write(descriptor, line);
        }
    }
}

/// Uses raw system calls, since glibc's `poll` and `write` are cancellation points.
fn write(descriptor: c_int, bytes: &[u8]) {
    const SIGPIPE: u64 = 1 << (libc::SIGPIPE - 1);
    let mut ready = libc::pollfd {
        fd: descriptor,
        events: libc::POLLOUT,
        revents: 0,
    };
    let (mut mask, no_wait) = (0u64, [0i64; 2]);
    let nothing = ptr::null_mut::<u64>();
    // SAFETY: every pointer is to a local of the size that the kernel expects.
    unsafe {
        if libc::syscall(libc::SYS_poll, &raw mut ready, 1, PATIENCE_MS) == 0
            || ready.revents & !libc::POLLOUT != 0
        {
            return;
        }
        libc::syscall(
            libc::SYS_rt_sigprocmask,
            libc::SIG_BLOCK,
            &SIGPIPE,
            &raw mut mask,
            8,
        );
        let written = libc::syscall(libc::SYS_write, descriptor, bytes.as_ptr(), bytes.len());
        if written < 0 && *libc::__errno_location() == libc::EPIPE {
            libc::syscall(
                libc::SYS_rt_sigtimedwait,
                &SIGPIPE,
                nothing,
                &raw const no_wait,
                8,
            );
        }
        libc::syscall(
            libc::SYS_rt_sigprocmask,
            libc::SIG_SETMASK,
            &raw const mask,
            nothing,
            8,
        );
    }
}
