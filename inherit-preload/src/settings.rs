//! The `INHERIT_*` variables. Each is read once, at load time or at its first use if that is earlier.

use std::ffi::{CStr, c_char};
use std::num::NonZeroUsize;
use std::time::Duration;

use inherit_words::{check, delay};
use once_cell::race::{OnceNonZeroUsize, OnceRef};

use crate::report::{List, say};

const PATH_MAX: usize = libc::PATH_MAX as usize;

/// What to do about a deadlock, once it is reported.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Action {
    Lend,
    Abort,
    Wait,
}

pub(crate) static QUIET: Choice<bool> = Choice::switch(c"INHERIT_QUIET");
pub(crate) static STATS: Choice<bool> = Choice::switch(c"INHERIT_STATS");
pub(crate) static ON_DEADLOCK: Choice<Action> = Choice {
    name: c"INHERIT_ON_DEADLOCK",
    words: &[
        ("lend", Action::Lend),
        ("abort", Action::Abort),
        ("wait", Action::Wait),
    ],
    accepted: "lend, abort or wait",
    position: OnceNonZeroUsize::new(),
};
pub(crate) static RESCUE_AFTER: Delay = Delay {
    name: c"INHERIT_RESCUE_AFTER",
    parse: delay::parse,
    default: None,
    nanos: OnceNonZeroUsize::new(),
};
pub(crate) static LEND_AFTER: Delay = Delay {
    name: c"INHERIT_LEND_AFTER",
    parse: |value| delay::parse_or_zero(value).map(Some),
    default: Some(Duration::from_secs(1)),
    nanos: OnceNonZeroUsize::new(),
};
pub(crate) static LOG: FileName = FileName::new(c"INHERIT_LOG");
/// Where `inherit run` listens.
pub(crate) static REPORT_TO: FileName = FileName::new(c"INHERIT_REPORT_TO");
/// Where `inherit run --fail-on-loan` learns what it has seen.
pub(crate) static CHECK: FileName = FileName::new(check::VARIABLE);

pub(crate) fn read_all() {
    QUIET.get();
    STATS.get();
    ON_DEADLOCK.get();
    RESCUE_AFTER.get();
    LEND_AFTER.get();
    LOG.get();
    REPORT_TO.get();
    CHECK.get();
}

/// A variable that is one of a few words. The first is the default.
pub(crate) struct Choice<T: 'static> {
    name: &'static CStr,
    words: &'static [(&'static str, T)],
    accepted: &'static str,
    /// In `words`, from one.
    position: OnceNonZeroUsize,
}

impl Choice<bool> {
    const fn switch(name: &'static CStr) -> Self {
        Self {
            name,
            words: &[
                ("0", false),
                ("false", false),
                ("no", false),
                ("off", false),
                ("1", true),
                ("true", true),
                ("yes", true),
                ("on", true),
            ],
            accepted: "1, true, yes or on, or 0, false, no or off",
            position: OnceNonZeroUsize::new(),
        }
    }
}

impl<T: Copy> Choice<T> {
    pub(crate) fn get(&self) -> T {
        let position = self.position.get_or_init(|| {
            let value = variable(self.name).unwrap_or_default();
            let is_it = |(word, _): &(&str, T)| word.as_bytes().eq_ignore_ascii_case(value);
            let index = self.words.iter().position(is_it);
            if index.is_none() && !value.is_empty() {
                ignore(self.name, value, self.accepted);
            }
            NonZeroUsize::MIN.saturating_add(index.unwrap_or(0))
        });
        self.words[position.get() - 1].1
    }
}

/// A variable that is a length of time, or off. Zero is the same as off.
pub(crate) struct Delay {
    name: &'static CStr,
    /// The error says what would be accepted.
    parse: fn(&[u8]) -> Result<Option<Duration>, &'static str>,
    default: Option<Duration>,
    /// One more than the nanoseconds, which are zero for off.
    nanos: OnceNonZeroUsize,
}

impl Delay {
    #[inline]
    pub(crate) fn get(&self) -> Option<Duration> {
        let nanos = self.nanos.get_or_init(|| self.read()).get() - 1;
        (nanos != 0).then(|| Duration::from_nanos(nanos as u64))
    }

    #[cold]
    fn read(&self) -> NonZeroUsize {
        let value = variable(self.name).unwrap_or_default();
        let parse =
            || (self.parse)(value).inspect_err(|accepted| ignore(self.name, value, accepted));
        let given = (!value.is_empty()).then(parse).and_then(Result::ok);
        let delay = given.unwrap_or(self.default).unwrap_or_default();
        NonZeroUsize::MIN.saturating_add(delay.as_nanos() as usize)
    }
}

/// A variable that names a file.
pub(crate) struct FileName {
    pub(crate) name: &'static CStr,
    value: OnceRef<'static, Option<Path>>,
}

/// An absolute path. It is a copy, since programs overwrite their environment.
#[derive(Clone, Copy)]
pub(crate) struct Path {
    /// The working directory at start-up and a slash, or nothing if `given` is absolute.
    pub(crate) directory: &'static [u8],
    pub(crate) given: &'static [u8],
}

impl FileName {
    const fn new(name: &'static CStr) -> Self {
        Self {
            name,
            value: OnceRef::new(),
        }
    }

    pub(crate) fn get(&self) -> Option<Path> {
        *self.value.get_or_init(|| self.read().unwrap_or(&None))
    }

    fn read(&self) -> Option<&'static Option<Path>> {
        let value = variable(self.name).filter(|value| !value.is_empty())?;
        // SAFETY: this only reads what the kernel passed to the process.
        if unsafe { libc::getauxval(libc::AT_SECURE) } != 0 {
            ignore(self.name, value, "it only on unprivileged programs");
            return None;
        }
        let path = Path::of(value).inspect_err(|accepted| ignore(self.name, value, accepted));
        List::of(&[path.ok()]).leak().first()
    }
}

impl Path {
    /// The error says what would be accepted.
    fn of(value: &[u8]) -> Result<Self, &'static str> {
        let mut directory = List::new();
        if !value.starts_with(b"/") {
            directory = working_directory()
                .ok_or("an absolute path, since the working directory is unknown")?;
            directory.push(b'/');
        }
        if directory.len() + value.len() >= PATH_MAX || value.ends_with(b"/") {
            return Err("the path of a file, shorter than 4096 bytes");
        }
        Ok(Self {
            directory: directory.leak(),
            given: List::of(value).leak(),
        })
    }

    pub(crate) fn joined(self) -> List<u8> {
        let mut path = List::of(self.directory);
        path.extend(self.given);
        path
    }
}

pub(crate) fn working_directory() -> Option<List<u8>> {
    let mut path = List::of(&[0; PATH_MAX]);
    // SAFETY: the kernel writes no more than the length that it is given.
    let size = unsafe { libc::syscall(libc::SYS_getcwd, path.as_mut_ptr(), path.len()) };
    (size > 0 && path.starts_with(b"/")).then(|| {
        path.truncate(size as usize - 1);
        path
    })
}

fn ignore(name: &CStr, value: &[u8], accepted: &str) {
    const SHOWN_BYTES: usize = 60;
    let (shown, rest) = value.split_at(value.len().min(SHOWN_BYTES));
    say(format_args!(
        "ignoring {}=\"{}{}\": use {accepted}",
        name.to_bytes().escape_ascii(),
        shown.escape_ascii(),
        if rest.is_empty() { "" } else { "..." },
    ));
}

/// Reads `environ` itself, because some programs define a `getenv` that works only after `main`.
fn variable(name: &CStr) -> Option<&'static [u8]> {
    // SAFETY: `environ` is such an array.
    unsafe { variable_in(environment(), name) }
}

pub(crate) fn environment() -> *const *const c_char {
    unsafe extern "C" {
        static environ: *const *const c_char;
    }
    // SAFETY: glibc defines it so.
    unsafe { environ }
}

/// # Safety
/// `entry` must be null, or a null-terminated array of strings that outlive the result.
pub(crate) unsafe fn variable_in<'a>(
    mut entry: *const *const c_char,
    name: &CStr,
) -> Option<&'a [u8]> {
    // SAFETY: the caller's promise.
    unsafe {
        while !entry.is_null() && !(*entry).is_null() {
            let text = CStr::from_ptr(*entry).to_bytes();
            if let Some([b'=', value @ ..]) = text.strip_prefix(name.to_bytes()) {
                return Some(value);
            }
            entry = entry.add(1);
        }
    }
    None
}
