//! Running on a stack of our own, since the program's thread may have very little left.

use std::arch::naked_asm;
use std::mem;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicPtr, Ordering::*};

use super::sys::Mapping;

/// Room for an unoptimised build, and for a sandbox's `SIGSYS` handler. Unused pages cost nothing.
const STACK_BYTES: usize = 512 * 1024;

/// A stack that is kept for the next loan, or null.
static SPARE: AtomicPtr<u8> = AtomicPtr::new(ptr::null_mut());

type Body<'a> = &'a mut dyn FnMut();

/// Fails if there is no memory. Signals must be blocked: a collector's handler would take this stack
/// for the thread's own.
pub(super) fn run(mut body: Body) -> Option<()> {
    extern "C" fn enter(body: &mut Body) {
        body();
    }
    // Partner: the exchange below.
    let spare = NonNull::new(SPARE.swap(ptr::null_mut(), Acquire));
    let spare = spare.map(|start| Mapping {
        start,
        size: STACK_BYTES,
    });
    let stack = spare.or_else(|| Mapping::new(STACK_BYTES))?;
    // SAFETY: the end of the mapping is aligned, and nothing else uses the pages.
    unsafe { call_on(&mut body, enter, stack.start.as_ptr().add(stack.size)) };
    if (SPARE.compare_exchange(ptr::null_mut(), stack.start.as_ptr(), Release, Relaxed)).is_ok() {
        mem::forget(stack);
    }
    Some(())
}

/// Calls `function(body)` with the stack pointer at `top`.
#[unsafe(naked)]
unsafe extern "C" fn call_on(body: &mut Body, function: extern "C" fn(&mut Body), top: *mut u8) {
    naked_asm!(
        ".cfi_startproc",
        "push rbp",
        ".cfi_def_cfa_offset 16",
        ".cfi_offset rbp, -16",
        "mov rbp, rsp",
        ".cfi_def_cfa_register rbp",
        "mov rsp, rdx",
        "call rsi",
        "leave",
        ".cfi_def_cfa rsp, 8",
        "ret",
        ".cfi_endproc",
    )
}
