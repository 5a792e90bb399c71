//! Locks in shared libraries. All are called through a pointer, as a dynamically linked program does.
//!
//! The preload library is opened rather than preloaded, so that it and glibc can take turns in one
//! process. It runs the same code either way.

use std::cell::UnsafeCell;
use std::ffi::{c_int, c_uint, c_void};
use std::marker::PhantomData;
use std::path::Path;
use std::sync::OnceLock;

use libloading::os::unix::Library;

use super::{Data, Lock, Monitor, rwlock};

pub(super) type Object = *mut c_void;
pub(super) type Unary = unsafe extern "C" fn(Object) -> c_int;
type Binary = unsafe extern "C" fn(Object, Object) -> c_int;

#[derive(Clone, Copy)]
struct Functions {
    lock: Unary,
    try_lock: Unary,
    unlock: Unary,
    wait: Binary,
    signal: Unary,
    broadcast: Unary,
}

pub struct Libraries {
    functions: [Functions; 5],
    create: unsafe extern "C" fn(c_uint) -> Object,
    destroy: Unary,
    create_condition: unsafe extern "C" fn() -> Object,
    destroy_condition: Unary,
    lock_both: Binary,
    pub(super) rwlock: rwlock::Functions,
    pub once: [unsafe extern "C" fn(*mut libc::pthread_once_t, extern "C" fn()) -> c_int; 2],
    pub tyche_transaction: unsafe extern "C" fn(*mut u64, usize, *const u8, usize),
}

pub const GLIBC: usize = 0;
pub const PRELOAD: usize = 1;
pub const C_API: usize = 2;
const NSYNC: usize = 3;
const ABSEIL: usize = 4;
pub const NAMES: [&str; 5] = ["glibc", "preload", "C API", "nsync", "Abseil"];

static LIBRARIES: OnceLock<Libraries> = OnceLock::new();

#[inline(always)]
pub fn libraries() -> &'static Libraries {
    // SAFETY: `main` calls `load` before any workload. A check here would be timed with the locks.
    unsafe { LIBRARIES.get().unwrap_unchecked() }
}

pub fn load(folder: &Path) -> Result<(), libloading::Error> {
    // SAFETY: these libraries are safe to load, and each symbol has the type that it is read as.
    // Where a function returns less than an `int`, the rest of the result is ignored.
    unsafe {
        let open = |path: &Path| Library::new(path).map(|library| &*Box::leak(Box::new(library)));
        let glibc = open(Path::new("libc.so.6"))?;
        // A later copy of the C library forwards its calls to the first, and the preload library has one.
        let c_api = open(&folder.join("libinherit_lock.so"))?;
        let preload = open(&folder.join("libinherit.so"))?;
        let peers = open(&folder.join("libbench_peers.so"))?;
        let find = |library: &Library, prefix: &str, names: [&str; 6]| {
            let [lock, try_lock, unlock, wait, signal, broadcast] =
                names.map(|name| format!("{prefix}_{name}"));
            Ok(Functions {
                lock: *library.get(lock.as_bytes())?,
                try_lock: *library.get(try_lock.as_bytes())?,
                unlock: *library.get(unlock.as_bytes())?,
                wait: *library.get(wait.as_bytes())?,
                signal: *library.get(signal.as_bytes())?,
                broadcast: *library.get(broadcast.as_bytes())?,
            })
        };
        let pthread = [
            "mutex_lock",
            "mutex_trylock",
            "mutex_unlock",
            "cond_wait",
            "cond_signal",
            "cond_broadcast",
        ];
        peers.get::<extern "C" fn()>(b"absl_prepare")?();
        let nsync = open(Path::new("libnsync.so"))?;
        let _ = LIBRARIES.set(Libraries {
            functions: [
                find(glibc, "pthread", pthread)?,
                find(preload, "pthread", pthread)?,
                find(
                    c_api,
                    "inherit",
                    [
                        "acquire",
                        "try_acquire",
                        "release",
                        "cond_wait",
                        "cond_signal",
                        "cond_broadcast",
                    ],
                )?,
                find(
                    nsync,
                    "nsync",
                    [
                        "mu_lock",
                        "mu_trylock",
                        "mu_unlock",
                        "cv_wait",
                        "cv_signal",
                        "cv_broadcast",
                    ],
                )?,
                find(
                    peers,
                    "absl",
                    ["lock", "try_lock", "unlock", "wait", "signal", "broadcast"],
                )?,
            ],
            create: *c_api.get(b"inherit_create")?,
            destroy: *c_api.get(b"inherit_destroy")?,
            create_condition: *c_api.get(b"inherit_cond_create")?,
            destroy_condition: *c_api.get(b"inherit_cond_destroy")?,
            lock_both: *peers.get(b"std_lock_both")?,
            rwlock: rwlock::Functions::find(glibc, preload, c_api)?,
            once: [*glibc.get(b"pthread_once")?, *preload.get(b"pthread_once")?],
            tyche_transaction: *peers.get(b"tyche_transaction")?,
        });
    }
    Ok(())
}

pub type Glibc = Foreign<GLIBC, false>;
pub type GlibcRecursive = Foreign<GLIBC, true>;
pub type Preload = Foreign<PRELOAD, false>;
pub type PreloadRecursive = Foreign<PRELOAD, true>;
pub type CApi = Foreign<C_API, false>;
pub type CApiRecursive = Foreign<C_API, true>;
pub type Nsync = Foreign<NSYNC, false>;
pub type Abseil = Foreign<ABSEIL, false>;

/// A lock or a condition in place, or for the C API its address.
pub(super) struct Storage<const LIBRARY: usize, const WORDS: usize = 6>(UnsafeCell<[usize; WORDS]>);

impl<const LIBRARY: usize, const WORDS: usize> Default for Storage<LIBRARY, WORDS> {
    fn default() -> Self {
        Self(UnsafeCell::new([0; WORDS]))
    }
}

// SAFETY: only the library's thread-safe functions change it.
unsafe impl<const LIBRARY: usize, const WORDS: usize> Sync for Storage<LIBRARY, WORDS> {}

impl<const LIBRARY: usize, const WORDS: usize> Storage<LIBRARY, WORDS> {
    pub(super) fn holding(index: usize, value: usize) -> Self {
        let mut storage = Self::default();
        storage.0.get_mut()[index] = value;
        storage
    }

    #[inline(always)]
    fn object(&self) -> Object {
        match LIBRARY {
            // SAFETY: the address is written once, before the storage is shared.
            C_API => unsafe { (*self.0.get())[0] as Object },
            _ => self.0.get().cast(),
        }
    }

    #[inline(always)]
    pub(super) fn call(&self, function: impl FnOnce(&Libraries) -> Unary) -> c_int {
        // SAFETY: callers pick a function that suits this object and its state.
        unsafe { function(libraries())(self.object()) }
    }
}

pub struct Foreign<const LIBRARY: usize, const RECURSIVE: bool> {
    storage: Storage<LIBRARY>,
    data: UnsafeCell<Data>,
}

// SAFETY: the lock guards the data.
unsafe impl<const LIBRARY: usize, const RECURSIVE: bool> Sync for Foreign<LIBRARY, RECURSIVE> {}

impl<const LIBRARY: usize, const RECURSIVE: bool> Default for Foreign<LIBRARY, RECURSIVE> {
    fn default() -> Self {
        // `INHERIT_RECURSIVE` is 1, and so is a recursive `__kind`, which is at byte 16.
        let storage = match LIBRARY {
            // SAFETY: the flag is valid.
            C_API => Storage::holding(0, unsafe { (libraries().create)(RECURSIVE.into()) }
                as usize),
            _ => Storage::holding(2, RECURSIVE.into()),
        };
        Self {
            storage,
            data: UnsafeCell::default(),
        }
    }
}

impl<const LIBRARY: usize, const RECURSIVE: bool> Drop for Foreign<LIBRARY, RECURSIVE> {
    fn drop(&mut self) {
        if LIBRARY == C_API {
            self.storage.call(|all| all.destroy);
        }
    }
}

pub struct Guard<'a, const LIBRARY: usize, const RECURSIVE: bool>(
    &'a Foreign<LIBRARY, RECURSIVE>,
    PhantomData<Object>,
);

impl<const LIBRARY: usize, const RECURSIVE: bool> Drop for Guard<'_, LIBRARY, RECURSIVE> {
    #[inline(always)]
    fn drop(&mut self) {
        self.0.storage.call(|all| all.functions[LIBRARY].unlock);
    }
}

impl Glibc {
    /// Locks two as `std::scoped_lock` does.
    pub fn lock_both<'a>(&'a self, other: &'a Self) -> [Guard<'a, GLIBC, false>; 2] {
        // SAFETY: a `std::mutex` is a `pthread_mutex_t`.
        unsafe { (libraries().lock_both)(self.storage.object(), other.storage.object()) };
        [self, other].map(|lock| Guard(lock, PhantomData))
    }
}

impl<const LIBRARY: usize, const RECURSIVE: bool> Lock for Foreign<LIBRARY, RECURSIVE> {
    const NAME: &'static str = NAMES[LIBRARY];
    type Guard<'a> = Guard<'a, LIBRARY, RECURSIVE>;

    #[inline(always)]
    fn lock(&self) -> Self::Guard<'_> {
        self.storage.call(|all| all.functions[LIBRARY].lock);
        Guard(self, PhantomData)
    }

    #[inline(always)]
    fn try_lock(&self) -> Option<Self::Guard<'_>> {
        let nonzero = self.storage.call(|all| all.functions[LIBRARY].try_lock) as u8 != 0;
        (nonzero == matches!(LIBRARY, NSYNC | ABSEIL)).then(|| Guard(self, PhantomData))
    }

    #[inline(always)]
    fn with<R>(guard: &mut Self::Guard<'_>, body: impl FnOnce(&mut Data) -> R) -> R {
        // SAFETY: the guard holds the lock, and no workload locks inside `body`.
        body(unsafe { &mut *guard.0.data.get() })
    }
}

pub struct Condition<const LIBRARY: usize>(Storage<LIBRARY>);

impl<const LIBRARY: usize> Default for Condition<LIBRARY> {
    fn default() -> Self {
        Self(match LIBRARY {
            // SAFETY: the function has no arguments.
            C_API => Storage::holding(0, unsafe { (libraries().create_condition)() } as usize),
            _ => Storage::default(),
        })
    }
}

impl<const LIBRARY: usize> Drop for Condition<LIBRARY> {
    fn drop(&mut self) {
        if LIBRARY == C_API {
            self.0.call(|all| all.destroy_condition);
        }
    }
}

impl<const LIBRARY: usize> Monitor for Foreign<LIBRARY, false> {
    type Condition = Condition<LIBRARY>;

    fn wait<'a>(condition: &Self::Condition, guard: Self::Guard<'a>) -> Self::Guard<'a> {
        // SAFETY: the guard holds the lock.
        unsafe {
            (libraries().functions[LIBRARY].wait)(condition.0.object(), guard.0.storage.object())
        };
        guard
    }

    fn signal(condition: &Self::Condition) {
        condition.0.call(|all| all.functions[LIBRARY].signal);
    }

    fn broadcast(condition: &Self::Condition) {
        condition.0.call(|all| all.functions[LIBRARY].broadcast);
    }
}
