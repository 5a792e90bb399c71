//! Finding a thread's condition waits, to tell them of a cancellation or a fork.

use core::ptr;

use super::Waiter;
use crate::forest;
use crate::sys::atomic::{AtomicBool, AtomicPtr, Ordering::*};
use crate::thread::table;

/// Whether the holder of the forest lock may be using another thread's waiters. A fork may leave it
/// set, which only costs time.
static INTERRUPTING: AtomicBool = AtomicBool::new(false);

/// The waiters in which one thread sleeps, innermost first. Only signal handlers make it several.
#[derive(Default)]
pub(crate) struct Sleepers(AtomicPtr<Waiter>);

impl Sleepers {
    /// For a record's new user. The last may have made the `exit` system call in a signal handler.
    pub(crate) fn reset(&self) {
        self.0.store(ptr::null_mut(), Relaxed);
    }

    /// # Safety
    /// These must be the caller's, and `waiter` must stay in place until [`Sleepers::remove`].
    pub(super) unsafe fn add(&self, waiter: &Waiter) {
        waiter.outer.set(self.0.load(Relaxed));
        // Partner: `nudge`. Either that finds the waiter, or the waiter then finds the cancellation.
        self.0.swap(ptr::from_ref(waiter).cast_mut(), SeqCst);
    }

    /// Does nothing to a waiter that was not added.
    pub(super) fn remove(&self, waiter: &Waiter) {
        if !ptr::eq(self.0.load(Relaxed), waiter) {
            return;
        }
        // Partner: `interrupt_condition_wait`. Either that misses the waiter, or this waits for it.
        self.0.store(waiter.outer.get(), SeqCst);
        if INTERRUPTING.load(SeqCst) {
            forest::with(|_| ());
        }
    }

    /// For the thread itself, in a signal handler.
    pub(crate) fn nudge_own(&self) {
        // SAFETY: the waits that the handler has interrupted cannot end meanwhile.
        unsafe { self.nudge() }
    }

    /// # Safety
    /// No waiter may get past [`Sleepers::remove`] meanwhile.
    unsafe fn nudge(&self) {
        let mut waiter = self.0.load(SeqCst);
        while !waiter.is_null() {
            // SAFETY: the caller's promise.
            unsafe {
                Waiter::nudge(waiter);
                waiter = (*waiter).outer.get();
            }
        }
    }
}

/// Has the thread with the kernel's id `thread_id` call [`Host::test_cancel`](crate::raw::Host), if
/// it sleeps on a condition. Call it once the cancellation is pending.
pub fn interrupt_condition_wait(thread_id: u32) {
    forest::with(|_| {
        INTERRUPTING.store(true, SeqCst);
        // The stack of a thread that a fork left behind may be gone, and its id another's.
        let threads = table::all().filter(|thread| thread.is_in_this_process());
        for thread in threads.filter(|thread| thread.thread_id() == thread_id) {
            // SAFETY: `remove` waits for the forest lock.
            unsafe { thread.sleepers.nudge() };
        }
        INTERRUPTING.store(false, Release);
    });
}
