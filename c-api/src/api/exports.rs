//! The exported symbols, and the table through which the copies of the library in one process all
//! use one of them.
//!
//! A lock word names its owner by a token that only one copy understands, and a cycle shows only in
//! one forest. So every copy forwards every call to the same *chosen* copy: the preload library if it
//! serves the process, and otherwise the copy that was loaded first. Neither can change. The preload
//! library makes its claim before any code of the program's runs, and no copy is ever unloaded.

use std::ffi::{c_int, c_uint, c_void};
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering::*};

use inherit_core::raw::alert::Handle;
use inherit_core::raw::copies::{self, Table};
use inherit_core::raw::{NewLoan, RawCondition, RawRwLock, Site};
use libc::timespec;

use super::condition::{self, Condition};
use super::group::{self, Request};
use super::lock::{self, Lock};
use super::rwlock::{self, READ, RwLock, WRITE};
use super::{alert, lending, loan};

/// Defines [`Api`] and [`OWN`], and exports each function. A row is
///
/// `name(parameters) -> type = body, quickly = first, site = "register";`
///
/// `first` is a path that cannot panic and needs no stack frame. If it gives true, the result is 0.
/// With `site`, the last parameter is the caller's return address, which goes in that register.
macro_rules! api {
    ($($name:ident($($argument:ident: $type:ty),*) -> $result:ty = $body:expr
        $(, quickly = $first:expr)? $(, site = $register:literal)?;)*) => {
        /// What a copy offers to the others.
        #[repr(C)]
        struct Api {
            /// A later release needs this to tell which functions an earlier one has.
            bytes: usize,
            serves_pthreads: AtomicBool,
            $($name: unsafe extern "C" fn($($type),*) -> $result,)*
        }

        static OWN: Api = Api {
            bytes: size_of::<Api>(),
            serves_pthreads: AtomicBool::new(false),
            $($name: $name::serve,)*
        };

        $(mod $name {
            use super::*;

            #[inline(never)]
            unsafe extern "C" fn finish($($argument: $type),*) -> $result {
                let body: unsafe fn($($type),*) -> $result = $body;
                // SAFETY: the module's rule for pointers.
                unsafe { body($($argument),*) }
            }

            pub(super) unsafe extern "C" fn serve($($argument: $type),*) -> $result {
                quickly!(true, $($first)?, ($($argument),*));
                // SAFETY: the module's rule for pointers.
                unsafe { finish($($argument),*) }
            }

            #[inline(never)]
            unsafe extern "C" fn forward($($argument: $type),*) -> $result {
                // SAFETY: the module's rule for pointers.
                unsafe { (chosen().$name)($($argument),*) }
            }

            export!($name($($argument: $type),*) -> $result, $($register)?, {
                quickly!(may_go_quickly(), $($first)?, ($($argument),*));
                // SAFETY: the module's rule for pointers.
                unsafe { if is_chosen() { finish($($argument),*) } else { forward($($argument),*) } }
            });
        })*
    };
}

macro_rules! quickly {
    ($may:expr, , $arguments:tt) => {};
    ($may:expr, $first:expr, ($($argument:ident),*)) => {
        let first = $first;
        // SAFETY: the module's rule for pointers.
        if $may && unsafe { first($($argument),*) } {
            return 0;
        }
    };
}

macro_rules! export {
    ($name:ident $parameters:tt -> $result:ty, , $body:block) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name $parameters -> $result $body
    };
    ($name:ident $parameters:tt -> $result:ty, $register:literal, $body:block) => {
        unsafe extern "C" fn with_site $parameters -> $result $body

        #[unsafe(no_mangle)]
        #[unsafe(naked)]
        unsafe extern "C" fn $name() {
            std::arch::naked_asm!(
                ".cfi_startproc",
                concat!("mov ", $register, ", [rsp]"),
                "jmp {}",
                ".cfi_endproc",
                sym with_site,
            )
        }
    };
}

// Other releases call these by their place in the table, so rows may only be added at the end.
api! {
    inherit_create(flags: c_uint) -> *mut Lock = lock::create;
    inherit_init(it: *mut Lock, flags: c_uint) -> c_int = lock::init;
    inherit_destroy(it: *mut Lock) -> c_int = lock::destroy;
    inherit_acquire(it: *const Lock, site: Site) -> c_int
        = lock::acquire_slowly::<true>, quickly = lock::acquire_quickly::<true>, site = "rsi";
    inherit_try_acquire(it: *const Lock, site: Site) -> c_int
        = lock::acquire_slowly::<false>, quickly = lock::acquire_quickly::<false>, site = "rsi";
    inherit_timed_acquire(it: *const Lock, clock: c_int, time: *const timespec, site: Site) -> c_int
        = lock::timed_acquire, site = "rcx";
    inherit_release(it: *const Lock) -> c_int = lock::release_slowly, quickly = lock::release_quickly;
    inherit_was_lent(it: *const Lock, lent: *mut c_int) -> c_int = lock::was_lent;

    inherit_rwlock_create(flags: c_uint) -> *mut RwLock = rwlock::create;
    inherit_rwlock_init(it: *mut RwLock, flags: c_uint) -> c_int = rwlock::init;
    inherit_rwlock_destroy(it: *mut RwLock) -> c_int = rwlock::destroy;
    inherit_rwlock_acquire_read(it: *const RawRwLock, site: Site) -> c_int
        = rwlock::acquire_slowly::<READ, true>,
        quickly = rwlock::acquire_quickly::<READ, true>, site = "rsi";
    inherit_rwlock_acquire_write(it: *const RawRwLock, site: Site) -> c_int
        = rwlock::acquire_slowly::<WRITE, true>,
        quickly = rwlock::acquire_quickly::<WRITE, true>, site = "rsi";
    inherit_rwlock_try_acquire_read(it: *const RawRwLock, site: Site) -> c_int
        = rwlock::acquire_slowly::<READ, false>,
        quickly = rwlock::acquire_quickly::<READ, false>, site = "rsi";
    inherit_rwlock_try_acquire_write(it: *const RawRwLock, site: Site) -> c_int
        = rwlock::acquire_slowly::<WRITE, false>,
        quickly = rwlock::acquire_quickly::<WRITE, false>, site = "rsi";
    inherit_rwlock_timed_acquire_read(
        it: *const RawRwLock, clock: c_int, time: *const timespec, site: Site
    ) -> c_int = rwlock::timed_acquire::<READ>, site = "rcx";
    inherit_rwlock_timed_acquire_write(
        it: *const RawRwLock, clock: c_int, time: *const timespec, site: Site
    ) -> c_int = rwlock::timed_acquire::<WRITE>, site = "rcx";
    inherit_rwlock_release(it: *const RawRwLock) -> c_int
        = rwlock::release_slowly, quickly = rwlock::release_quickly;
    inherit_rwlock_was_lent(it: *const RawRwLock, lent: *mut c_int) -> c_int = rwlock::was_lent;

    inherit_acquire_all(requests: *const Request, count: usize, site: Site) -> c_int
        = group::acquire_all, site = "rdx";
    inherit_release_all(requests: *const Request, count: usize) -> c_int = group::release_all;

    inherit_cond_create() -> *mut Condition = condition::create;
    inherit_cond_init(it: *mut Condition) -> c_int = condition::init;
    inherit_cond_destroy(it: *mut Condition) -> c_int = condition::destroy;
    inherit_cond_wait(it: *const RawCondition, with: *const Lock, site: Site) -> c_int
        = condition::untimed_wait, site = "rdx";
    inherit_cond_timed_wait(
        it: *const RawCondition, with: *const Lock, clock: c_int, time: *const timespec, site: Site
    ) -> c_int = condition::timed_wait, site = "r8";
    inherit_cond_lending_wait(it: *const RawCondition, with: *const Lock) -> c_int
        = lending::lending_wait;
    inherit_cond_timed_lending_wait(
        it: *const RawCondition, with: *const Lock, clock: c_int, time: *const timespec
    ) -> c_int = lending::timed_lending_wait;
    inherit_cond_signal(it: *const RawCondition) -> c_int = condition::wake::<1>;
    inherit_cond_broadcast(it: *const RawCondition) -> c_int = condition::wake::<{ usize::MAX }>;

    inherit_handle_create() -> *mut Handle = alert::handle_create;
    inherit_handle_destroy(thread: *mut Handle) -> c_int = alert::handle_destroy;
    inherit_alert(thread: Option<&Handle>) -> c_int = alert::alert;
    inherit_test_alert(alerted: Option<&mut c_int>) -> c_int = alert::test_alert;
    inherit_alert_wait(
        it: *const RawCondition, with: *const Lock, alerted: *mut c_int, site: Site
    ) -> c_int = alert::alert_wait, site = "rcx";

    inherit_read_counters(counters: *mut c_void, size: usize) -> c_int = loan::read_counters;
    inherit_set_loan_callback(callback: Option<loan::Callback>, context: *mut c_void) -> c_int
        = loan::set_loan_callback;
    inherit_loan_thread(it: *const NewLoan, index: usize, thread: *mut c_void, size: usize) -> c_int
        = loan::loan_thread;
}

// SAFETY: the type is in the list of `copies`. Objects are opaque to all but the chosen copy.
unsafe impl Table for Api {
    const NOTE_TYPE: u32 = 2;
    const VERSION: u32 = 1;
}

inherit_core::offer_table!(OWN: Api);

/// Null until this copy has looked.
static CHOSEN: AtomicPtr<Api> = AtomicPtr::new(ptr::null_mut());

/// Looking takes a lock of the loader's, which a signal handler or a child of `fork` must not need.
/// So a copy looks as it is loaded, and in a call only if that comes earlier still.
#[used]
#[unsafe(link_section = ".init_array.00099")]
static CONSTRUCTOR: extern "C" fn() = {
    extern "C" fn on_load() {
        choose();
    }
    on_load
};

#[inline(always)]
fn chosen() -> &'static Api {
    // SAFETY: it is null or a table, and those stay. Partner: `choose`.
    unsafe { CHOSEN.load(Acquire).as_ref() }.unwrap_or_else(|| choose())
}

/// Threads that race here all come to the same answer.
#[cold]
extern "C" fn choose() -> &'static Api {
    let mut best = None;
    copies::for_each(|api: &Api| {
        if best.is_none() || api.serves_pthreads.load(Relaxed) {
            best = Some(api);
        }
    });
    let best = best.unwrap_or(&OWN);
    CHOSEN.store(ptr::from_ref(best).cast_mut(), Release);
    best
}

/// It may safely be false in vain: a call is then forwarded to this copy's own table.
#[inline(always)]
fn is_chosen() -> bool {
    ptr::eq(CHOSEN.load(Relaxed), &OWN)
}

/// A quick path fails in a thread that has no record. Unless the core has other users, only the chosen
/// copy makes records, so the quick paths need not ask who that is.
#[inline(always)]
fn may_go_quickly() -> bool {
    !crate::CORE_HAS_OTHER_USERS || is_chosen()
}

/// Makes this the chosen copy. For the preload library, while the loader relocates it.
#[allow(dead_code, reason = "only the preload library calls it")]
pub(crate) fn claim_process() {
    OWN.serves_pthreads.store(true, Relaxed);
}
