//! Threads: their ends, joins and cancellations.

use std::ops::{Index, IndexMut};

use inherit_trace::Thread;

use super::lending::Lock;
use super::{Pending, Reply};
use crate::state::Digest;

#[derive(Default)]
pub(crate) struct Entry {
    /// Its `pthread_t`, which a later thread may get too.
    pub(crate) handle: u64,
    /// The kernel's id for it, once it has run.
    pub(crate) id: Option<i32>,
    /// The routine that it starts in, and the argument.
    pub(crate) start: (u64, u64),
    /// Where it ends.
    pub(crate) end_site: u64,
    pub(crate) is_detached: bool,
    pub(crate) has_ended: bool,
    /// Whether glibc has yet to hear of its cancellation.
    pub(crate) must_be_told: bool,
    pub(super) is_cancelled: bool,
    pub(super) pending: Option<Pending>,
    /// The loans that it has returned for the time of a wait.
    pub(super) set_aside: Vec<Lock>,
}

#[derive(Default)]
pub(crate) struct Table(Vec<Entry>);

impl Table {
    pub(super) fn add(&mut self) -> Thread {
        self.0.push(Entry::default());
        (self.0.len() - 1) as Thread
    }

    pub(crate) fn count(&self) -> usize {
        self.0.len()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (Thread, &Entry)> {
        (0..).zip(&self.0)
    }

    pub(crate) fn have_all_ended(&self) -> bool {
        self.0.iter().all(|it| it.has_ended)
    }

    pub(crate) fn find(&self, handle: u64) -> Option<Thread> {
        self.0
            .iter()
            .rposition(|it| it.handle == handle)
            .map(|index| index as Thread)
    }

    /// `None` while the join has to wait.
    pub(super) fn join(&self, thread: Thread, other: Thread) -> Option<Reply> {
        if self[other].is_detached {
            Some(Reply::failed(libc::EINVAL))
        } else if thread == other {
            Some(Reply::failed(libc::EDEADLK))
        } else {
            self[other].has_ended.then_some(Reply::DONE)
        }
    }

    pub(super) fn cancel(&mut self, thread: Thread) {
        (self[thread].is_cancelled, self[thread].must_be_told) = (true, true);
    }

    pub(super) fn digest(&self, digest: &mut Digest) {
        for (thread, it) in self.iter().filter(|(_, it)| !it.has_ended) {
            digest.add("thread", 0, (thread, it.is_cancelled, it.set_aside.len()));
        }
    }
}

impl Index<Thread> for Table {
    type Output = Entry;

    fn index(&self, thread: Thread) -> &Entry {
        &self.0[usize::from(thread)]
    }
}

impl IndexMut<Thread> for Table {
    fn index_mut(&mut self, thread: Thread) -> &mut Entry {
        &mut self.0[usize::from(thread)]
    }
}
