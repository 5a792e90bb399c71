//! Cleaning up when a frame is left by force, without a Rust destructor.
//!
//! glibc keeps a list of handlers, which it runs for cancellation, `pthread_exit` and `longjmp`, even
//! across code that has no unwind tables. An exception passes that list by, so a call into the
//! program also needs a frame that the unwinder asks.

use std::arch::naked_asm;
use std::ffi::{c_int, c_void};
use std::mem::{ManuallyDrop, MaybeUninit};

type Callback = unsafe extern "C-unwind" fn(*const c_void);

/// glibc's `struct _pthread_cleanup_buffer`.
#[repr(C)]
pub(crate) struct Handler {
    callback: usize,
    argument: *const c_void,
    cancel_type: c_int,
    outer: *mut Handler,
}

/// A function of the program's, which may throw.
pub(crate) type Routine = unsafe extern "C-unwind" fn();

unsafe extern "C-unwind" {
    fn _pthread_cleanup_push(handler: *mut Handler, callback: Callback, argument: *const c_void);
    fn _pthread_cleanup_pop(handler: *mut Handler, execute: c_int);
}

/// Runs `body` with `abandon` on glibc's list.
#[inline]
pub(crate) fn with_handler<R>(body: impl FnOnce(*mut Handler) -> R, abandon: impl Fn()) -> R {
    unsafe extern "C-unwind" fn call<F: Fn()>(abandon: *const c_void) {
        // SAFETY: the argument is the closure below, whose frame still exists.
        unsafe { (*abandon.cast::<F>())() }
    }
    #[inline(always)]
    unsafe fn push<F: Fn()>(handler: *mut Handler, abandon: &F) {
        // SAFETY: the caller pops the handler before either goes away.
        unsafe { _pthread_cleanup_push(handler, call::<F>, std::ptr::from_ref(abandon).cast()) }
    }
    // Without these wrappers an unoptimised build would give this frame destructors.
    let (body, abandon) = (ManuallyDrop::new(body), ManuallyDrop::new(abandon));
    let mut handler = MaybeUninit::uninit();
    let handler = handler.as_mut_ptr();
    // SAFETY: the handler is popped below, or as this frame is discarded.
    unsafe {
        push(handler, &*abandon);
        let result = ManuallyDrop::new(ManuallyDrop::into_inner(body)(handler));
        _pthread_cleanup_pop(handler, 0);
        ManuallyDrop::into_inner(result)
    }
}

/// Calls `routine`, and runs `abandon` once if it is left in any way but a return.
///
/// # Safety
/// `routine` must be safe to call.
pub(crate) unsafe fn call_program(routine: Routine, abandon: impl Fn() + Copy) {
    let abandon: &dyn Fn() = &abandon;
    let mut handler = MaybeUninit::uninit();
    // SAFETY: the caller's promise. The handler is popped below, or as this frame is discarded.
    unsafe {
        _pthread_cleanup_push(
            handler.as_mut_ptr(),
            ABANDON_CALL,
            (&raw const abandon).cast(),
        );
        call_in_frame(routine);
        _pthread_cleanup_pop(handler.as_mut_ptr(), 0);
    }
}

/// The callback of [`call_program`]. A static gives it one address, by which its handlers are known.
static ABANDON_CALL: Callback = {
    unsafe extern "C-unwind" fn call(abandon: *const c_void) {
        // SAFETY: the argument is in the frame of `call_program`, which still exists.
        unsafe { (*abandon.cast::<&dyn Fn()>())() }
    }
    call
};

/// A frame that has [`on_unwind`] as its personality routine.
#[unsafe(naked)]
unsafe extern "C-unwind" fn call_in_frame(routine: Routine) {
    naked_asm!(
        ".cfi_startproc",
        // The encoding is a signed 32-bit offset.
        ".cfi_personality 0x1b, {}",
        "push rsi",
        ".cfi_adjust_cfa_offset 8",
        "call rdi",
        "pop rsi",
        ".cfi_adjust_cfa_offset -8",
        "ret",
        ".cfi_endproc",
        sym on_unwind,
    )
}

/// Runs the frame's handler and takes it off glibc's list. Cancellation comes here too, before glibc
/// would run the handler, which lies in an outer frame.
///
/// Only the unwinder that made the context can read it, and that may be any. So the handler is found
/// on the list, where those of inner calls are gone by now.
unsafe extern "C" fn on_unwind(
    _version: c_int,
    actions: c_int,
    _class: u64,
    _exception: *mut c_void,
    _context: *mut c_void,
) -> c_int {
    const CLEANUP_PHASE: c_int = 2;
    const CONTINUE_UNWIND: c_int = 8;

    if actions & CLEANUP_PHASE != 0 {
        // SAFETY: glibc has filled in the new handler. Those further out are in frames that exist.
        unsafe {
            let mut handler = with_handler(|newest| (*newest).outer, || ());
            while !handler.is_null() && (*handler).callback != ABANDON_CALL as usize {
                handler = (*handler).outer;
            }
            if !handler.is_null() {
                _pthread_cleanup_pop(handler, 1);
            }
        }
    }
    CONTINUE_UNWIND
}
