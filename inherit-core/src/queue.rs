//! The wait queue: waiters to whom a lock is handed directly, in order.
//!
//! Most waiters sleep on the lock word, where the kernel keeps them in order and forgets them at a
//! fork. Only the waiters of a FIFO lock, and overdue ones that were overtaken again, come here.
//! The links are in the waiters' records and the heads in the forest, so a lock holds no pointer
//! that a fork or a re-initialisation could leave dangling. The forest lock guards all of it.

use core::cell::Cell;
use core::time::Duration;

use crate::spin::Backoff;
use crate::sys::atomic::{AtomicU32, Ordering::*};
use crate::sys::futex::{self, Futex, Limit, Wake};
use crate::sys::process;
use crate::thread::Record;

type Link = Cell<Option<&'static Record>>;

const BUCKETS: usize = 128;

/// The low bits of [`Place::turn`]. The bits above count the thread's stays in the queue.
const STEP: u32 = 0b11;
const WAITING: u32 = 0;
const GRANTED: u32 = 1;
const ACCEPTED: u32 = 2;
const WITHDRAWN: u32 = 3;

/// A waiter that is neither asleep nor answering after this many naps is taken to be in a signal
/// handler. A mistake costs the waiter its place; the wait delays the releaser.
const NAPS_BEFORE_WITHDRAWAL: u32 = 20;
const NAP: Duration = Duration::from_micros(50);

/// The longest sleep of a waiter whose signal handlers may fork. A child that runs no fork handlers
/// learns of the fork only when it wakes, and the kernel restarts no sleep that has a limit.
const LONGEST_SLEEP: Duration = Duration::from_secs(2);

/// A thread's place in the queue.
#[derive(Default)]
pub(crate) struct Place {
    turn: AtomicU32,
    next: Link,
    lock: Cell<usize>,
    priority: Cell<u8>,
    skip_if_absent: Cell<bool>,
    /// The process in whose queue it is.
    epoch: Cell<u32>,
}

/// How a stay in the queue stands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Turn {
    Waiting,
    /// The thread owns the lock.
    Owner,
    /// The grant was taken back. The word names the thread until the forest lock is next free.
    Withdrawn,
}

impl Place {
    /// Looks at the caller's own turn, and accepts a grant.
    pub(crate) fn check(&self) -> Turn {
        if self.has_forked() {
            self.evict();
        }
        let turn = self.turn.load(Relaxed);
        if turn & STEP == WAITING {
            return Turn::Waiting;
        }
        let stay = turn & !STEP;
        // Partner: `grant`. This is how the new owner sees what the last one wrote.
        match self
            .turn
            .compare_exchange(stay | GRANTED, stay | ACCEPTED, Acquire, Acquire)
        {
            Ok(_) => Turn::Owner,
            Err(_) => Turn::Withdrawn,
        }
    }

    /// Whether a signal handler has carried the caller's stay into a child.
    pub(crate) fn has_forked(&self) -> bool {
        self.epoch.get() != process::epoch()
    }

    pub(crate) fn is_for(&self, lock: usize) -> bool {
        self.lock.get() == lock
    }

    /// Under the forest lock: withdraws a grant of `lock` that the caller has not accepted.
    pub(crate) fn refuse(&self, lock: usize) -> bool {
        let turn = self.turn.load(Acquire);
        let granted = turn & STEP == GRANTED && self.is_for(lock);
        if granted {
            self.turn.store(turn | WITHDRAWN, Relaxed);
        }
        granted
    }

    /// Sends the caller back to the lock word, if its signal handler has taken it out of the queue,
    /// or has forked.
    pub(crate) fn evict(&self) {
        let turn = self.turn.load(Relaxed);
        if turn & STEP == WAITING {
            self.turn.store(turn | WITHDRAWN, Relaxed);
        }
    }

    pub(crate) fn is_waiting(&self) -> bool {
        self.turn.load(Relaxed) & STEP == WAITING
    }

    /// Sleeps if the caller is still waiting.
    pub(crate) fn sleep(&self, limit: Limit) -> Wake {
        let limit = match limit {
            Limit::Never if self.skip_if_absent.get() && !cfg!(loom) => Limit::For(LONGEST_SLEEP),
            limit => limit,
        };
        let waiting = self.turn.load(Relaxed) & !STEP | WAITING;
        Futex::of(&self.turn).wait(waiting, limit)
    }

    /// Has the thread look round, if it sleeps here.
    pub(crate) fn wake(&self) {
        Futex::of(&self.turn).wake_one();
    }

    /// Tells a dequeued waiter that it owns the lock. From here on the lock may be freed.
    pub(crate) fn grant(&'static self) -> Grant {
        let skip_if_absent = self.skip_if_absent.get();
        Grant {
            place: self,
            turn: self.turn.fetch_add(GRANTED, Release) + GRANTED,
            skip_if_absent,
        }
    }
}

/// A hand-off whose receiver has yet to be woken.
#[must_use]
pub(crate) struct Grant {
    place: &'static Place,
    turn: u32,
    skip_if_absent: bool,
}

impl Grant {
    /// Wakes the new owner, and says whether it was asleep.
    pub(crate) fn wake(&self) -> bool {
        Futex::of(&self.place.turn).wake_one()
    }

    /// Wakes the new owner. Returns false if it seems absent, and the grant should be withdrawn.
    ///
    /// A collector may park a waiter in a signal handler, and then unlock and relock. That works on
    /// glibc, so the lock must not go to a waiter that cannot run.
    pub(crate) fn deliver(&self) -> bool {
        if self.wake() || !self.skip_if_absent {
            return true;
        }
        let turn = &self.place.turn;
        let mut backoff = Backoff::BRIEF;
        let mut naps = 0;
        while turn.load(Relaxed) == self.turn && naps < NAPS_BEFORE_WITHDRAWAL {
            if !backoff.spin() {
                futex::nap(NAP);
                naps += 1;
            }
        }
        turn.load(Relaxed) != self.turn
    }

    /// Under the forest lock: takes the grant back. If that succeeds the waiter has not seen it, so
    /// the lock still exists.
    pub(crate) fn withdraw(&self) -> bool {
        let withdrawn = self.turn & !STEP | WITHDRAWN;
        self.place
            .turn
            .compare_exchange(self.turn, withdrawn, Release, Relaxed)
            .is_ok()
    }
}

/// The waiters of all locks, in lists that are shared out by the lock's address.
pub(crate) struct Queues([Link; BUCKETS]);

impl Queues {
    pub(crate) const fn new() -> Self {
        Self([const { Cell::new(None) }; BUCKETS])
    }

    pub(crate) fn clear(&self) {
        self.0.iter().for_each(|head| head.set(None));
    }

    /// The link to the first record in `lock`'s list that `wanted` accepts, or the list's end.
    fn link_to(&self, lock: usize, wanted: impl Fn(&Place) -> bool) -> &Link {
        let mut link = &self.0[crate::hash_address(lock) % BUCKETS];
        while let Some(record) = link.get().filter(|record| !wanted(&record.place)) {
            link = &record.place.next;
        }
        link
    }

    pub(crate) fn push(&self, lock: usize, me: &'static Record, priority: u8, skip: bool) {
        let place = &me.place;
        place.lock.set(lock);
        place.priority.set(priority);
        place.skip_if_absent.set(skip);
        place.epoch.set(process::epoch());
        let next_stay = (place.turn.load(Relaxed) | STEP).wrapping_add(1);
        place.turn.store(next_stay | WAITING, Relaxed);
        let link = self.link_to(lock, |other| other.priority.get() < priority);
        place.next.set(link.replace(Some(me)));
    }

    pub(crate) fn first(&self, lock: usize) -> Option<&'static Record> {
        self.link_to(lock, |place| place.lock.get() == lock).get()
    }

    /// Whether anyone but `waiter` is queued for `lock`.
    pub(crate) fn has_other(&self, lock: usize, waiter: &Record) -> bool {
        let other =
            |place: &Place| place.lock.get() == lock && !core::ptr::eq(place, &waiter.place);
        self.link_to(lock, other).get().is_some()
    }

    /// Says whether `waiter` was queued.
    pub(crate) fn remove(&self, lock: usize, waiter: &Record) -> bool {
        let link = self.link_to(lock, |place| core::ptr::eq(place, &waiter.place));
        let queued = link.get().is_some();
        if queued {
            link.set(waiter.place.next.get());
        }
        queued
    }
}
