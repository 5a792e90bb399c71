//! Noting which programs a process runs, for `inherit run --fail-on-loan`.
//!
//! Each call goes on to the definition that it hides. The caller may be a child of `vfork` or a signal
//! handler, so nothing allocates, and no mapping is left for the time of the call.

use std::arch::{global_asm, naked_asm};
use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr;

use crate::glibc::Function;
use crate::report::check::{self, Launch};
use crate::settings::{environment, variable_in};

type Text = *const c_char;
type Texts = *const Text;

/// Where glibc looks if `PATH` is unset.
const DEFAULT_PATH: &[u8] = b"/bin:/usr/bin";
/// Stands for a program that is named through a descriptor, which means nothing to another process.
const UNNAMED: Text = c"".as_ptr();
const SHELL: Text = c"/bin/sh".as_ptr();

/// Declares the hidden functions, each with the result that it gives if glibc lacks it.
macro_rules! hidden {
    ($($name:ident($($argument:ident: $type:ty),*) -> $result:ty = $absent:expr;)*) => {
        #[allow(non_upper_case_globals)]
        mod table {
            use super::Function;

            $(pub(super) static $name: Function = Function::new(concat!(stringify!($name), "\0"), None);)*
        }

        mod next {
            use super::*;

            $(pub(super) unsafe fn $name($($argument: $type),*) -> $result {
                type Signature = unsafe extern "C-unwind" fn($($type),*) -> $result;
                // SAFETY: this is the function's signature, and the caller vouches for the arguments.
                unsafe {
                    let Some(address) = table::$name.address() else {
                        *libc::__errno_location() = libc::ENOSYS;
                        return $absent;
                    };
                    std::mem::transmute::<std::num::NonZeroUsize, Signature>(address)($($argument),*)
                }
            })*
        }

        /// A child of `vfork` must not look up a symbol.
        pub(crate) fn prepare() {
            $(table::$name.address();)*
        }
    };
}

hidden! {
    execv(path: Text, words: Texts) -> c_int = -1;
    execve(path: Text, words: Texts, variables: Texts) -> c_int = -1;
    execvp(name: Text, words: Texts) -> c_int = -1;
    execvpe(name: Text, words: Texts, variables: Texts) -> c_int = -1;
    fexecve(file: c_int, words: Texts, variables: Texts) -> c_int = -1;
    execveat(folder: c_int, path: Text, words: Texts, variables: Texts, flags: c_int) -> c_int = -1;
    posix_spawn(pid: *mut u32, path: Text, actions: *const c_void, options: *const c_void, words: Texts, variables: Texts) -> c_int = libc::ENOSYS;
    posix_spawnp(pid: *mut u32, name: Text, actions: *const c_void, options: *const c_void, words: Texts, variables: Texts) -> c_int = libc::ENOSYS;
    system(command: Text) -> c_int = -1;
    popen(command: Text, mode: Text) -> *mut c_void = ptr::null_mut();
}

#[derive(Clone, Copy)]
enum Lookup {
    Path,
    Search,
}

/// `None` if nobody asks, or the call is bound to fail.
unsafe fn launch<'a>(program: Text, lookup: Lookup, variables: Texts) -> Option<Launch<'a>> {
    // SAFETY: the crate's rule for pointers.
    (check::is_on() && !program.is_null()).then(|| unsafe {
        Launch {
            program: CStr::from_ptr(program).to_bytes(),
            search: match lookup {
                Lookup::Path => b"",
                Lookup::Search => variable_in(environment(), c"PATH").unwrap_or(DEFAULT_PATH),
            },
            environment: variables,
        }
    })
}

/// Exports functions that replace the process's program.
macro_rules! export_exec {
    ($($name:ident($($argument:ident: $type:ty),*): $program:expr, $lookup:ident, $variables:expr;)*) => {$(
        mod $name {
            use super::*;

            pub(super) unsafe extern "C" fn watched($($argument: $type),*) -> c_int {
                // SAFETY: the crate's rule for pointers.
                unsafe {
                    let exec = || next::$name($($argument),*);
                    match launch($program, Lookup::$lookup, $variables) {
                        Some(launch) => launch.around(exec),
                        None => exec(),
                    }
                }
            }

            #[unsafe(no_mangle)]
            unsafe extern "C" fn $name($($argument: $type),*) -> c_int {
                // SAFETY: the crate's rule for pointers.
                unsafe { watched($($argument),*) }
            }
        }
    )*};
}

export_exec! {
    execv(path: Text, words: Texts): path, Path, environment();
    execve(path: Text, words: Texts, variables: Texts): path, Path, variables;
    execvp(name: Text, words: Texts): name, Search, environment();
    execvpe(name: Text, words: Texts, variables: Texts): name, Search, variables;
    fexecve(file: c_int, words: Texts, variables: Texts): UNNAMED, Path, variables;
    execveat(folder: c_int, path: Text, words: Texts, variables: Texts, flags: c_int):
        if folder == libc::AT_FDCWD { path } else { UNNAMED }, Path, variables;
}

/// Exports functions that take their words one by one. Those in registers are put in front of those on
/// the stack, where they make the array that `$target` takes.
macro_rules! export_variadic {
    ($($name:ident = $target:path;)*) => {$(
        #[unsafe(no_mangle)]
        #[unsafe(naked)]
        unsafe extern "C" fn $name() {
            naked_asm!(
                ".cfi_startproc",
                "mov rax, [rsp]",
                ".cfi_register rip, rax",
                "mov [rsp], r9",
                "sub rsp, 40",
                ".cfi_def_cfa_offset 48",
                "mov [rsp + 32], r8",
                "mov [rsp + 24], rcx",
                "mov [rsp + 16], rdx",
                "mov [rsp + 8], rsi",
                "mov [rsp], rax",
                ".cfi_offset rip, -48",
                "lea rsi, [rsp + 8]",
                "call {target}",
                "mov rcx, [rsp]",
                "mov [rsp + 40], rcx",
                ".cfi_offset rip, -8",
                "add rsp, 40",
                ".cfi_def_cfa_offset 8",
                "ret",
                ".cfi_endproc",
                target = sym $target,
            )
        }
    )*};
}

export_variadic! {
    execl = execv::watched;
    execlp = execvp::watched;
    execle = exec_with_trailing_variables;
}

unsafe extern "C" fn exec_with_trailing_variables(path: Text, words: Texts) -> c_int {
    // SAFETY: the caller of `execle` ends its words with null, and then gives the environment.
    unsafe {
        // The first word is a named parameter, and may be null itself.
        let mut end = words.add(1);
        while !(*end).is_null() {
            end = end.add(1);
        }
        execve::watched(path, words, *end.add(1).cast())
    }
}

/// Exports only the current version of each. glibc's older one also runs scripts with no `#!` line.
macro_rules! export_spawn {
    ($($name:ident: $lookup:ident;)*) => {$(
        unsafe extern "C-unwind" fn $name(
            pid: *mut u32,
            program: Text,
            actions: *const c_void,
            options: *const c_void,
            words: Texts,
            variables: Texts,
        ) -> c_int {
            let mut unwanted = 0;
            let pid = if pid.is_null() { &raw mut unwanted } else { pid };
            // SAFETY: the crate's rule for pointers.
            unsafe {
                let error = next::$name(pid, program, actions, options, words, variables);
                if error == 0 && let Some(launch) = launch(program, Lookup::$lookup, variables) {
                    launch.note(*pid);
                }
                error
            }
        }

        global_asm!(
            concat!(".globl inherit_", stringify!($name)),
            concat!(".type inherit_", stringify!($name), ", @function"),
            concat!(".symver inherit_", stringify!($name), ", ", stringify!($name), "@@GLIBC_2.15"),
            concat!("inherit_", stringify!($name), ":"),
            ".cfi_startproc",
            "jmp {}",
            ".cfi_endproc",
            sym $name,
        );
    )*};
}

export_spawn! {
    posix_spawn: Path;
    posix_spawnp: Search;
}

/// The shell's process id is not told. What the shell runs, it notes itself.
fn note_shell() {
    // SAFETY: the string is terminated, and the environment is the process's own.
    unsafe {
        if let Some(launch) = launch(SHELL, Lookup::Path, environment()) {
            launch.note(0);
        }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn system(command: Text) -> c_int {
    note_shell();
    // SAFETY: the crate's rule for pointers.
    unsafe { next::system(command) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn popen(command: Text, mode: Text) -> *mut c_void {
    note_shell();
    // SAFETY: the crate's rule for pointers.
    unsafe { next::popen(command, mode) }
}
