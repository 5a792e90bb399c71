//! A queued waiter that is forced out of its wait, as by a cancellation.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Mutex, mpsc};

use inherit_core::raw::{Host, Native, Options, Patience, RawLock, Site};

use crate::support::*;

/// What the waiter stops for, at each of its questions about its priority. It asks once to join the
/// queue, and again when it is in it.
static STOPS: Mutex<Vec<Option<mpsc::Receiver<()>>>> = Mutex::new(Vec::new());

struct Cancels;

// SAFETY: it uses none of our locks, and its unwinding stands for a forced one.
unsafe impl Host for Cancels {
    fn priority() -> u8 {
        let stop = STOPS.lock().unwrap().remove(0);
        if let Some(cancellation) = stop {
            cancellation.recv().unwrap();
            resume_unwind(Box::new(()));
        }
        0
    }

    fn guarded<R>(wait: impl FnOnce() -> R, abandon: impl Fn()) -> R {
        catch_unwind(AssertUnwindSafe(wait)).unwrap_or_else(|cause| {
            abandon();
            resume_unwind(cause)
        })
    }
}

fn acquire<H: Host>(lock: &'static RawLock) {
    // SAFETY: the lock never moves.
    unsafe { lock.acquire::<H>(Site(0), Options::FIFO, Patience::Forever) }.unwrap();
}

fn release(lock: &'static RawLock) {
    // SAFETY: the lock is alive, and has no guards.
    unsafe { RawLock::release(lock, Options::FIFO) }.unwrap();
}

#[test]
fn the_lock_goes_to_the_next_waiter_even_if_it_was_granted() {
    watched(|| {
        for is_granted in [false, true] {
            let (lock, (cancel, cancellation)) = (leak(RawLock::new()), mpsc::channel());
            *STOPS.lock().unwrap() = vec![None, Some(cancellation)];
            acquire::<Native>(lock);
            let first = blocked(move || {
                catch_unwind(AssertUnwindSafe(|| acquire::<Cancels>(lock))).unwrap_err();
                lock.holds()
            });
            let next = blocked(move || (acquire::<Native>(lock), release(lock)).1);
            if is_granted {
                release(lock);
                next.expect_asleep();
            }
            cancel.send(()).unwrap();
            assert_eq!(first.join(), 0, "the cancelled waiter kept the lock");
            if !is_granted {
                release(lock);
            }
            next.join();
            assert!(!lock.is_in_use());
        }
    });
}
