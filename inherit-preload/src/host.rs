//! What a wait needs from glibc's threads: cancellation, the caller's id, and when to suspect a hang.

use std::arch::asm;
use std::ffi::{CStr, c_int};
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use inherit_core::raw::{self, Host, Options, RawLock};
use once_cell::race::OnceBool;

pub(crate) use crate::api::keeping_errno;
use crate::mutex::{Kind, Mutex};
use crate::{cleanup, glibc, settings};

const PTHREAD_CANCEL_DISABLE: c_int = 1;
const PTHREAD_CANCEL_ASYNCHRONOUS: c_int = 1;

/// For a cancellation that bypasses our `pthread_cancel`. glibc sends a signal, which ends any sleep
/// that has a limit. Only one that comes just before the sleep waits this long; a shorter limit
/// would wake idle threads more often.
const LONGEST_DEFERRED_SLEEP: Duration = Duration::from_secs(10);

unsafe extern "C-unwind" {
    fn pthread_setcanceltype(new: c_int, old: *mut c_int) -> c_int;
    fn pthread_setcancelstate(new: c_int, old: *mut c_int) -> c_int;
    fn pthread_testcancel();
}

/// The host of every wait under preload.
pub(crate) struct Pthreads;

// SAFETY: the methods use no lock, and only a forced unwind runs `abandon`.
unsafe impl Host for Pthreads {
    const CANCELS: bool = true;
    const SERVES_ALLOCATOR: bool = true;
    const PATROLS: bool = true;

    fn rescue_after() -> Option<Duration> {
        settings::RESCUE_AFTER.get()
    }

    fn is_above_suspicion(lock: &RawLock, options: Options) -> bool {
        mutex_of(lock, options).is_none_or(Mutex::is_unlocked_by_strangers)
    }

    #[inline]
    fn priority() -> u8 {
        crate::priority::of_caller()
    }

    #[inline]
    fn guarded<R>(wait: impl FnOnce() -> R, abandon: impl Fn()) -> R {
        let wait = ManuallyDrop::new(wait);
        cleanup::with_handler(|_| ManuallyDrop::into_inner(wait)(), abandon)
    }

    fn after_retake(lock: &RawLock, options: Options) {
        if let Some(mutex) = mutex_of(lock, options) {
            mutex.enter_slowly();
        }
    }

    fn cancel_is_enabled() -> bool {
        let (mut state, mut ignored) = (0, 0);
        // SAFETY: the state is put back, and waits call this inside `guarded`.
        unsafe {
            pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &mut state);
            pthread_setcancelstate(state, &mut ignored);
        }
        state != PTHREAD_CANCEL_DISABLE && !is_exiting()
    }

    #[inline]
    fn test_cancel() {
        // SAFETY: no frame of a caller has a destructor.
        unsafe { pthread_testcancel() }
    }

    /// The cancellation type is what glibc's own wait would have, since a signal handler inherits it.
    /// Where that is deferred, our `pthread_cancel` ends the sleep. The frame is kept apart, so that
    /// no unwind table of a caller has to cover every instruction.
    #[inline(never)]
    fn cancellable<R>(sleep: impl FnOnce(Option<Duration>) -> R) -> R {
        let sleep = ManuallyDrop::new(sleep);
        if waits_stay_deferred() {
            return ManuallyDrop::into_inner(sleep)(Some(LONGEST_DEFERRED_SLEEP));
        }
        let mut before = 0;
        // SAFETY: `sleep` only marks itself asleep and makes a system call, inside `guarded`.
        unsafe {
            pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &mut before);
            let result = ManuallyDrop::new(ManuallyDrop::into_inner(sleep)(None));
            pthread_setcanceltype(before, &mut before);
            ManuallyDrop::into_inner(result)
        }
    }
}

/// Before 2.41, glibc makes cancellation asynchronous for the time of a system call.
pub(crate) fn waits_stay_deferred() -> bool {
    static STAY_DEFERRED: OnceBool = OnceBool::new();
    STAY_DEFERRED.get_or_init(|| {
        // SAFETY: glibc gives a constant, terminated string.
        let version = unsafe { CStr::from_ptr(libc::gnu_get_libc_version()) };
        let numbers = version.to_str().unwrap_or_default().split('.');
        numbers
            .map_while(|number| number.parse::<u32>().ok())
            .ge([2, 41])
    })
}

static CANCEL_FLAGS_OFFSET: AtomicUsize = AtomicUsize::new(0);

/// Whether the caller is in `pthread_exit` or is acting on a cancellation. It then ignores any other,
/// whatever its cancellation state says.
fn is_exiting() -> bool {
    /// glibc's `EXITING_BITMASK`, which debuggers rely on too.
    const EXITING: u32 = 1 << 4;

    match CANCEL_FLAGS_OFFSET.load(Relaxed) {
        0 => false,
        offset => thread_field(offset) & EXITING != 0,
    }
}

/// `None` for a lock of the C API.
fn mutex_of(lock: &RawLock, options: Options) -> Option<&Mutex> {
    // SAFETY: a lock with that option is the start of a mutex, which lives as long as the lock.
    let mutex = || unsafe { Mutex::at(std::ptr::from_ref(lock).cast_mut().cast()) };
    options.has(Kind::EVERY_MUTEX).then(mutex)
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
    let offset = field_offset(c"_thread_db_pthread_cancelhandling");
    CANCEL_FLAGS_OFFSET.store(offset, Relaxed);
    // SAFETY: the handler stays mapped.
    unsafe { libc::pthread_atfork(None, None, Some(start_child)) };
}

extern "C" fn start_child() {
    // Begun in every child, the epoch counts forks as glibc does. Onces rely on that.
    raw::epoch();
    // SAFETY: glibc runs this handler on the thread that forked.
    unsafe { raw::after_fork() };
}

/// `clock` must be valid.
pub(crate) fn has_passed(clock: libc::clockid_t, time: &libc::timespec) -> bool {
    let now = raw::read_clock(clock);
    (now.tv_sec, now.tv_nsec) >= (time.tv_sec, time.tv_nsec)
}
