//! Waiting on a process-shared condition, which is glibc's.
//!
//! glibc's wait unlocks its mutex by an internal call, so it cannot be given one of ours. It gets
//! the *gate* instead, a glibc mutex, which it unlocks once the waiter is registered. The next holder
//! of our mutex passes through the gate first, so no signal that follows it can miss the waiter:
//!
//! ```text
//! waiter: lock gate, mark mutex, unlock mutex    next holder: lock mutex, see the mark
//!         glibc registers it, unlocks gate                    lock gate, unlock gate
//!                                                             change the state, signal
//! ```

use std::cell::UnsafeCell;
use std::ffi::c_int;
use std::sync::atomic::{AtomicU32, Ordering::*};

use inherit_core::raw::{self, ConditionLock, Host};
use libc::{pthread_cond_t, pthread_mutex_t};

use crate::condition::Timeout;
use crate::glibc;
use crate::host::Pthreads;
use crate::mutex::{Mutex, Waiting};

struct Gate {
    /// A child of `fork` must not use a gate that a thread of its parent held, and cannot reset one
    /// without a lock. So each process takes the next.
    mutexes: [UnsafeCell<pthread_mutex_t>; GATES],
    /// The epoch of the gate in use, times [`GATES`], plus its index.
    current: AtomicU32,
}

const GATES: usize = 2;

// SAFETY: the cells are only given to glibc's mutex functions, or reset while no thread uses them.
unsafe impl Sync for Gate {}

static GATE: Gate = Gate {
    mutexes: [const { UnsafeCell::new(libc::PTHREAD_MUTEX_INITIALIZER) }; GATES],
    current: AtomicU32::new(0),
};

fn gate() -> *mut pthread_mutex_t {
    let epoch = raw::epoch();
    let mut current = GATE.current.load(Acquire);
    if current / GATES as u32 != epoch {
        let next = epoch * GATES as u32 + (current + 1) % GATES as u32;
        current = match GATE
            .current
            .compare_exchange(current, next, AcqRel, Acquire)
        {
            Ok(old) => {
                let spare = GATE.mutexes[old as usize % GATES].get();
                // SAFETY: no thread of this process uses the old gate. It is the next child's.
                unsafe { spare.write(libc::PTHREAD_MUTEX_INITIALIZER) };
                next
            }
            Err(winner) => winner,
        };
    }
    GATE.mutexes[current as usize % GATES].get()
}

/// For a new holder of a marked mutex.
#[cold]
#[inline(never)]
pub(crate) fn pass_gate() {
    let gate = gate();
    // SAFETY: the gate is a static glibc mutex.
    unsafe {
        glibc::pthread_mutex_lock(gate);
        glibc::pthread_mutex_unlock(gate);
    }
}

pub(crate) unsafe fn wait(
    cond: *mut pthread_cond_t,
    lock: &Waiting,
    timeout: Timeout,
) -> Result<(), c_int> {
    // SAFETY: the crate's rule for pointers, and the gate is a static glibc mutex.
    let status = unsafe {
        let wait_with = |mutex| match timeout {
            Timeout::Never => glibc::pthread_cond_wait(cond, mutex),
            Timeout::OnOwnClock(time) => glibc::pthread_cond_timedwait(cond, mutex, time),
            Timeout::On(clock, time) => glibc::pthread_cond_clockwait(cond, mutex, clock, time),
        };
        let mutex = Mutex::at(lock.mutex);
        if mutex.kind().is_none() {
            raw::without_loans::<Pthreads, _>(|| wait_with(lock.mutex))
        } else {
            let gate = gate();
            glibc::pthread_mutex_lock(gate);
            mutex.close_gate();
            let open_gate = || _ = glibc::pthread_mutex_unlock(gate);
            lock.unlock().inspect_err(|_| open_gate())?;
            let sleep = || {
                let status = Pthreads::guarded(|| wait_with(gate), open_gate);
                open_gate();
                status
            };
            let status = Pthreads::guarded(
                || raw::without_loans::<Pthreads, _>(sleep),
                || _ = lock.relock(),
            );
            lock.relock()?;
            status
        }
    };
    if status == 0 { Ok(()) } else { Err(status) }
}
