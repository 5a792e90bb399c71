//! Waiting on a process-shared condition, which is glibc's.
//!
//! glibc's wait unlocks its mutex by an internal call, so it cannot be given one of ours. It gets
//! a *gate* instead, a glibc mutex, which it unlocks once the waiter is registered. The next holder
//! of our mutex passes through the gate first, so no signal that follows it can miss the waiter:
//!
//! ```text
//! waiter: lock gate, mark mutex, unlock mutex    next holder: lock mutex, see the mark
//!         glibc registers it, unlocks gate                    lock gate, unlock gate
//!                                                             change the state, signal
//! ```

use std::ffi::c_int;
use std::sync::atomic::{AtomicPtr, AtomicU32, Ordering::Relaxed};

use inherit_core::raw::{self, ConditionLock, Host};
use libc::{pthread_cond_t, pthread_mutex_t};

use crate::condition::{self, Timeout};
use crate::glibc;
use crate::host::{self, Pthreads, keeping_errno};
use crate::mutex::{Mutex, Waiting};

/// The mark in a mutex, which only its holder touches.
#[repr(C)]
pub(crate) struct GateMark {
    /// After a fork, the waiter and its stack are gone.
    epoch: AtomicU32,
    /// Null, or on the stack of a waiter that cannot return before it has the mutex again.
    gate: AtomicPtr<pthread_mutex_t>,
}

impl GateMark {
    pub(crate) fn set(&self, gate: *mut pthread_mutex_t) {
        self.epoch.store(raw::epoch(), Relaxed);
        self.gate.store(gate, Relaxed);
    }

    /// For a new holder of the mutex: waits until the last one is registered with its condition.
    #[inline]
    pub(crate) fn pass(&self) {
        let gate = self.gate.load(Relaxed);
        if gate.is_null() {
            return;
        }
        self.gate.store(std::ptr::null_mut(), Relaxed);
        if self.epoch.load(Relaxed) == raw::epoch() {
            // SAFETY: see `gate`.
            unsafe {
                glibc::pthread_mutex_lock(gate);
                glibc::pthread_mutex_unlock(gate);
            }
        }
    }
}

pub(crate) unsafe fn wait(
    cond: *mut pthread_cond_t,
    lock: &Waiting,
    timeout: Timeout,
) -> Result<(), c_int> {
    // SAFETY: the crate's rule for pointers, and the gate outlives the mark.
    let status = unsafe {
        let wait_with = |mutex| match timeout {
            Timeout::Never => glibc::pthread_cond_wait(cond, mutex),
            Timeout::OnOwnClock(time) => glibc::pthread_cond_timedwait(cond, mutex, time),
            Timeout::On(clock, time) => glibc::pthread_cond_clockwait(cond, mutex, clock, time),
        };
        let mutex = Mutex::at(lock.mutex);
        if mutex.kind().is_none() && !mutex.is_borrowed() {
            raw::without_loans::<Pthreads, _>(|| wait_with(lock.mutex))
        } else if mutex.is_borrowed() {
            // The lender goes on without a new lock, so no gate could stop it, and a signal could
            // be missed. So the wait ends after a moment, as POSIX allows.
            lock.unlock()?;
            let nap = || raw::without_loans::<Pthreads, _>(|| wait_briefly(cond, timeout));
            let status = Pthreads::guarded(nap, || _ = lock.relock());
            lock.relock()?;
            status
        } else {
            let mut gate = libc::PTHREAD_MUTEX_INITIALIZER;
            let gate = &raw mut gate;
            glibc::pthread_mutex_lock(gate);
            mutex.close_gate(gate);
            let open_gate = || _ = glibc::pthread_mutex_unlock(gate);
            // A nested lock of a recursive mutex is too quick to look at the mark.
            let relock = || lock.relock().map(|()| mutex.gate.pass());
            lock.unlock().inspect_err(|_| {
                open_gate();
                mutex.gate.pass();
            })?;
            let sleep = || {
                let status = Pthreads::guarded(|| wait_with(gate), open_gate);
                open_gate();
                status
            };
            let sleep = || match timeout {
                Timeout::Never => {
                    raw::wait_for_signal::<Pthreads, _>(cond.addr(), lock.site, sleep)
                }
                _ => sleep(),
            };
            let status =
                Pthreads::guarded(|| raw::without_loans::<Pthreads, _>(sleep), || _ = relock());
            relock()?;
            status
        }
    };
    if status == 0 { Ok(()) } else { Err(status) }
}

unsafe extern "C-unwind" {
    /// A cancellation point, like the wait that it stands in for.
    fn usleep(microseconds: u32) -> c_int;
}

/// Sleeps for a millisecond. Gives `ETIMEDOUT` only once `timeout` has passed.
unsafe fn wait_briefly(cond: *mut pthread_cond_t, timeout: Timeout) -> c_int {
    // SAFETY: the crate's rule for pointers, and the caller has checked the clock.
    unsafe {
        keeping_errno(|| usleep(1000));
        let (clock, time) = match timeout {
            Timeout::Never => return 0,
            Timeout::OnOwnClock(time) => (condition::clock_of_shared(cond), *time),
            Timeout::On(clock, time) => (clock, *time),
        };
        if host::has_passed(clock, &time) {
            libc::ETIMEDOUT
        } else {
            0
        }
    }
}
