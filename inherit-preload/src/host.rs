//! What a wait needs from glibc's threads: cancellation, and the caller's id.

use std::arch::asm;
use std::ffi::{CStr, c_int, c_void};
use std::mem::{ManuallyDrop, MaybeUninit};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use inherit_core::raw::{Host, Options, RawLock};

use crate::glibc;
use crate::mutex::{Kind, Mutex};

const PTHREAD_CANCEL_ASYNCHRONOUS: c_int = 1;

/// glibc's `struct _pthread_cleanup_buffer`.
type CleanupBuffer = MaybeUninit<[usize; 4]>;

unsafe extern "C-unwind" {
    fn _pthread_cleanup_push(
        buffer: *mut CleanupBuffer,
        routine: unsafe extern "C-unwind" fn(*const c_void),
        argument: *const c_void,
    );
    fn _pthread_cleanup_pop(buffer: *mut CleanupBuffer, execute: c_int);
    fn pthread_setcanceltype(new: c_int, old: *mut c_int) -> c_int;
    fn pthread_testcancel();
}

/// The host of every wait under preload.
pub(crate) struct Pthreads;

impl Host for Pthreads {
    const CANCELS: bool = true;
    const SERVES_ALLOCATOR: bool = true;

    #[inline]
    fn priority() -> u8 {
        crate::priority::of_caller()
    }

    /// glibc runs these handlers for cancellation, `pthread_exit` and `longjmp` alike.
    #[inline]
    fn guarded<R>(wait: impl FnOnce() -> R, abandon: impl Fn()) -> R {
        unsafe extern "C-unwind" fn call<F: Fn()>(abandon: *const c_void) {
            // SAFETY: the argument is the closure below, whose frame still exists.
            unsafe { (*abandon.cast::<F>())() }
        }
        #[inline(always)]
        unsafe fn push<F: Fn()>(buffer: *mut CleanupBuffer, abandon: &F) {
            // SAFETY: the caller pops the buffer before either goes away.
            unsafe { _pthread_cleanup_push(buffer, call::<F>, std::ptr::from_ref(abandon).cast()) }
        }
        // Without these wrappers an unoptimised build would give this frame destructors.
        let (wait, abandon) = (ManuallyDrop::new(wait), ManuallyDrop::new(abandon));
        let mut buffer = CleanupBuffer::uninit();
        // SAFETY: the buffer is popped below, or by glibc as it discards this frame.
        unsafe {
            push(&mut buffer, &*abandon);
            let result = ManuallyDrop::new(ManuallyDrop::into_inner(wait)());
            _pthread_cleanup_pop(&mut buffer, 0);
            ManuallyDrop::into_inner(result)
        }
    }

    fn after_retake(lock: &RawLock, options: Options) {
        if options.has(Kind::EVERY_MUTEX) {
            // SAFETY: a lock with that option is the start of a mutex, which the caller holds.
            unsafe { Mutex::at(std::ptr::from_ref(lock).cast_mut().cast()) }.enter_slowly();
        }
    }

    #[inline]
    fn test_cancel() {
        // SAFETY: condition waits call this inside `guarded`.
        unsafe { pthread_testcancel() }
    }

    /// glibc interrupts a system call only for a thread whose cancellation is asynchronous. The
    /// frame is kept apart, so that no unwind table of a caller has to cover every instruction.
    #[inline(never)]
    fn cancellable<R>(sleep: impl FnOnce() -> R) -> R {
        let mut before = 0;
        // SAFETY: `sleep` only marks itself asleep and makes a system call, inside `guarded`.
        unsafe {
            pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &mut before);
            let result = ManuallyDrop::new(sleep());
            pthread_setcanceltype(before, &mut before);
            ManuallyDrop::into_inner(result)
        }
    }
}

/// Where glibc's thread descriptor has kept the thread id since version 2.3.
const THREAD_ID_OFFSET: usize = 0x2d0;
static THREAD_ID_CONFIRMED: AtomicBool = AtomicBool::new(false);

/// The id that glibc would record as a mutex's owner, if [`thread_id_is_confirmed`].
#[inline(always)]
pub(crate) fn thread_id() -> u32 {
    let id;
    // SAFETY: the thread descriptor is longer than this in every glibc.
    unsafe {
        asm!("mov {:e}, fs:[{}]", out(reg) id, const THREAD_ID_OFFSET, options(nostack, readonly, pure, preserves_flags));
    }
    id
}

pub(crate) fn thread_id_is_confirmed() -> bool {
    THREAD_ID_CONFIRMED.load(Relaxed)
}

#[inline(always)]
pub(crate) fn thread_field(offset: usize) -> u32 {
    let value;
    // SAFETY: glibc gave this as the offset of a 32-bit field of its thread descriptor.
    unsafe {
        asm!("mov {:e}, fs:[{}]", out(reg) value, in(reg) offset, options(nostack, readonly, preserves_flags));
    }
    value
}

/// Reads one of the descriptions of its thread descriptor that glibc exports for debuggers. Zero if
/// there is no such 32-bit field.
pub(crate) fn field_offset(description: &CStr) -> usize {
    // SAFETY: each such symbol is three numbers: a field's bits, its count and its offset.
    match unsafe { glibc::find(description, None).cast::<[u32; 3]>().as_ref() } {
        Some(&[32, 1, offset]) => offset as usize,
        _ => 0,
    }
}

pub(crate) fn prepare() {
    let offset = field_offset(c"_thread_db_pthread_tid");
    THREAD_ID_CONFIRMED.store(offset == THREAD_ID_OFFSET, Relaxed);
}

pub(crate) fn keeping_errno<R>(body: impl FnOnce() -> R) -> R {
    // SAFETY: `errno` is this thread's own.
    let (errno, saved) = unsafe { (libc::__errno_location(), *libc::__errno_location()) };
    let result = body();
    // SAFETY: as above.
    unsafe { *errno = saved };
    result
}
