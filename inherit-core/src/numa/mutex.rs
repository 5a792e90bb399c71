//! The queue by itself, as a timed mutex for `lock_api`.

use core::ptr::{self, NonNull};
use core::time::Duration;
use std::sync::OnceLock;
use std::thread;
use std::time::Instant;

use super::queue::{GuardedSeat, Ticket};
use super::{Queue, Topology};
use crate::spin::Backoff;
use crate::sys::atomic::{AtomicPtr, Ordering::Relaxed};

/// A timed mutex that stays in one domain for a while. It never lends, so its guard dereferences to
/// the data, and it can deadlock like any plain mutex.
///
/// ```
/// use inherit_core::numa::{Mutex, RawMutex, Topology};
/// use std::time::Duration;
///
/// static HITS: Mutex<u64> = Mutex::new(0);
/// *HITS.lock() += 1;
///
/// let topology = Topology::from_cpu_lists(&[&["0-7", "8-15"]])?.with_thresholds(&[16])?;
/// let names = Mutex::from_raw(RawMutex::new(&topology), Vec::new());
/// if let Some(mut names) = names.try_lock_for(Duration::from_millis(5)) {
///     names.push("first");
/// }
/// # Ok::<(), inherit_core::numa::TopologyError>(())
/// ```
pub type Mutex<T> = lock_api::Mutex<RawMutex, T>;

/// Holds a [`Mutex`] until it is dropped.
pub type MutexGuard<'a, T> = lock_api::MutexGuard<'a, RawMutex, T>;

/// The lock of a [`Mutex`]. One made by `Mutex::new` takes [`Topology::system`] at its first use, or
/// one level if that is malformed.
pub struct RawMutex {
    queue: OnceLock<Queue>,
    /// The owner's ticket, or null. The lock itself orders the accesses.
    ticket: AtomicPtr<GuardedSeat>,
}

impl RawMutex {
    /// A free lock on `topology`, for `Mutex::from_raw`.
    pub fn new(topology: &Topology) -> Self {
        Self {
            queue: Queue::new(topology).into(),
            ticket: AtomicPtr::new(ptr::null_mut()),
        }
    }

    /// Acquires with the caller's own way of waiting, and says whether it got the lock. `wait` is
    /// called in every round of spinning, and false gives up. If it panics, the lock may stay locked.
    pub fn lock_while(&self, mut wait: impl FnMut() -> bool) -> bool {
        let ticket = self.queue().enter(&mut wait);
        ticket
            .map(|ticket| self.ticket.store(ticket.0.as_ptr(), Relaxed))
            .is_some()
    }

    /// Whether nobody holds or awaits the lock, and every node of its queue has been recycled.
    pub fn is_idle(&self) -> bool {
        self.queue.get().is_none_or(Queue::is_idle)
    }

    fn queue(&self) -> &Queue {
        self.queue
            .get_or_init(|| Queue::new(&Topology::system().unwrap_or_else(|_| Topology::single())))
    }

    fn lock_until(&self, deadline: Option<Instant>) -> bool {
        let mut patience = Patience::new();
        self.lock_while(|| {
            let left = deadline.map_or(Duration::MAX, |deadline| {
                deadline.saturating_duration_since(Instant::now())
            });
            if !left.is_zero() {
                patience.wait(left);
            }
            !left.is_zero()
        })
    }
}

// SAFETY: the queue gives out one ticket at a time, and only `unlock` hands it back.
unsafe impl lock_api::RawMutex for RawMutex {
    const INIT: Self = Self {
        queue: OnceLock::new(),
        ticket: AtomicPtr::new(ptr::null_mut()),
    };

    type GuardMarker = lock_api::GuardNoSend;

    fn lock(&self) {
        self.lock_until(None);
    }

    fn try_lock(&self) -> bool {
        !self.is_locked() && self.lock_while(|| false)
    }

    unsafe fn unlock(&self) {
        let seat = self.ticket.load(Relaxed);
        self.ticket.store(ptr::null_mut(), Relaxed);
        // SAFETY: the caller holds the lock, so this is the ticket that `lock_while` stored.
        unsafe { self.queue().leave(Ticket(NonNull::new_unchecked(seat))) };
    }

    fn is_locked(&self) -> bool {
        !self.ticket.load(Relaxed).is_null()
    }
}

// SAFETY: as above.
unsafe impl lock_api::RawMutexTimed for RawMutex {
    type Duration = Duration;
    type Instant = Instant;

    fn try_lock_for(&self, timeout: Duration) -> bool {
        self.lock_until(Instant::now().checked_add(timeout))
    }

    fn try_lock_until(&self, deadline: Instant) -> bool {
        self.lock_until(Some(deadline))
    }
}

/// Spins, then yields, then naps. A release wakes nobody, so a waiter has to keep looking.
struct Patience {
    spin: Backoff,
    yields_left: u32,
}

impl Patience {
    /// A yield lets a preempted thread ahead in the queue run, and holds up no hand-off for long.
    const YIELDS: u32 = 200;
    /// A hand-off to a napping waiter is late by up to this much, plus the timer's slack.
    const NAP: Duration = Duration::from_micros(50);

    fn new() -> Self {
        Self {
            spin: Backoff::FOR_OWN_WORD,
            yields_left: Self::YIELDS,
        }
    }

    fn wait(&mut self, at_most: Duration) {
        if self.spin.spin() {
            return;
        }
        if self.yields_left > 0 {
            self.yields_left -= 1;
            thread::yield_now();
        } else {
            thread::sleep(at_most.min(Self::NAP));
        }
    }
}
