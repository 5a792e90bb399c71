//! Read-write locks. Writers queue only at a lock that prefers them.

use std::collections::BTreeMap;

use inherit_trace::{Thread, Threads};

use super::{Mode, Reply};
use crate::state::Digest;

#[derive(Default, Hash)]
struct State {
    /// Sorted by thread, and each thread's in the order that it took them.
    holds: Vec<(Thread, Mode)>,
    queued: Threads,
}

#[derive(Default)]
pub(crate) struct RwLocks(BTreeMap<u64, State>);

impl RwLocks {
    fn holds(&self, lock: u64) -> impl Iterator<Item = (Thread, Mode)> {
        self.0
            .get(&lock)
            .into_iter()
            .flat_map(|state| state.holds.iter().copied())
    }

    pub(crate) fn is_held(&self, lock: u64) -> bool {
        self.holds(lock).next().is_some()
    }

    pub(super) fn depth(&self, thread: Thread, lock: u64) -> u32 {
        self.holds(lock).filter(|it| it.0 == thread).count() as u32
    }

    pub(super) fn is_writer(&self, thread: Thread, lock: u64) -> bool {
        self.holds(lock).any(|hold| hold == (thread, Mode::Write))
    }

    /// The threads that keep a request out, which may include the one that makes it.
    pub(super) fn blockers(&self, lock: u64, mode: Mode) -> Threads {
        let holders = self.holds(lock).filter(|it| it.1.conflicts_with(mode));
        let queued = self.0.get(&lock).filter(|_| mode == Mode::Read);
        holders.map(|it| it.0).collect::<Threads>() | queued.map_or(Threads::NONE, |it| it.queued)
    }

    pub(super) fn queue(&mut self, thread: Thread, lock: u64) {
        if !self.is_writer(thread, lock) {
            self.change(lock, |state| state.queued.insert(thread));
        }
    }

    pub(super) fn leave_queue(&mut self, thread: Thread, lock: u64) {
        self.change(lock, |state| state.queued.remove(thread));
    }

    pub(super) fn lock(&mut self, thread: Thread, lock: u64, mode: Mode) -> Reply {
        if self.is_writer(thread, lock) {
            return Reply::failed(libc::EDEADLK);
        }
        self.change(lock, |state| {
            state.queued.remove(thread);
            let place = state.holds.partition_point(|it| it.0 <= thread);
            state.holds.insert(place, (thread, mode));
        });
        Reply::DONE
    }

    /// As in glibc, a thread that holds nothing undoes another's read.
    pub(super) fn unlock(&mut self, thread: Thread, lock: u64) {
        self.change(lock, |state| {
            let own = state.holds.iter().rposition(|it| it.0 == thread);
            if let Some(index) =
                own.or_else(|| state.holds.iter().position(|it| it.1 == Mode::Read))
            {
                state.holds.remove(index);
            }
        });
    }

    /// There is a new lock at this address.
    pub(crate) fn forget(&mut self, lock: u64) {
        self.change(lock, |state| state.holds.clear());
    }

    fn change(&mut self, lock: u64, change: impl FnOnce(&mut State)) {
        let state = self.0.entry(lock).or_default();
        change(state);
        if state.holds.is_empty() && state.queued.is_empty() {
            self.0.remove(&lock);
        }
    }

    pub(super) fn digest(&self, digest: &mut Digest) {
        self.0
            .iter()
            .for_each(|(&lock, state)| digest.add("rwlock", lock, state));
    }
}
