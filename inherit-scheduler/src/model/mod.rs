//! What glibc's primitives do, as plain data. It touches no memory of the program's.
//!
//! An object is known by its address, and where it can be, only while it is in use.

mod barrier;
mod condition;
mod lending;
mod mutex;
mod once;
mod request;
mod rwlock;
mod section;
mod semaphore;
#[cfg(test)]
mod tests;
mod threads;

use inherit_trace::Thread;

#[cfg_attr(test, allow(unused_imports))]
pub(crate) use self::lending::Lock;
pub(crate) use self::mutex::{Kind, Mutex};
pub(crate) use self::request::{Pending, Reply, Request};
use crate::state::Digest;

/// How a lock or a section is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Mode {
    Read,
    Write,
}

impl Mode {
    fn conflicts_with(self, other: Self) -> bool {
        self == Self::Write || other == Self::Write
    }
}

#[derive(Default)]
pub(crate) struct Model {
    pub(crate) threads: threads::Table,
    pub(crate) mutexes: mutex::Mutexes,
    pub(crate) rwlocks: rwlock::RwLocks,
    pub(crate) conditions: condition::Conditions,
    pub(crate) onces: once::Onces,
    pub(crate) semaphores: semaphore::Semaphores,
    pub(crate) sections: section::Sections,
    barriers: barrier::Barriers,
    lends: bool,
    loans: Vec<lending::Loan>,
}

impl Model {
    /// It has a main thread.
    pub(crate) fn new(lends: bool) -> Self {
        let mut model = Self {
            lends,
            ..Self::default()
        };
        model.threads.add();
        model
    }

    pub(crate) fn arrive(&mut self, thread: Thread, pending: Pending) {
        self.threads[thread].pending = Some(pending);
    }

    pub(crate) fn waiting(&self) -> impl Iterator<Item = (Thread, Pending)> {
        self.threads
            .iter()
            .filter_map(|(thread, it)| Some((thread, it.pending?)))
    }

    /// The waiting threads that no loan keeps asleep.
    pub(crate) fn unpinned(&self) -> impl Iterator<Item = (Thread, Pending)> {
        self.waiting()
            .filter(|&(thread, _)| !self.is_pinned(thread))
    }

    pub(crate) fn deadline(&self, thread: Thread) -> Option<u64> {
        self.threads[thread].pending?.deadline
    }

    /// Whether a waiting thread has a step to take, timers apart.
    pub(crate) fn can_go_on(&self, thread: Thread) -> bool {
        self.threads[thread].pending.is_some_and(|pending| {
            !self.blocks(thread, pending.request)
                || self.is_cancelled(thread, pending)
                || self.loan_for(thread, pending).is_some()
        })
    }

    fn is_cancelled(&self, thread: Thread, pending: Pending) -> bool {
        pending.is_cancellable && self.threads[thread].is_cancelled
    }

    /// Whether the request cannot be met now. A try then fails.
    fn is_unmet(&self, thread: Thread, request: Request) -> bool {
        use Request::*;
        match request {
            Join(other) | TryJoin(other) => self.threads.join(thread, other).is_none(),
            Lock(mutex) => self.mutexes.blocks(thread, mutex),
            TryLock(mutex) => self.mutexes.is_busy(thread, mutex),
            RwLock(lock, _) if self.rwlocks.is_writer(thread, lock) => false,
            RwLock(lock, mode) | TryRwLock(lock, mode) => {
                !self.rwlocks.blockers(lock, mode).is_empty()
            }
            Wake(condition) | FutexWake(condition) => !self.conditions.can_wake(thread, condition),
            Once(once) => self.onces.runner(once).is_some(),
            Down(semaphore) | TryDown(semaphore) => self.semaphores.value(semaphore) == 0,
            Pass(_) => !self.barriers.can_pass(thread),
            Sleep => true,
            _ => false,
        }
    }

    fn blocks(&self, thread: Thread, request: Request) -> bool {
        !is_try(request) && self.is_unmet(thread, request)
    }

    /// Carries out the thread's request. If it cannot go on, its timer has fired.
    pub(crate) fn perform(&mut self, thread: Thread) -> Reply {
        let Some(pending) = self.threads[thread].pending.take() else {
            return Reply::DONE;
        };
        let request = pending.request;
        if !self.is_unmet(thread, request) {
            return self.meet(thread, request);
        } else if let Some(loan) = self.loan_for(thread, pending) {
            return self.borrow(loan);
        } else if is_try(request) {
            return Reply::BUSY;
        }
        match request {
            Request::Wake(condition) | Request::FutexWake(condition) => {
                self.conditions.leave(thread, condition)
            }
            Request::RwLock(lock, _) => self.rwlocks.leave_queue(thread, lock),
            _ => {}
        }
        if self.is_cancelled(thread, pending) {
            self.threads[thread].is_cancelled = false;
            Reply::CANCELLED
        } else if matches!(request, Request::Sleep) {
            Reply::DONE
        } else {
            Reply::TIMED_OUT
        }
    }

    fn meet(&mut self, thread: Thread, request: Request) -> Reply {
        use Request::*;
        match request {
            Plain(..) | Once(_) | Sleep => {}
            Create => return Reply::done(self.threads.add().into()),
            Exit => {
                self.threads[thread].has_ended = true;
                self.abandon_loans(thread);
                self.mutexes.abandon(thread);
            }
            Join(other) | TryJoin(other) => {
                return self.threads.join(thread, other).unwrap_or(Reply::BUSY);
            }
            Cancel(other) => self.threads.cancel(other),
            Lock(mutex) | TryLock(mutex) => return self.mutexes.lock(thread, mutex),
            Unlock(mutex) => return self.unlock(thread, mutex),
            RwLock(lock, mode) | TryRwLock(lock, mode) => {
                return self.rwlocks.lock(thread, lock, mode);
            }
            RwUnlock(lock) => {
                self.rwlocks.unlock(thread, lock);
                self.settle_loans();
            }
            Queue(lock) => self.rwlocks.queue(thread, lock),
            Wait(condition, mutex) => {
                let reply = self.unlock(thread, mutex);
                if reply == Reply::DONE {
                    self.conditions.wait(thread, condition);
                }
                return reply;
            }
            Wake(condition) | FutexWake(condition) => self.conditions.leave(thread, condition),
            Signal(condition) => _ = self.conditions.signal(condition),
            Broadcast(condition) => _ = self.conditions.broadcast(condition),
            OnceDone(once) => self.onces.end(once),
            Down(semaphore) | TryDown(semaphore) => self.semaphores.down(semaphore),
            Up(semaphore) => return self.semaphores.up(semaphore),
            Barrier(barrier, count) => return self.barriers.arrive(thread, barrier, count),
            Pass(_) => self.barriers.pass(thread),
            Enter(section, mode) => self.sections.enter(thread, section, mode),
            Leave(section) => self.sections.leave(thread, section),
        }
        Reply::DONE
    }

    fn unlock(&mut self, thread: Thread, mutex: Mutex) -> Reply {
        let reply = self.mutexes.unlock(thread, mutex);
        self.settle_loans();
        reply
    }

    pub(crate) fn digest(&self, digest: &mut Digest) {
        self.threads.digest(digest);
        self.mutexes.digest(digest);
        self.rwlocks.digest(digest);
        self.conditions.digest(digest);
        self.onces.digest(digest);
        self.semaphores.digest(digest);
        self.sections.digest(digest);
        self.barriers.digest(digest);
        self.loans.iter().for_each(|loan| loan.digest(digest));
    }
}

fn is_try(request: Request) -> bool {
    use Request::*;
    matches!(
        request,
        TryJoin(_) | TryLock(_) | TryRwLock(..) | TryDown(_)
    )
}
