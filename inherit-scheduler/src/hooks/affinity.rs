//! A run keeps to one core, where passing the turn is several times quicker. It is not told so.

use std::ffi::c_int;
use std::sync::OnceLock;

use libc::cpu_set_t;

use crate::host;

/// The cores that the program had, and the one that it was left with.
static CORES: OnceLock<(cpu_set_t, cpu_set_t)> = OnceLock::new();

hooks! { call;
    fn sched_getaffinity(thread: libc::pid_t, size: usize, set: *mut cpu_set_t) -> c_int {
        disguise(real::sched_getaffinity(thread, size, set), size, set)
    }
    fn pthread_getaffinity_np(thread: libc::pthread_t, size: usize, set: *mut cpu_set_t) -> c_int {
        disguise(real::pthread_getaffinity_np(thread, size, set), size, set)
    }
}

/// Call it before a thread is created, which inherits the core.
pub(super) fn keep_to_one_core() {
    // SAFETY: zeroes are an empty set, and the sizes are right.
    let confine = || unsafe {
        let (mut all, mut one) = std::mem::zeroed();
        let core = libc::sched_getcpu();
        if real::sched_getaffinity(0, size_of::<cpu_set_t>(), &mut all) == 0
            && (0..libc::CPU_SETSIZE).contains(&core)
        {
            libc::CPU_SET(core as usize, &mut one);
            libc::sched_setaffinity(0, size_of::<cpu_set_t>(), &one);
        }
        (all, one)
    };
    CORES.get_or_init(|| host::keeping_errno(confine));
}

unsafe fn disguise(result: c_int, size: usize, set: *mut cpu_set_t) -> c_int {
    if let (0, Some((all, one))) = (result, CORES.get()) {
        let size = size.min(size_of::<cpu_set_t>());
        // SAFETY: the call has just filled that many bytes.
        unsafe {
            if libc::memcmp(set.cast(), std::ptr::from_ref(one).cast(), size) == 0 {
                set.cast::<u8>()
                    .copy_from(std::ptr::from_ref(all).cast(), size);
            }
        }
    }
    result
}
