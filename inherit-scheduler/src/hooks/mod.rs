//! The functions that stand in for glibc's. Each one forwards unless its caller has the turn.

use std::ffi::c_int;

use libc::{clockid_t, timespec};

use crate::model::{Lock, Reply, Request};
use crate::turn::Call;
use crate::{clock, host};

/// The code of an export: it calls `{}` with its own return address before its up to five arguments.
macro_rules! entry {
    () => {
        ".cfi_startproc
        mov r9, r8
        mov r8, rcx
        mov rcx, rdx
        mov rdx, rsi
        mov rsi, rdi
        mov rdi, [rsp]
        jmp {}
        .cfi_endproc"
    };
}

/// Exports each function, which runs its body if the call is controlled, and otherwise the part after
/// `else`, or the hidden function. Those are in `real`. One use in each module.
///
/// `name as "symbol" "@" "VERSION"` exports one version of a symbol.
macro_rules! hooks {
    ($call:ident; $(
        fn $name:ident $(as $symbol:literal $at:literal $version:literal)?
        ($($argument:ident: $type:ty),*) -> $result:ty $body:block $(else $passive:block)?
    )*) => {
        #[allow(non_upper_case_globals, non_snake_case, dead_code)]
        pub(super) mod real {
            #[allow(unused_imports)]
            use super::*;

            pub(in crate::hooks) mod table {
                $(pub(in crate::hooks) static $name: crate::glibc::Function =
                    hooks!(@function $name $($symbol $version)?);)*
            }

            $(pub(in crate::hooks) unsafe fn $name($($argument: $type),*) -> $result {
                type Signature = unsafe extern "C-unwind" fn($($type),*) -> $result;
                let address = table::$name.address().unwrap_or_else(|| std::process::abort());
                // SAFETY: this is the function's signature, and the caller vouches for the arguments.
                unsafe { std::mem::transmute::<usize, Signature>(address.get())($($argument),*) }
            })*

            /// Looks them up once, rather than in every run.
            pub(in crate::hooks) fn resolve_all() {
                $(table::$name.address();)*
            }
        }

        $(#[allow(non_snake_case)]
        mod $name {
            #[allow(unused_imports)]
            use super::*;

            #[allow(unused_unsafe, unused_variables)]
            unsafe extern "C-unwind" fn enter(site: u64, $($argument: $type),*) -> $result {
                // SAFETY: rule 1 of the crate.
                unsafe {
                    match crate::turn::Call::begin(site) {
                        Some($call) => $body,
                        None => hooks!(@first $($passive)? { real::$name($($argument),*) }),
                    }
                }
            }

            hooks!(@export $name $($symbol $at $version)?);
        })*
    };
    (@first $first:block $($second:block)?) => { $first };
    (@function $name:ident) => { crate::glibc::Function::new(concat!(stringify!($name), "\0"), None) };
    (@function $name:ident $symbol:literal $version:literal) => {
        crate::glibc::Function::new(concat!($symbol, "\0"), Some(crate::hooks::terminated(concat!($version, "\0"))))
    };
    (@export $name:ident) => {
        #[unsafe(no_mangle)]
        #[unsafe(naked)]
        unsafe extern "C" fn $name() {
            std::arch::naked_asm!(entry!(), sym enter)
        }
    };
    (@export $name:ident $symbol:literal $at:literal $version:literal) => {
        std::arch::global_asm!(
            concat!(".globl inherit_", stringify!($name)),
            concat!(".type inherit_", stringify!($name), ", @function"),
            concat!(".symver inherit_", stringify!($name), ", ", $symbol, $at, $version),
            concat!("inherit_", stringify!($name), ":"),
            entry!(),
            sym enter,
        );
    };
}

mod affinity;
mod c11;
mod condition;
mod futex;
mod markers;
mod mutex;
mod once;
mod outside;
mod process;
mod rwlock;
mod semaphore;
mod threads;
mod time;

fn resolve_all() {
    crate::glibc::resolve_all();
    affinity::real::resolve_all();
    c11::real::resolve_all();
    condition::real::resolve_all();
    mutex::real::resolve_all();
    once::real::resolve_all();
    outside::real::resolve_all();
    process::real::resolve_all();
    rwlock::real::resolve_all();
    semaphore::real::resolve_all();
    threads::real::resolve_all();
    time::real::resolve_all();
}

const fn terminated(text: &str) -> &std::ffi::CStr {
    match std::ffi::CStr::from_bytes_with_nul(text.as_bytes()) {
        Ok(text) => text,
        Err(_) => panic!("the text must end in its only zero byte"),
    }
}

/// The 32 bits at `offset` bytes into one of glibc's objects.
///
/// # Safety
/// The object must be live, and that long.
unsafe fn field<'a>(object: u64, offset: u64) -> &'a std::sync::atomic::AtomicU32 {
    // SAFETY: the caller's promise.
    unsafe { &*((object + offset) as *const _) }
}

/// How long a call is willing to wait.
#[derive(Clone, Copy)]
enum Patience {
    None,
    Until(u64),
    Endless,
    /// Its clock or its time is out of range.
    Invalid,
}

impl Patience {
    /// # Safety
    /// `time` must be null or readable.
    unsafe fn until(clock: clockid_t, time: *const timespec) -> Self {
        // SAFETY: the caller's promise.
        match unsafe { time.as_ref() } {
            _ if !matches!(clock, libc::CLOCK_REALTIME | libc::CLOCK_MONOTONIC) => Self::Invalid,
            Some(time) => clock::deadline(clock, time).map_or(Self::Invalid, Self::Until),
            None => Self::Endless,
        }
    }

    fn deadline(self) -> Option<u64> {
        match self {
            Self::Until(deadline) => Some(deadline),
            _ => None,
        }
    }

    /// Takes a step that waits, or one that only tries.
    fn step(self, call: Call, wait: Request, attempt: Request) -> Reply {
        match self {
            Self::None => call.step(attempt),
            Self::Invalid => Reply::failed(libc::EINVAL),
            Self::Until(_) | Self::Endless => cancellable(call, wait, self.deadline()),
        }
    }
}

/// Takes a step, and acts on a cancellation. A thread that is unwinding already waits on instead.
fn cancellable(call: Call, request: Request, deadline: Option<u64>) -> Reply {
    loop {
        match call.step_until(request, deadline) {
            Reply::CANCELLED => host::pthread_testcancel(),
            reply => return reply,
        }
    }
}

/// The result of a function that reports through `errno`.
fn through_errno(error: c_int) -> c_int {
    if error != 0 {
        host::set_errno(error);
    }
    -c_int::from(error != 0)
}

/// Before a wait for anything but a lock. The wait itself releases `except`.
fn return_loans(call: Call, except: u64) {
    while let Some(lock) = call.model(|model| model.set_aside(call.thread, except)) {
        // SAFETY: a program keeps a lock in place while it holds it.
        unsafe {
            match lock {
                Lock::Mutex(mutex) => mutex::unlock(call, mutex.address),
                Lock::Rw(lock, _) => rwlock::unlock(call, lock),
            }
        };
    }
}

/// After that wait.
fn retake_loans(call: Call) {
    while let Some(lock) = call.model(|model| model.take_up(call.thread)) {
        // SAFETY: as far as the program knows, it still holds the lock.
        unsafe {
            match lock {
                Lock::Mutex(mutex) => mutex::lock(call, mutex.address, Patience::Endless),
                Lock::Rw(lock, mode) => rwlock::lock(call, lock, mode, Patience::Endless),
            }
        };
    }
}
