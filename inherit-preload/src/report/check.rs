//! This process's entries in the file of `inherit run --fail-on-loan`, which [`inherit_words::check`]
//! describes.

use std::ffi::{CStr, c_char};
use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::Relaxed;

use inherit_words::check::{Header, Record, Step, VARIABLE};
use once_cell::race::OnceRef;

use super::sys::{self, File};
use super::{List, output, seen};
use crate::settings::{self, CHECK};

static HEADER: OnceRef<'static, Header> = OnceRef::new();
/// The path by which the loader was given this library.
static LIBRARY: OnceRef<'static, &'static CStr> = OnceRef::new();

/// Joins the check, if there is one.
pub(crate) fn enter(stands_aside: bool) {
    let Some(path) = CHECK.get() else { return };
    sys::undisturbed(|| {
        let file = File::open(path.joined().terminate(0)?, libc::O_RDWR).ok()?;
        let start = file.share_for_good(size_of::<Header>())?;
        // SAFETY: the mapping stays, and any bytes are a valid header.
        HEADER.set(unsafe { start.cast().as_ref() }).ok()?;
        LIBRARY.set(List::of(&[own_path()?]).leak().first()?).ok()
    });
    if seen::deadlocks().next().is_some() {
        note_deadlock();
    }
    let step = if stands_aside {
        Step::StoodAside
    } else {
        Step::Entered
    };
    note(step, sys::process_id() as u32, output::executed_path(), b"");
}

fn own_path() -> Option<&'static CStr> {
    let mut module = MaybeUninit::<libc::Dl_info>::uninit();
    // SAFETY: on success the call gives the loader's name for this library, which is never unloaded.
    unsafe {
        let is_known = libc::dladdr((&raw const HEADER).cast(), module.as_mut_ptr()) != 0;
        is_known.then(|| CStr::from_ptr(module.assume_init().dli_fname))
    }
}

pub(crate) fn is_on() -> bool {
    HEADER.get().is_some()
}

pub(super) fn note_deadlock() {
    if let Some(header) = HEADER.get() {
        header.met_deadlock.store(1, Relaxed);
    }
}

/// Appends a record, or else counts it as lost. Says whether it was appended.
fn note(step: Step, pid: u32, program: &[u8], search: &[u8]) -> bool {
    let (Some(header), Some(path)) = (HEADER.get(), CHECK.get()) else {
        return false;
    };
    let is_written = sys::undisturbed(|| {
        let (directory, mut bytes) = (settings::working_directory(), List::new());
        let directory = directory.as_deref().unwrap_or_default();
        let record = Record {
            step,
            pid,
            program,
            directory,
            search,
        };
        record.encode(|piece| bytes.extend(piece));
        bytes.is_whole() && output::append(&mut path.joined(), 0, &bytes).is_ok()
    });
    if !is_written {
        header.lost_records.fetch_add(1, Relaxed);
    }
    is_written
}

/// An attempt to run another program.
#[derive(Clone, Copy)]
pub(crate) struct Launch<'a> {
    pub(crate) program: &'a [u8],
    /// The value of `PATH`, if the program is looked for there.
    pub(crate) search: &'a [u8],
    /// Null, or a null-terminated array of strings.
    pub(crate) environment: *const *const c_char,
}

impl Launch<'_> {
    /// Notes it for the process `pid`, and says whether the record was appended.
    ///
    /// # Safety
    /// `environment` must be as described.
    pub(crate) unsafe fn note(self, pid: u32) -> bool {
        // SAFETY: the caller's promise.
        let value = |name| unsafe { settings::variable_in(self.environment, name) };
        let is_preloaded = LIBRARY.get().is_some_and(|library| {
            let list = value(c"LD_PRELOAD").unwrap_or_default();
            let mut entries = list.split(|byte| b": ".contains(byte));
            entries.any(|entry| entry == library.to_bytes())
                && sys::next_program_may(libc::R_OK, library)
        });
        let has_check = CHECK.get().is_some_and(|path| {
            let may_write = |file| sys::next_program_may(libc::W_OK, file);
            value(VARIABLE) == Some(path.given) && path.joined().terminate(0).is_some_and(may_write)
        });
        let step = if is_preloaded && has_check {
            Step::Run
        } else {
            Step::RunWithout
        };
        note(step, pid, self.program, self.search)
    }

    /// Notes it for this process, and takes that back if `exec` returns.
    ///
    /// # Safety
    /// As for [`Launch::note`].
    pub(crate) unsafe fn around<R>(self, exec: impl FnOnce() -> R) -> R {
        let pid = sys::process_id() as u32;
        // SAFETY: the caller's promise.
        let is_noted = unsafe { self.note(pid) };
        let result = exec();
        if is_noted {
            note(Step::NotRun, pid, self.program, b"");
        } else if let Some(header) = HEADER.get() {
            header.lost_records.fetch_sub(1, Relaxed);
        }
        result
    }
}
