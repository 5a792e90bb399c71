//! What the scheduler needs of the system, by ways that pass its own hooks by.

use std::ffi::{c_int, c_long, c_void};
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicU32;

unsafe extern "C" {
    fn _Unwind_Backtrace(
        visit: unsafe extern "C" fn(*mut c_void, *mut c_void) -> c_int,
        argument: *mut c_void,
    ) -> c_int;
    fn _Unwind_GetIP(context: *mut c_void) -> u64;
}

unsafe extern "C-unwind" {
    fn pthread_setcancelstate(state: c_int, before: *mut c_int) -> c_int;
    fn pthread_setcanceltype(kind: c_int, before: *mut c_int) -> c_int;
    pub(crate) safe fn pthread_testcancel();
}

/// A system call that leaves `errno` alone, and gives an error as its negative.
///
/// # Safety
/// The call must be safe with these arguments, and zeroes for the rest.
pub(crate) unsafe fn system_call<const N: usize>(number: c_long, given: [usize; N]) -> c_long {
    let mut all = [0; 6];
    all[..N].copy_from_slice(&given);
    let result;
    // SAFETY: the caller's promise.
    unsafe {
        std::arch::asm!(
            "syscall",
            inout("rax") number => result,
            in("rdi") all[0], in("rsi") all[1], in("rdx") all[2],
            in("r10") all[3], in("r8") all[4], in("r9") all[5],
            out("rcx") _, out("r11") _,
            options(nostack),
        );
    }
    result
}

/// Waits or wakes, with no timeout.
pub(crate) fn futex(word: &AtomicU32, operation: c_int, value: u32) {
    let operation = (operation | libc::FUTEX_PRIVATE_FLAG) as usize;
    // SAFETY: the word is live.
    unsafe {
        system_call(
            libc::SYS_futex,
            [word.as_ptr() as usize, operation, value as usize],
        )
    };
}

pub(crate) fn set_errno(error: c_int) {
    // SAFETY: every thread has this variable.
    unsafe { *libc::__errno_location() = error };
}

pub(crate) fn keeping_errno<R>(body: impl FnOnce() -> R) -> R {
    // SAFETY: every thread has this variable.
    let before = unsafe { *libc::__errno_location() };
    let result = body();
    set_errno(before);
    result
}

/// New private memory.
pub(crate) fn map(bytes: usize) -> Option<NonNull<u8>> {
    let access = (libc::PROT_READ | libc::PROT_WRITE) as usize;
    let flags = (libc::MAP_PRIVATE | libc::MAP_ANONYMOUS) as usize;
    // SAFETY: the mapping is new.
    let start = unsafe { system_call(libc::SYS_mmap, [0, bytes, access, flags, usize::MAX]) };
    NonNull::new(usize::try_from(start).ok()? as *mut u8)
}

/// Copies memory that the program may have unmapped. What is gone reads as zeroes.
pub(crate) fn read_memory(address: u64, buffer: &mut [u8]) {
    buffer.fill(0);
    let (to, from) = (
        [buffer.as_mut_ptr() as usize, buffer.len()],
        [address as usize, buffer.len()],
    );
    // SAFETY: the kernel checks the source. Where a sandbox refuses, the program's word must do.
    unsafe {
        let arguments = [
            libc::gettid() as usize,
            to.as_ptr() as usize,
            1,
            from.as_ptr() as usize,
            1,
        ];
        let error = -system_call(libc::SYS_process_vm_readv, arguments) as c_int;
        if matches!(error, libc::ENOSYS | libc::EPERM) {
            ptr::copy_nonoverlapping(address as *const u8, buffer.as_mut_ptr(), buffer.len());
        }
    }
}

/// Given a return address on this thread's stack in `sites[0]`, fills in those of its callers.
pub(crate) fn add_callers(sites: &mut [u64]) {
    struct Walk<'a>(&'a mut [u64], usize);
    unsafe extern "C" fn visit(context: *mut c_void, walk: *mut c_void) -> c_int {
        // SAFETY: the argument is the walk below, and the context is the unwinder's.
        let (Walk(sites, found), address) = unsafe { (&mut *walk.cast(), _Unwind_GetIP(context)) };
        if *found > 0 || address == sites[0] {
            sites[*found] = address;
            *found += 1;
        }
        c_int::from(*found == sites.len())
    }
    // SAFETY: the walk outlives the call.
    unsafe { _Unwind_Backtrace(visit, ptr::from_mut(&mut Walk(sites, 0)).cast()) };
}

/// Turns this thread's cancellation on or off, and says whether it was on.
pub(crate) fn allow_cancellation(allows: bool) -> bool {
    let mut was_off = 0;
    // SAFETY: zero enables, and one disables.
    unsafe { pthread_setcancelstate(c_int::from(!allows), &mut was_off) };
    was_off == 0
}

/// Whether a cancellation would end a wait of this thread.
pub(crate) fn is_cancellable(is_cancellation_point: bool) -> bool {
    let (is_on, mut asynchronous) = (allow_cancellation(false), 0);
    // SAFETY: zero is the deferred type, and the thread's own is put back.
    unsafe {
        pthread_setcanceltype(0, &mut asynchronous);
        pthread_setcanceltype(asynchronous, ptr::null_mut());
    }
    allow_cancellation(is_on);
    is_on && (is_cancellation_point || asynchronous != 0)
}

/// Writes what the program has printed, unless a parked thread has the stream.
pub(crate) fn flush_output() {
    unsafe extern "C" {
        static stdout: *mut libc::FILE;
        fn ftrylockfile(stream: *mut libc::FILE) -> c_int;
        fn funlockfile(stream: *mut libc::FILE);
    }
    allow_cancellation(false);
    // SAFETY: glibc never frees this stream.
    unsafe {
        if ftrylockfile(stdout) == 0 {
            libc::fflush(stdout);
            funlockfile(stdout);
        }
    }
}

/// Stops the whole process, for a debugger.
pub(crate) fn stop() {
    // SAFETY: this touches no memory.
    unsafe { libc::raise(libc::SIGSTOP) };
}

/// Ends the process at once.
pub(crate) fn end(status: c_int) -> ! {
    loop {
        // SAFETY: this touches no memory.
        unsafe { system_call(libc::SYS_exit_group, [status as usize]) };
    }
}
