//! This process's entries in the file of `inherit run --fail-on-loan`, which [`inherit_words::check`]
//! describes.

use std::ffi::CStr;
use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::Relaxed;

use inherit_words::check::{Header, Record, Step, VARIABLE};
use once_cell::race::OnceRef;

use super::environment::{lasting_entry, remove_extension};
use super::sys::{self, File};
use super::{List, output, seen};
use crate::settings::{self, CHECK, REPORT_TO};

static CURRENT: OnceRef<'static, Check> = OnceRef::new();

/// The check that this process is in.
#[derive(Clone, Copy)]
pub(super) struct Check {
    pub(super) header: &'static Header,
    pub(super) path: &'static CStr,
    /// The path by which the loader was given this library.
    pub(super) library: &'static CStr,
    /// What an environment needs to name the file, and the command's file of events.
    pub(super) entry: &'static CStr,
    pub(super) report_to_entry: Option<&'static CStr>,
}

/// Joins the check, if there is one. For the library's constructor, once it has read all settings.
pub(crate) fn enter(stands_aside: bool) {
    let Some(path) = CHECK.get() else { return };
    // SAFETY: the program has yet to start.
    unsafe { remove_extension() };
    sys::undisturbed(|| {
        let entry = lasting_entry(VARIABLE, &path.joined())?;
        let path = &entry[VARIABLE.count_bytes() + 1..];
        let start = (File::open(path, libc::O_RDWR).ok()?).share_for_good(size_of::<Header>())?;
        let check = Check {
            // SAFETY: the mapping stays, and any bytes are a valid header.
            header: unsafe { start.cast().as_ref() },
            path,
            library: own_path()?,
            entry,
            report_to_entry: (REPORT_TO.get())
                .and_then(|path| lasting_entry(REPORT_TO.name, &path.joined())),
        };
        CURRENT.set(List::of(&[check]).leak().first()?).ok()
    });
    let Some(check) = current() else { return };
    if seen::deadlocks().next().is_some() {
        note_deadlock();
    }
    let step = if stands_aside {
        Step::StoodAside
    } else {
        Step::Entered
    };
    check.note(step, sys::process_id() as u32, output::executed_path(), b"");
}

fn own_path() -> Option<&'static CStr> {
    let mut module = MaybeUninit::<libc::Dl_info>::uninit();
    // SAFETY: on success the call gives the loader's name for this library, which is never unloaded.
    unsafe {
        let is_known = libc::dladdr((&raw const CURRENT).cast(), module.as_mut_ptr()) != 0;
        is_known.then(|| CStr::from_ptr(module.assume_init().dli_fname))
    }
}

pub(super) fn current() -> Option<&'static Check> {
    CURRENT.get()
}

pub(crate) fn is_on() -> bool {
    current().is_some()
}

pub(super) fn note_deadlock() {
    if let Some(check) = current() {
        check.header.met_deadlock.store(1, Relaxed);
    }
}

impl Check {
    /// Appends a record, or else counts it as lost. Says whether it was appended.
    pub(super) fn note(&self, step: Step, pid: u32, program: &[u8], search: &[u8]) -> bool {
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
            let mut path = List::of(self.path.to_bytes());
            bytes.is_whole() && output::append(&mut path, 0, &bytes).is_ok()
        });
        if !is_written {
            self.header.lost_records.fetch_add(1, Relaxed);
        }
        is_written
    }

    /// For a lost record that has turned out not to matter.
    pub(super) fn uncount_lost_record(&self) {
        self.header.lost_records.fetch_sub(1, Relaxed);
    }
}
