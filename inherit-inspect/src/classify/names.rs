//! Telling a wait by the functions that are innermost on its stack.

use super::Subject;
use crate::unwind::Activation;
use crate::wait::Kind;

/// The functions of glibc that sleep, or make a tail call to one that does.
pub(super) const GLIBC: &[(&[&str], Kind)] = &[
    (
        &[
            "pthread_mutex_lock",
            "pthread_mutex_timedlock",
            "pthread_mutex_clocklock",
            "pthread_mutex_cond_lock",
            "mtx_lock",
        ],
        Kind::Mutex,
    ),
    (
        &[
            "pthread_cond_wait",
            "pthread_cond_timedwait",
            "pthread_cond_clockwait",
            "cnd_wait",
        ],
        Kind::Condition,
    ),
    (
        &[
            "pthread_rwlock_rdlock",
            "pthread_rwlock_timedrdlock",
            "pthread_rwlock_clockrdlock",
        ],
        Kind::Read,
    ),
    (
        &[
            "pthread_rwlock_wrlock",
            "pthread_rwlock_timedwrlock",
            "pthread_rwlock_clockwrlock",
        ],
        Kind::Write,
    ),
    (
        &["sem_wait", "sem_timedwait", "sem_clockwait", "new_sem_wait"],
        Kind::Semaphore,
    ),
    (&["pthread_barrier_wait"], Kind::Barrier),
    (&["pthread_once", "call_once"], Kind::Once),
];

pub(crate) const ALLOCATOR: &[&str] = &[
    "malloc",
    "calloc",
    "realloc",
    "free",
    "cfree",
    "memalign",
    "posix_memalign",
    "aligned_alloc",
    "libc_malloc",
    "libc_calloc",
    "libc_realloc",
    "libc_free",
    "int_free",
    "int_malloc",
    "malloc_trim",
    "malloc_stats",
    "mallinfo",
    "mallinfo2",
    "malloc_fork_lock_parent",
];

/// Parts of the names of other libraries' functions that sleep on a futex of their own.
pub(super) const OTHERS: &[(&[&str], Kind)] = &[
    (&["g_mutex_lock"], Kind::GMutex),
    (
        &[
            "g_cond_wait",
            "condvar::",
            "Condvar::wait",
            "__atomic_wait",
            "__platform_wait",
        ],
        Kind::Condition,
    ),
    (
        &[
            "QBasicMutex::lockInternal",
            "QMutex::lock",
            "QMutex::tryLock",
            "QRecursiveMutex::",
        ],
        Kind::QMutex,
    ),
    (&["QSemaphore::", "__atomic_semaphore::"], Kind::Semaphore),
    (&["parking_lot::raw_mutex::"], Kind::ParkingLotMutex),
    (&["parking_lot::raw_rwlock::"], Kind::ParkingLotRwLock),
    (
        &["::mutex::futex::Mutex", "futex_mutex::Mutex"],
        Kind::RustMutex,
    ),
    (
        &["::rwlock::futex::RwLock", "futex_rwlock::RwLock"],
        Kind::RustRwLock,
    ),
    (
        &[
            "::once::futex::Once",
            "parking_lot::once::",
            "__cxa_guard_acquire",
        ],
        Kind::Once,
    ),
    (
        &[
            "std::thread::park",
            "Thread::park",
            "Thread>::park",
            "Parker::park",
            "Parker>::park",
        ],
        Kind::Parked,
    ),
    (&["__atomic_futex_unsigned_base::"], Kind::Future),
    (
        &["SpinLock::SlowLock", "SpinLockDelay", "SpinLockWait"],
        Kind::Spinlock,
    ),
];

/// What is built on a simpler wait: parts of its functions' names, the simpler kinds, and its own.
pub(super) const LAYERS: &[(&[&str], &[Kind], Kind)] = &[
    (
        &["PyThread_acquire_lock", "_PyMutex_Lock"],
        &[Kind::Semaphore, Kind::Condition],
        Kind::PythonLock,
    ),
    (&["take_gil"], &[Kind::Condition], Kind::Gil),
    (
        &[
            "shared_state_base::wait",
            "boost::future<",
            "basic_future<",
            "__assoc_sub_state::",
        ],
        &[Kind::Condition],
        Kind::Future,
    ),
    (
        &["g_once_init_enter", "g_once_impl", "__cxa_guard_acquire"],
        &[Kind::Condition],
        Kind::Once,
    ),
    (
        &[
            "__tree_barrier<",
            "std::latch::",
            "boost::barrier::",
            "::barrier::Barrier",
        ],
        &[Kind::Condition, Kind::Futex],
        Kind::Barrier,
    ),
    (
        &["__atomic_semaphore::"],
        &[Kind::Condition],
        Kind::Semaphore,
    ),
    (
        &[
            "std::sync::mpmc::",
            "std::sync::mpsc::",
            "crossbeam_channel::",
        ],
        &[Kind::Parked, Kind::Futex],
        Kind::Channel,
    ),
];

/// A C function's name without the marks of glibc's aliases.
pub(crate) fn plain(name: &str) -> &str {
    let name = name
        .strip_prefix("__GI_")
        .unwrap_or(name)
        .trim_start_matches('_');
    let name = name.split('.').next().unwrap_or(name);
    name.strip_suffix("64")
        .or(name.strip_suffix("_slow"))
        .unwrap_or(name)
}

impl Subject<'_> {
    pub(super) fn is_in_preload(&self, call: &Activation) -> bool {
        self.image
            .binary_name(call.address)
            .is_some_and(|name| name.starts_with("libinherit"))
    }

    /// What `pick` first makes of a function among the innermost `depth` calls. The preload library's do
    /// not count, and those beyond a signal handler belong to something else.
    pub(super) fn find_call<R>(
        &mut self,
        depth: usize,
        pick: impl Fn(&str) -> Option<R>,
    ) -> Option<R> {
        let calls = self
            .stack
            .calls
            .iter()
            .take_while(|call| !call.is_signal_return);
        let calls: Vec<_> = calls
            .filter(|call| !self.is_in_preload(call))
            .take(depth)
            .collect();
        (calls.into_iter())
            .find_map(|&call| self.image.names(call).iter().find_map(|name| pick(name)))
    }

    /// Whether one of these C functions is among the innermost `depth` calls.
    pub(super) fn calls_within(&mut self, depth: usize, functions: &[&str]) -> bool {
        self.find_call(depth, |name| functions.contains(&plain(name)).then_some(()))
            .is_some()
    }
}
