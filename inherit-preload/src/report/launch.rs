//! An attempt to run another program under `inherit run --fail-on-loan`.

use std::ffi::{CStr, c_char};

use inherit_words::check::{Step, VARIABLE, file_name, is_loader};

use super::check::{self, Check};
use super::environment::{self, Extension, PRELOAD, Text, Texts};
use super::sys;
use crate::settings::{self, REPORT_TO, variable_in};

/// Where glibc looks if `PATH` is unset.
const DEFAULT_PATH: &[u8] = b"/bin:/usr/bin";

/// How the program's name leads to its file.
#[derive(Clone, Copy)]
pub(crate) enum Lookup {
    Path,
    Search,
}

#[derive(Clone, Copy)]
pub(crate) struct Launch<'a> {
    check: &'static Check,
    program: &'a [u8],
    /// The value of `PATH`, if the program is looked for there.
    search: &'a [u8],
    /// Null, or a null-terminated array of strings.
    variables: Texts,
}

impl Launch<'_> {
    /// `None` if there is no check, or the call is bound to fail or to run no program.
    ///
    /// # Safety
    /// Those of the pointers that can be read must be as `execve` takes them, and outlive the result.
    pub(crate) unsafe fn new(
        program: Text,
        lookup: Lookup,
        words: Texts,
        variables: Texts,
    ) -> Option<Self> {
        let check = check::current()?;
        let is_readable = |address: usize| sys::is_readable(address & !(sys::PAGE - 1));
        let is_fit = |texts: Texts| texts.is_null() || is_readable(texts.addr());
        if !(is_readable(program.addr()) && is_fit(words) && is_fit(variables)) {
            return None;
        }
        // SAFETY: the caller's promise, and the environment is the process's own.
        unsafe {
            let program = CStr::from_ptr(program).to_bytes();
            if is_loader(file_name(program)) && only_inspects(words, variables) {
                return None;
            }
            let search = match lookup {
                Lookup::Path => b"",
                Lookup::Search => {
                    variable_in(settings::environment(), c"PATH").unwrap_or(DEFAULT_PATH)
                }
            };
            Some(Self {
                check,
                program,
                search,
                variables,
            })
        }
    }

    fn variable(&self, name: &CStr) -> Option<&[u8]> {
        // SAFETY: the promise made to `new`.
        unsafe { variable_in(self.variables, name) }
    }

    fn is_in_reach(&self) -> bool {
        sys::next_program_may(libc::R_OK, self.check.library)
            && sys::next_program_may(libc::W_OK, self.check.path)
    }

    fn has_variables(&self) -> bool {
        let list = self.variable(PRELOAD).unwrap_or_default();
        let mut entries = list.split(|byte| b": ".contains(byte));
        entries.any(|entry| entry == self.check.library.to_bytes())
            && self.variable(VARIABLE) == Some(self.check.path.to_bytes())
    }

    /// `None` if the program is to be left alone, or belongs to another check.
    fn extension(&self) -> Option<Extension<'_>> {
        let (check, named) = (self.check, self.variable(VARIABLE));
        let is_ours = named.is_none_or(|path| path == check.path.to_bytes());
        let given = self.variable(PRELOAD).unwrap_or_default();
        let extension = Extension {
            // SAFETY: the promise made to `new`.
            given: unsafe { environment::entries(self.variables) },
            preload: [given, check.library.to_bytes()],
            others: [
                named.is_none().then_some(check.entry),
                (check.report_to_entry).filter(|_| self.variable(REPORT_TO.name).is_none()),
            ],
        };
        let is_excused = check.header.excuses(file_name(self.program));
        (is_ours && !is_excused && extension.fits()).then_some(extension)
    }

    /// Calls `run` with the step to note, and with another environment if the program needs one.
    fn equipped<R>(&self, run: impl FnOnce(Step, Option<Texts>) -> R) -> R {
        if !self.is_in_reach() {
            run(Step::RunWithout, None)
        } else if self.has_variables() {
            run(Step::Run, None)
        } else if let Some(extension) = self.extension() {
            extension.apply(|variables| run(Step::Run, Some(variables)))
        } else {
            run(Step::RunWithout, None)
        }
    }

    /// Notes it for this process, and takes that back if `exec` returns.
    pub(crate) fn exec<R>(self, exec: impl FnOnce(Option<Texts>) -> R) -> R {
        let (check, pid) = (self.check, sys::process_id() as u32);
        self.equipped(|step, variables| {
            let is_noted = check.note(step, pid, self.program, self.search);
            let result = exec(variables);
            if is_noted {
                check.note(Step::NotRun, pid, self.program, b"");
            } else {
                check.uncount_lost_record();
            }
            result
        })
    }

    /// Notes it for the process that `spawn` makes, unless that gives an error.
    pub(crate) fn spawn<E>(
        self,
        spawn: impl FnOnce(Option<Texts>) -> Result<u32, E>,
    ) -> Result<u32, E> {
        self.equipped(|step, variables| {
            spawn(variables)
                .inspect(|&pid| _ = self.check.note(step, pid, self.program, self.search))
        })
    }

    /// Notes a program whose environment and process id glibc keeps to itself.
    pub(crate) fn note(self) {
        let step = if self.is_in_reach() && self.has_variables() {
            Step::Run
        } else {
            Step::RunWithout
        };
        self.check.note(step, 0, self.program, self.search);
    }
}

/// Whether the loader is only asked about a file or itself, as by `ldd`.
///
/// # Safety
/// Each must be null, or a null-terminated array of strings.
unsafe fn only_inspects(words: Texts, variables: Texts) -> bool {
    const QUESTIONS: [&[u8]; 4] = [b"--verify", b"--list", b"--version", b"--help"];
    // SAFETY: the caller's promise.
    unsafe {
        let is_question = |&word: &*const c_char| {
            let word = CStr::from_ptr(word).to_bytes();
            QUESTIONS.iter().any(|question| word.starts_with(question))
        };
        environment::entries(words).get(1).is_some_and(is_question)
            || variable_in(variables, c"LD_TRACE_LOADED_OBJECTS").is_some()
    }
}
