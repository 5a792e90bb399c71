//! Threads that use the data of every lock they hold, before and after each thing they do.

use core::ptr;
use core::time::Duration;

use super::locks::{Guarded, Lock, Request};
use super::search::note;
use crate::raw::{AcquireError, Deadline, Hold, Patience};
use crate::sys::{model, tls};
use crate::thread::Record;

/// Loom decides when it passes.
pub(super) fn deadline() -> Deadline {
    Deadline::after(Duration::ZERO)
}

pub(super) struct Actor {
    pub(super) record: &'static Record,
    held: Vec<Request>,
}

/// An actor and what it is to do.
pub(super) type Part = (Actor, Box<dyn FnOnce(&mut Actor)>);

impl Actor {
    /// Attaches a record and takes `locks` before the race, which keeps the search small. The
    /// caller goes on as that actor.
    pub(super) fn holding(locks: &[&'static Lock]) -> Self {
        let mut actor = Self {
            record: Record::attach().unwrap(),
            held: Vec::new(),
        };
        for lock in locks {
            actor.lock(*lock);
        }
        actor
    }

    /// Takes one more lock before the race.
    pub(super) fn and(mut self, lock: impl Into<Request>) -> Self {
        self.lock(lock);
        self
    }

    pub(super) fn thread_id(&self) -> u32 {
        self.record.thread_id()
    }

    pub(super) fn will(self, script: impl FnOnce(&mut Self) + 'static) -> Part {
        (self, Box::new(script))
    }

    /// Runs `wait`, during which others may use the actor's locks.
    pub(super) fn blocked<R>(&self, wait: impl FnOnce() -> R) -> R {
        self.held.iter().for_each(|lock| lock.end_use(self.record));
        let result = wait();
        self.held
            .iter()
            .for_each(|lock| lock.begin_use(self.record));
        result
    }

    pub(super) fn lock(&mut self, lock: impl Into<Request>) -> Hold {
        let lock = lock.into();
        let hold = self.blocked(|| lock.acquire(Patience::Forever)).unwrap();
        note("loan", hold == Hold::Borrowed);
        self.got(lock);
        hold
    }

    /// A try or a timed acquire. Neither lends, so the actor's locks stay in use.
    pub(super) fn attempt(&mut self, lock: impl Into<Request>, patience: Patience) -> bool {
        let lock = lock.into();
        let result = lock.acquire(patience);
        note("timeout", result == Err(AcquireError::TimedOut));
        result.map(|_| self.got(lock)).is_ok()
    }

    fn got(&mut self, lock: Request) {
        lock.begin_use(self.record);
        self.held.push(lock);
    }

    pub(super) fn unlock(&mut self, lock: impl Into<Request>) {
        let lock = lock.into();
        let newest = self.held.iter().rposition(|held| held.is(lock));
        self.held.remove(newest.unwrap());
        lock.end_use(self.record);
        lock.release();
        for lock in &self.held {
            lock.touch();
        }
    }

    /// Locks and unlocks.
    pub(super) fn visit(&mut self, lock: impl Into<Request> + Copy) -> Hold {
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
    while let Some(&lock) = actor.held.last() {
        actor.unlock(lock);
    }
    let me = actor.record;
    assert!(
        me.loans.is_empty() && me.returned.is_empty(),
        "a loan is left"
    );
    assert!(!me.edge.exists(), "an edge is left");
    model::end_thread();
}

/// Plays each part on its own thread. In the end all of `locks` must be free.
pub(super) fn race<const N: usize>(locks: &[&dyn Guarded], parts: [Part; N]) {
    model::start_threads(N);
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
        assert!(lock.is_free(), "a lock is left with an owner");
    }
}
