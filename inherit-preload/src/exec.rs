//! Noting which programs a process runs, for `inherit run --fail-on-loan`.
//!
//! Each call goes on to the definition that it hides. The caller may be a child of `vfork` or a signal
//! handler, so nothing allocates, and no mapping is left for the time of the call.

use std::arch::{global_asm, naked_asm};
use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

use crate::glibc::{self, Function};
use crate::report::check;
use crate::report::environment::{Text, Texts};
use crate::report::launch::{Launch, Lookup};
use crate::settings::environment;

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

        fn resolve_all() {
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

/// A child of `vfork` must not look up a symbol. Call it once the process has joined its check.
pub(crate) fn prepare() {
    resolve_all();
    if !check::is_on() {
        pass_variadic_calls_on();
    }
}

/// Exports functions that replace the process's program. Behind `=>` is the call that runs it with
/// another environment.
macro_rules! export_exec {
    ($($name:ident($($argument:ident: $type:ty),*): $program:expr, $lookup:ident, $words:ident, $variables:expr
        => $with_others:expr;)*) => {$(
        mod $name {
            use super::*;

            pub(super) unsafe extern "C" fn watched($($argument: $type),*) -> c_int {
                // SAFETY: the crate's rule for pointers.
                unsafe {
                    let exec = |others: Option<Texts>| {
                        others.map_or_else(|| next::$name($($argument),*), $with_others)
                    };
                    match Launch::new($program, Lookup::$lookup, $words, $variables) {
                        Some(launch) => launch.exec(exec),
                        None => exec(None),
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
    execv(path: Text, words: Texts): path, Path, words, environment()
        => |others| next::execve(path, words, others);
    execve(path: Text, words: Texts, variables: Texts): path, Path, words, variables
        => |others| next::execve(path, words, others);
    execvp(name: Text, words: Texts): name, Search, words, environment()
        => |others| next::execvpe(name, words, others);
    execvpe(name: Text, words: Texts, variables: Texts): name, Search, words, variables
        => |others| next::execvpe(name, words, others);
    fexecve(file: c_int, words: Texts, variables: Texts): UNNAMED, Path, words, variables
        => |others| next::fexecve(file, words, others);
    execveat(folder: c_int, path: Text, words: Texts, variables: Texts, flags: c_int):
        if folder == libc::AT_FDCWD { path } else { UNNAMED }, Path, words, variables
        => |others| next::execveat(folder, path, words, others, flags);
}

/// Exports functions that take their words one by one. Unless the call is passed on as it is, those in
/// registers are put in front of those on the stack, where they make the array that `$target` takes.
macro_rules! export_variadic {
    ($($name:ident, $hidden:literal = $target:path;)*) => {
        /// The definitions that these hide, or null while calls are watched.
        #[allow(non_upper_case_globals)]
        mod unwatched {
            use super::*;

            $(pub(super) static $name: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());)*
        }

        fn pass_variadic_calls_on() {
            $(unwatched::$name.store(glibc::find($hidden, None), Relaxed);)*
        }

        $(#[unsafe(no_mangle)]
        #[unsafe(naked)]
        unsafe extern "C" fn $name() {
            naked_asm!(
                ".cfi_startproc",
                "mov r11, [rip + {unwatched}]",
                "test r11, r11",
                "jz 2f",
                "jmp r11",
                "2:",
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
                unwatched = sym unwatched::$name,
            )
        })*
    };
}

export_variadic! {
    execl, c"execl" = execv::watched;
    execlp, c"execlp" = execvp::watched;
    execle, c"execle" = exec_with_trailing_variables;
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
                let spawn = |others: Option<Texts>| {
                    let variables = others.unwrap_or(variables);
                    match next::$name(pid, program, actions, options, words, variables) {
                        0 => Ok(*pid),
                        error => Err(error),
                    }
                };
                let result = match Launch::new(program, Lookup::$lookup, words, variables) {
                    Some(launch) => launch.spawn(spawn),
                    None => spawn(None),
                };
                result.err().unwrap_or(0)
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
        if let Some(launch) = Launch::new(SHELL, Lookup::Path, ptr::null(), environment()) {
            launch.note();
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
