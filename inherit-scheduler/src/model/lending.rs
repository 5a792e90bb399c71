//! Lending, by the rules of `libinherit.so`.
//!
//! A thread that has arrived at a call may as well not have made it yet. So any lock waiter of a
//! cycle can be the one that closes it, and each of them is enabled.

use inherit_trace::{Thread, Threads};

use super::{Kind, Mode, Model, Mutex, Pending, Reply, Request};
use crate::state::Digest;

/// Something that can be lent.
#[derive(Clone, Copy)]
pub(crate) enum Lock {
    Mutex(Mutex),
    Rw(u64, Mode),
}

impl Lock {
    fn of(request: Request) -> Option<Self> {
        match request {
            Request::Lock(it) | Request::TryLock(it) if it.kind != Kind::Spin => {
                Some(Self::Mutex(it))
            }
            Request::RwLock(lock, mode) | Request::TryRwLock(lock, mode) => {
                Some(Self::Rw(lock, mode))
            }
            _ => None,
        }
    }

    fn address(self) -> u64 {
        match self {
            Self::Mutex(mutex) => mutex.address,
            Self::Rw(lock, _) => lock,
        }
    }
}

pub(super) struct Loan {
    borrower: Thread,
    lock: Lock,
    /// The loan is back when the borrower holds the lock no more often than this.
    depth: u32,
    /// The threads on its paths, which stay asleep.
    pinned: Threads,
    /// The mutexes that they wait for, so the conveyors among them.
    path: Vec<u64>,
}

impl Loan {
    pub(super) fn digest(&self, digest: &mut Digest) {
        digest.add(
            "loan",
            self.lock.address(),
            (self.borrower, self.depth, self.pinned),
        );
    }
}

impl Model {
    pub(super) fn is_pinned(&self, thread: Thread) -> bool {
        self.loans.iter().any(|loan| loan.pinned.contains(thread))
    }

    fn blockers(&self, lock: Lock) -> Threads {
        match lock {
            Lock::Mutex(mutex) => self.mutexes.holders(mutex.address),
            Lock::Rw(lock, mode) => self.rwlocks.blockers(lock, mode),
        }
    }

    fn depth(&self, thread: Thread, lock: Lock) -> u32 {
        match lock {
            Lock::Mutex(mutex) => self.mutexes.depth(thread, mutex.address),
            Lock::Rw(lock, _) => self.rwlocks.depth(thread, lock),
        }
    }

    /// The threads of which each must do something before this one can go on.
    fn edges(&self, thread: Thread) -> Threads {
        let pins = self
            .loans
            .iter()
            .filter(|loan| loan.pinned.contains(thread));
        let borrowers: Threads = pins.map(|loan| loan.borrower).collect();
        let wait = self.threads[thread].pending.filter(|it| {
            it.deadline.is_none()
                && self.blocks(thread, it.request)
                && !self.is_cancelled(thread, *it)
        });
        borrowers
            | match wait.map(|it| it.request) {
                Some(Request::Join(other)) => Threads::from_iter([other]),
                Some(Request::Once(once)) => self.onces.runner(once).into_iter().collect(),
                other => other
                    .and_then(Lock::of)
                    .map_or(Threads::NONE, |lock| self.blockers(lock)),
            }
    }

    /// The threads that cannot wake before `root` does something.
    fn asleep_behind(&self, root: Thread) -> Threads {
        let mut found = Threads::from_iter([root]);
        loop {
            let waiters = self.waiting().map(|(thread, _)| thread);
            let more = found
                | waiters
                    .filter(|&it| !(self.edges(it) & found).is_empty())
                    .collect();
            if more == found {
                found.remove(root);
                return found;
            }
            found = more;
        }
    }

    /// The loan that would meet a request which cannot be met otherwise.
    pub(super) fn loan_for(&self, borrower: Thread, pending: Pending) -> Option<Loan> {
        let lock = Lock::of(pending.request).filter(|_| self.lends)?;
        let ends_by_itself = pending.deadline.is_some() || super::is_try(pending.request);
        let depth = self.depth(borrower, lock);
        let is_relock = match lock {
            Lock::Mutex(_) => depth > 0,
            Lock::Rw(lock, _) => self.rwlocks.is_writer(borrower, lock),
        };
        if is_relock || ends_by_itself && !self.loans.iter().any(|it| it.borrower == borrower) {
            return None;
        }
        let (asleep, mut pinned) = (self.asleep_behind(borrower), self.blockers(lock));
        pinned.remove(borrower);
        if !(pinned - asleep).is_empty() {
            return None;
        }
        for _ in asleep.iter() {
            pinned = pinned
                .iter()
                .fold(pinned, |all, it| all | (self.edges(it) & asleep));
        }
        let wanted = |thread| match self.threads[thread].pending?.request {
            Request::Lock(mutex) => Some(mutex.address),
            _ => None,
        };
        let path = pinned.iter().filter_map(wanted).collect();
        Some(Loan {
            borrower,
            lock,
            depth,
            pinned,
            path,
        })
    }

    pub(super) fn borrow(&mut self, loan: Loan) -> Reply {
        match loan.lock {
            Lock::Mutex(mutex) => self.mutexes.lock(loan.borrower, mutex),
            Lock::Rw(lock, mode) => self.rwlocks.lock(loan.borrower, lock, mode),
        };
        self.loans.push(loan);
        Reply::BORROWED
    }

    /// After an unlock: ends the loans that are back, and carries out the releases that may be.
    pub(super) fn settle_loans(&mut self) {
        let mut loans = std::mem::take(&mut self.loans);
        loans.retain(|loan| self.depth(loan.borrower, loan.lock) > loan.depth);
        self.mutexes.carry_out_releases(|mutex, holder| {
            loans.iter().any(|loan| {
                loan.path.contains(&mutex)
                    || loan.lock.address() == mutex && loan.pinned.contains(holder)
            })
        });
        self.loans = loans;
    }

    /// Names a lock that the thread must unlock once, to return its loans before it sleeps.
    /// Its wait releases `except` anyway.
    pub(crate) fn set_aside(&mut self, thread: Thread, except: u64) -> Option<Lock> {
        let is_due = |loan: &&Loan| {
            loan.borrower == thread
                && loan.lock.address() != except
                && self.depth(thread, loan.lock) > loan.depth
        };
        let lock = self.loans.iter().rfind(is_due)?.lock;
        self.threads[thread].set_aside.push(lock);
        Some(lock)
    }

    /// Names a lock that it must take again afterwards.
    pub(crate) fn take_up(&mut self, thread: Thread) -> Option<Lock> {
        self.threads[thread].set_aside.pop()
    }

    /// The thread has ended, and its lenders get their locks back.
    pub(super) fn abandon_loans(&mut self, thread: Thread) {
        while let Some(lock) = self.set_aside(thread, 0) {
            match lock {
                Lock::Mutex(mutex) => _ = self.mutexes.unlock(thread, mutex),
                Lock::Rw(lock, _) => self.rwlocks.unlock(thread, lock),
            }
            self.settle_loans();
        }
    }
}
