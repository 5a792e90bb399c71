//! glibc's own functions, for the locks and conditions that stay glibc's.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::mem::transmute;
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use libc::{
    clockid_t, pthread_cond_t, pthread_condattr_t, pthread_mutex_t, pthread_mutexattr_t,
    pthread_rwlock_t, pthread_rwlockattr_t, timespec,
};
use once_cell::race::OnceNonZeroUsize;

use crate::host::keeping_errno;

/// libc's own `dlsym` and `dlvsym`, or zero. Through a program's wrapper, `RTLD_NEXT` would count from
/// that wrapper, and could find our own definitions.
pub(crate) static DLSYM: AtomicUsize = AtomicUsize::new(0);
pub(crate) static DLVSYM: AtomicUsize = AtomicUsize::new(0);

/// # Safety
/// `handle` must be one that `dlsym` takes.
pub(crate) unsafe fn look_up(
    handle: *mut c_void,
    name: &CStr,
    version: Option<&CStr>,
) -> *mut c_void {
    type Plain = unsafe extern "C" fn(*mut c_void, *const c_char) -> *mut c_void;
    type Versioned = unsafe extern "C" fn(*mut c_void, *const c_char, *const c_char) -> *mut c_void;
    // SAFETY: the caller's promise. These are the functions' signatures, and the strings are terminated.
    unsafe {
        let plain = transmute::<usize, Option<Plain>>(DLSYM.load(Relaxed));
        let versioned = transmute::<usize, Option<Versioned>>(DLVSYM.load(Relaxed));
        match version {
            None => plain.unwrap_or(libc::dlsym)(handle, name.as_ptr()),
            Some(it) => versioned.unwrap_or(libc::dlvsym)(handle, name.as_ptr(), it.as_ptr()),
        }
    }
}

/// The address of the definition of `name` that ours hides.
#[cold]
pub(crate) fn find(name: &CStr, version: Option<&CStr>) -> *mut c_void {
    // SAFETY: the handle is a constant of `dlsym`'s.
    keeping_errno(|| unsafe {
        let address = look_up(libc::RTLD_NEXT, name, version);
        if address.is_null() {
            // The program must not find our error.
            libc::dlerror();
        }
        address
    })
}

/// A function of glibc, looked up at its first use unless its address was set before.
pub(crate) struct Function {
    pub(crate) name: &'static str,
    pub(crate) version: Option<&'static CStr>,
    pub(crate) address: OnceNonZeroUsize,
}

impl Function {
    /// `name` ends in a zero byte.
    pub(crate) const fn new(name: &'static str, version: Option<&'static CStr>) -> Self {
        Self {
            name,
            version,
            address: OnceNonZeroUsize::new(),
        }
    }

    #[inline]
    pub(crate) fn address(&self) -> Option<NonZeroUsize> {
        let resolve = || {
            let name = CStr::from_bytes_with_nul(self.name.as_bytes()).map_err(drop)?;
            NonZeroUsize::new(find(name, self.version).expose_provenance()).ok_or(())
        };
        self.address.get_or_try_init(resolve).ok()
    }
}

/// Declares hidden functions that return an `int`, each with its symbol version, and a `resolve_all`
/// for the constructor to call. One use in each module.
macro_rules! functions {
    ($($name:ident($($argument:ident: $type:ty),*), $version:expr;)*) => {
        #[allow(non_upper_case_globals)]
        mod table {
            #[allow(unused_imports)]
            use super::*;

            $(pub(super) static $name: $crate::glibc::Function =
                $crate::glibc::Function::new(concat!(stringify!($name), "\0"), $version);)*
        }

        $(pub(crate) unsafe fn $name($($argument: $type),*) -> std::ffi::c_int {
            type Signature = unsafe extern "C-unwind" fn($($type),*) -> std::ffi::c_int;
            match table::$name.address() {
                // SAFETY: this is the function's signature, and the caller vouches for the arguments.
                Some(address) => unsafe {
                    std::mem::transmute::<std::num::NonZeroUsize, Signature>(address)($($argument),*)
                },
                None => libc::ENOSYS,
            }
        })*

        pub(crate) static FUNCTIONS: &[&$crate::glibc::Function] = &[$(&table::$name),*];

        /// Looks them all up now. `dlsym` takes the loader's lock, which a lock call should not.
        pub(crate) fn resolve_all() {
            for function in FUNCTIONS {
                function.address();
            }
        }
    };
}
pub(crate) use functions;

const CONDITION_ABI: Option<&CStr> = Some(c"GLIBC_2.3.2");

functions! {
    sched_setscheduler(thread: libc::pid_t, policy: c_int, parameters: *const libc::sched_param), None;
    sched_setparam(thread: libc::pid_t, parameters: *const libc::sched_param), None;
    sched_setattr(thread: libc::pid_t, attributes: *mut libc::sched_attr, flags: std::ffi::c_uint), None;
    pthread_mutex_init(mutex: *mut pthread_mutex_t, attributes: *const pthread_mutexattr_t), None;
    pthread_mutex_destroy(mutex: *mut pthread_mutex_t), None;
    pthread_mutex_lock(mutex: *mut pthread_mutex_t), None;
    pthread_mutex_trylock(mutex: *mut pthread_mutex_t), None;
    pthread_mutex_clocklock(mutex: *mut pthread_mutex_t, clock: clockid_t, time: *const timespec), None;
    pthread_mutex_unlock(mutex: *mut pthread_mutex_t), None;
    pthread_mutex_timedlock(mutex: *mut pthread_mutex_t, time: *const timespec), None;
    pthread_mutex_consistent(mutex: *mut pthread_mutex_t), None;
    pthread_rwlock_init(lock: *mut pthread_rwlock_t, attributes: *const pthread_rwlockattr_t), None;
    pthread_rwlock_rdlock(lock: *mut pthread_rwlock_t), None;
    pthread_rwlock_wrlock(lock: *mut pthread_rwlock_t), None;
    pthread_rwlock_tryrdlock(lock: *mut pthread_rwlock_t), None;
    pthread_rwlock_trywrlock(lock: *mut pthread_rwlock_t), None;
    pthread_rwlock_unlock(lock: *mut pthread_rwlock_t), None;
    pthread_rwlock_clockrdlock(lock: *mut pthread_rwlock_t, clock: clockid_t, time: *const timespec), None;
    pthread_rwlock_clockwrlock(lock: *mut pthread_rwlock_t, clock: clockid_t, time: *const timespec), None;
    pthread_cond_init(cond: *mut pthread_cond_t, attributes: *const pthread_condattr_t), CONDITION_ABI;
    pthread_cond_destroy(cond: *mut pthread_cond_t), CONDITION_ABI;
    pthread_cond_signal(cond: *mut pthread_cond_t), CONDITION_ABI;
    pthread_cond_broadcast(cond: *mut pthread_cond_t), CONDITION_ABI;
    pthread_cond_wait(cond: *mut pthread_cond_t, mutex: *mut pthread_mutex_t), CONDITION_ABI;
    pthread_cond_timedwait(cond: *mut pthread_cond_t, mutex: *mut pthread_mutex_t, time: *const timespec), CONDITION_ABI;
    pthread_cond_clockwait(cond: *mut pthread_cond_t, mutex: *mut pthread_mutex_t, clock: clockid_t, time: *const timespec), None;
}
