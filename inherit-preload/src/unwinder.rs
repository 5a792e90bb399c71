//! Doing without `libgcc_s`. Loaded with this library, the system's copy would take the place of a
//! newer one that the program brings along.
//!
//! Rust's standard library refers to an unwinder, so a private copy of GCC's is linked in. It never
//! unwinds. Cancellation and exceptions use the process's own, and the copy only reads that one's
//! context for Rust's personality routine. Under cancellation the context is always GCC's. An exception
//! may come from any unwinder, so no frame that one crosses may have a landing pad.

use std::ffi::{c_int, c_void};

#[link(name = "gcc_eh", kind = "static", modifiers = "-bundle")]
unsafe extern "C" {}

/// Takes the copy's calls of `_dl_find_object`, which would make the library need glibc 2.35. With no
/// unwind tables to be found, a panic aborts before it can reach the program.
extern "C" fn find_no_object(_address: *mut c_void, _found: *mut c_void) -> c_int {
    -1
}

std::arch::global_asm!(
    ".globl __wrap__dl_find_object",
    ".hidden __wrap__dl_find_object",
    "__wrap__dl_find_object: jmp {}",
    sym find_no_object,
);
