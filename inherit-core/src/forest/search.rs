//! Searching for a way from a blocked thread to the caller.
//!
//! The search is depth-first, and keeps its marks in the records, so it needs no memory.

use core::cell::Cell;

use super::blockers::{Link, View};
use crate::thread::Record;

/// A search's marks in one record. The forest lock guards them.
#[derive(Default)]
pub(crate) struct Visit {
    /// The last search that came here.
    search: Cell<u64>,
    cursor: Cell<u32>,
    previous: Cell<Option<&'static Record>>,
    next: Cell<Option<&'static Record>>,
    link: Cell<Link>,
}

/// One wait on a way that was found.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub(super) waiter: &'static Record,
    pub(super) link: Link,
    pub(super) blocker: &'static Record,
}

impl View<'_> {
    /// The waits that lead from `start`, which is held still, to the caller. With the caller as the
    /// start, that is a cycle. The result is good until the next search.
    pub(super) fn way_from(
        self,
        start: &'static Record,
    ) -> Option<impl Iterator<Item = Step> + Clone> {
        let search = self.forest.next_serial();
        let enter = |thread: &Record, previous| {
            thread.visit.search.set(search);
            thread.visit.cursor.set(0);
            thread.visit.previous.set(previous);
        };
        enter(start, None);
        let mut thread = start;
        loop {
            let Some((blocker, link)) = self.next_blocker(thread, &thread.visit.cursor) else {
                thread = thread.visit.previous.get()?;
                continue;
            };
            thread.visit.next.set(Some(blocker));
            thread.visit.link.set(link);
            if self.is_me(blocker) {
                break;
            }
            // A way may lead into a cycle that the caller is not on.
            if blocker.visit.search.get() != search {
                enter(blocker, Some(thread));
                thread = blocker;
            }
        }
        let step = |waiter: &'static Record| {
            Some(Step {
                waiter,
                link: waiter.visit.link.get(),
                blocker: waiter.visit.next.get()?,
            })
        };
        Some(core::iter::successors(step(start), move |last| {
            (!self.is_me(last.blocker)).then(|| step(last.blocker))?
        }))
    }
}
