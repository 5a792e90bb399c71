//! Where words go: stderr, the log, and the file at which `inherit run` listens.

use std::ffi::{CStr, c_char, c_int};
use std::fmt::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use inherit_words::Aside;

use super::sys::{self, Errno, File};
use super::text::Escaped;
use super::{List, json};
use crate::settings::{LOG, Path, REPORT_TO};

/// Prints one line on stderr.
pub(crate) fn say(text: fmt::Arguments) {
    say_to(libc::STDERR_FILENO, text);
}

pub(super) fn say_to(descriptor: c_int, text: fmt::Arguments) {
    sys::undisturbed(|| print(descriptor, |out| writeln!(out, "inherit: {text}")));
}

/// Prints in pieces that a pipe with any room takes without blocking, and stops at the first failure.
/// Says whether there was memory for any of it.
pub(super) fn print(descriptor: c_int, compose: impl FnOnce(&mut List<u8>) -> fmt::Result) -> bool {
    let mut text = List::new();
    // Without memory for all of it, the beginning is still worth having.
    let _ = compose(&mut text);
    let mut pieces = text.chunks(libc::PIPE_BUF);
    let _ = pieces.try_for_each(|piece| sys::write_all(descriptor, piece));
    !text.is_empty()
}

pub(super) fn has_readers() -> bool {
    LOG.get().is_some() || REPORT_TO.get().is_some()
}

/// Appends an event to both files, and says whether `inherit run` has it.
pub(super) fn publish(compose: impl FnOnce(&mut List<u8>) -> fmt::Result) -> bool {
    let mut event = List::new();
    if !has_readers() || compose(&mut event).is_err() {
        return false;
    }
    if let Some(path) = LOG.get() {
        log(path, &event);
    }
    // The command makes this file. If it is gone, nobody listens any more.
    (REPORT_TO.get()).is_some_and(|path| append(&mut path.joined(), 0, &event).is_ok())
}

/// Tells the readers that this process's locks are left to glibc.
pub(crate) fn stood_aside(reason: Aside) {
    if has_readers() {
        sys::undisturbed(|| publish(|out| json::aside(out, reason, executed_path())));
    }
}

/// The path that was given to `exec`.
pub(super) fn executed_path() -> &'static [u8] {
    // SAFETY: the entry is a terminated string that stays, or zero.
    unsafe {
        let path = libc::getauxval(libc::AT_EXECFN) as *const c_char;
        if path.is_null() {
            &[]
        } else {
            CStr::from_ptr(path).to_bytes()
        }
    }
}

fn log(path: Path, event: &[u8]) {
    static WARNED: AtomicBool = AtomicBool::new(false);
    let mut name = List::of(path.directory);
    let mut rest = path.given;
    while let Some(at) = rest.windows(2).position(|pair| pair == b"%p") {
        name.extend(&rest[..at]);
        let _ = write!(name, "{}", sys::process_id());
        rest = &rest[at + 2..];
    }
    name.extend(rest);
    if let Err(error) = append(&mut name, libc::O_CREAT, event)
        && !WARNED.swap(true, Relaxed)
    {
        say(format_args!(
            "cannot append to INHERIT_LOG=\"{}\" ({}): use a file that the program may write",
            Escaped(name.strip_suffix(b"\0").unwrap_or(&name)),
            // Unlike the error itself, its kind is shown without `strerror`, which may allocate.
            std::io::Error::from_raw_os_error(error).kind(),
        ));
    }
}

/// A file takes the event in one write, so the lines of several processes stay whole.
pub(super) fn append(name: &mut List<u8>, flags: c_int, event: &[u8]) -> Result<(), Errno> {
    let path = name.terminate(0).ok_or(libc::ENOMEM)?;
    File::open(path, libc::O_WRONLY | libc::O_APPEND | flags)?.write_all(event)
}
