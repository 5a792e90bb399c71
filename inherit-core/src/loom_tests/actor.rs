//! Threads that use the data of every lock they hold, before and after each thing they do.

use core::cell::Cell;
use core::ptr;
use core::time::Duration;

use loom::cell::UnsafeCell;

use super::search::{keep, note};
use crate::raw::{AcquireError, Deadline, Hold, Native, Options, Patience, RawLock, Site};
use crate::sys::tls;
use crate::thread::Record;
use crate::word::Flag;

/// Loom decides when it passes.
pub(super) fn deadline() -> Deadline {
    Deadline::after(Duration::ZERO)
}

pub(super) struct Lock {
    raw: RawLock,
    options: Options,
    /// Shows a missing ordering between two holders.
    data: UnsafeCell<u32>,
    /// Shows two running holders, even if their accesses happen to be ordered.
    in_use: Cell<bool>,
}

impl Lock {
    pub(super) fn new(options: Options) -> &'static Self {
        keep(Self {
            raw: RawLock::new(),
            options,
            data: UnsafeCell::new(0),
            in_use: Cell::new(false),
        })
    }

    pub(super) fn has(&self, flag: Flag) -> bool {
        self.raw.word.load().has(flag)
    }

    /// Adds to the data, and returns the sum.
    pub(super) fn add(&self, amount: u32) -> u32 {
        // SAFETY: loom fails the test before it runs an access that races.
        self.data.with_mut(|data| unsafe {
            *data += amount;
            *data
        })
    }

    pub(super) fn acquire(&self, patience: Patience) -> Result<Hold, AcquireError> {
        // SAFETY: the lock stays in place for the whole execution.
        unsafe { self.raw.acquire::<Native>(Site(0), self.options, patience) }
    }

    pub(super) fn release(&self) {
        // SAFETY: the lock is alive, and has no guards.
        unsafe { RawLock::release(&self.raw, self.options) }.unwrap();
    }

    fn begin_use(&self) {
        assert!(!self.in_use.replace(true), "two running holders");
        self.add(0);
    }

    fn end_use(&self) {
        self.add(0);
        self.in_use.set(false);
    }
}

pub(super) struct Actor {
    record: &'static Record,
    held: Vec<&'static Lock>,
}

/// An actor and what it is to do.
pub(super) type Part = (Actor, Box<dyn FnOnce(&mut Actor)>);

impl Actor {
    /// Attaches a record and takes `locks` before the race, which keeps the search small. The
    /// caller goes on as that actor.
    pub(super) fn holding(locks: &[&'static Lock]) -> Self {
        let mut actor = Self {
            record: Record::attach(),
            held: Vec::new(),
        };
        for lock in locks {
            actor.lock(lock);
        }
        actor
    }

    pub(super) fn will(self, script: impl FnOnce(&mut Self) + 'static) -> Part {
        (self, Box::new(script))
    }

    /// Runs `wait`, during which others may use the actor's locks.
    pub(super) fn blocked<R>(&self, wait: impl FnOnce() -> R) -> R {
        self.held.iter().for_each(|lock| lock.end_use());
        let result = wait();
        self.held.iter().for_each(|lock| lock.begin_use());
        result
    }

    pub(super) fn lock(&mut self, lock: &'static Lock) -> Hold {
        let hold = self.blocked(|| lock.acquire(Patience::Forever)).unwrap();
        note("loan", hold == Hold::Borrowed);
        self.got(lock);
        hold
    }

    /// A try or a timed acquire. Neither lends, so the actor's locks stay in use.
    pub(super) fn attempt(&mut self, lock: &'static Lock, patience: Patience) -> bool {
        let result = lock.acquire(patience);
        note("timeout", result == Err(AcquireError::TimedOut));
        result.map(|_| self.got(lock)).is_ok()
    }

    fn got(&mut self, lock: &'static Lock) {
        lock.begin_use();
        self.held.push(lock);
    }

    pub(super) fn unlock(&mut self, lock: &'static Lock) {
        self.held.retain(|held| !ptr::eq(*held, lock));
        lock.end_use();
        lock.release();
        for lock in &self.held {
            lock.add(0);
        }
    }

    /// Locks and unlocks.
    pub(super) fn visit(&mut self, lock: &'static Lock) -> Hold {
        let hold = self.lock(lock);
        self.unlock(lock);
        hold
    }

    pub(super) fn has_slept(&self) -> bool {
        self.record.sleeps.get() != 0
    }
}

/// Runs the script, and then releases what the actor still holds, newest first.
fn play((mut actor, script): Part) {
    tls::set(ptr::from_ref(actor.record).cast());
    script(&mut actor);
    while let Some(lock) = actor.held.last() {
        actor.unlock(lock);
    }
    let me = actor.record;
    assert!(
        me.loans.is_empty() && me.returned.is_empty(),
        "a loan is left"
    );
    assert!(!me.edge.exists(), "an edge is left");
}

/// Plays each part on its own thread. In the end all of `locks` must be free.
pub(super) fn race<const N: usize>(locks: &[&Lock], parts: [Part; N]) {
    let mut parts = parts.into_iter();
    let first = parts.next().unwrap();
    let others: Vec<_> = parts
        .map(|part| loom::thread::spawn(|| play(part)))
        .collect();
    play(first);
    for thread in others {
        thread.join().unwrap();
    }
    for lock in locks {
        assert!(!lock.raw.is_locked(), "a lock is left with an owner");
    }
}
