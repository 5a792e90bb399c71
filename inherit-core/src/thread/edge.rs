//! A thread's edge in the forest: what it will wait for as long as it takes.
//!
//! | State     | Meaning                                                                       |
//! |-----------|-------------------------------------------------------------------------------|
//! | `RUNNING` | No edge.                                                                      |
//! | `WAITING` | It waits, and        may drop the edge at any moment.                         |
//! | `FROZEN`  | A search has passed. The edge is dropped only under the forest lock, if no pins. |

use core::cell::Cell;

use crate::frame::Frame;
use crate::request::Options;
use crate::site::Site;
use crate::sys::atomic::{AtomicBool, AtomicU32, Ordering::*, fence};
use crate::sys::futex::{Futex, Limit};
use crate::want::Want;

const RUNNING: u32 = 0;
const WAITING: u32 = 1;
const FROZEN: u32 = 2;

/// Set in `pins` by a thread that sleeps until the count is zero.
const AWAITED: u32 = 1 << 31;

/// How many entries a thread had when it blocked. Those above are a signal handler's.
#[derive(Clone, Copy)]
pub(crate) struct Depths {
    pub(crate) stack: usize,
    pub(crate) holds: usize,
}

/// On a cache line of its own, so that searches do not slow the thread's fast path.
#[derive(Default)]
#[repr(align(64))]
pub(crate) struct Edge {
    state: AtomicU32,
    /// The number of loans whose path runs through this edge. Changed under the forest lock.
    pins: AtomicU32,
    /// Another thread asks this one to look for a cycle. It may safely be set in vain.
    nudged: AtomicBool,
    /// The thread looks at intervals, to time a cycle. A nudge would only cut its sleep short.
    is_timing: AtomicBool,
    /// Others read these six only while the edge is frozen.
    want: Cell<Want>,
    site: Cell<Site>,
    depths: Cell<Option<Depths>>,
    pub(crate) options: Cell<Options>,
    /// Tells one of the thread's waits from the next. A wait may add its edge many times.
    pub(crate) wait_number: Cell<u64>,
    /// Orders waits by their first search. `None` until that, and set under the forest lock.
    pub(crate) first_search: Cell<Option<u64>>,
    /// Whether cancelling the thread ends the wait. Set before the edge is published.
    pub(crate) is_cancellable: Cell<bool>,
    /// Whether the thread counts as a blocked holder, and as a joiner.
    pub(crate) counted: Cell<(bool, bool)>,
    /// A frame that lasts as long as the wait. Others read it only while the edge is pinned (I3).
    pub(crate) frame: Cell<Frame>,
}

impl Edge {
    /// Adds the edge. Of two threads that close a cycle at once, at least one sees the other:
    ///
    /// ```text
    /// A: state = WAITING        B: state = WAITING
    ///    fence(SeqCst)             fence(SeqCst)
    ///    read B's state            read A's state
    /// ```
    pub(crate) fn publish(&self, want: Want, site: Site, depths: Option<Depths>) {
        self.want.set(want);
        self.site.set(site);
        self.depths.set(depths);
        // Partner: `freeze`. This is how a borrower sees what the lender wrote.
        self.state.store(WAITING, Release);
        fence(SeqCst);
    }

    pub(crate) fn exists(&self) -> bool {
        self.state.load(Relaxed) != RUNNING
    }

    /// Keeps the thread in its wait until the caller lets go of the forest lock. Fails if there is
    /// no edge.
    pub(crate) fn freeze(&self) -> bool {
        self.state
            .compare_exchange(WAITING, FROZEN, Acquire, Acquire)
            != Err(RUNNING)
    }

    pub(crate) fn want(&self) -> Want {
        self.want.get()
    }

    pub(crate) fn site(&self) -> Site {
        self.site.get()
    }

    pub(crate) fn depths(&self) -> Option<Depths> {
        self.depths.get()
    }

    pub(crate) fn nudge(&self) {
        self.nudged.store(true, Relaxed);
    }

    pub(crate) fn set_timing(&self, is_timing: bool) {
        if self.is_timing() != is_timing {
            self.is_timing.store(is_timing, Relaxed);
        }
    }

    pub(crate) fn is_timing(&self) -> bool {
        // No search has a policy, and the accesses would lengthen them all.
        !cfg!(loom) && self.is_timing.load(Relaxed)
    }

    pub(crate) fn is_nudged(&self) -> bool {
        self.nudged.load(Relaxed)
    }

    pub(crate) fn take_nudge(&self) -> bool {
        self.is_nudged() && self.nudged.swap(false, Relaxed)
    }

    /// Under the forest lock.
    pub(crate) fn is_pinned(&self) -> bool {
        self.pins.load(Relaxed) != 0
    }

    /// Drops the edge, unless it is frozen.
    pub(crate) fn drop_unless_frozen(&self) -> bool {
        self.state
            .compare_exchange(WAITING, RUNNING, Relaxed, Relaxed)
            != Err(FROZEN)
    }

    /// Under the forest lock: drops the edge, unless it is pinned.
    pub(crate) fn drop_unless_pinned(&self) -> bool {
        let unpinned = self.pins.load(Relaxed) == 0;
        if unpinned {
            self.state.store(RUNNING, Relaxed);
        } else {
            self.pins.fetch_or(AWAITED, Relaxed);
        }
        unpinned
    }

    /// Sleeps after [`Edge::drop_unless_pinned`] has failed, until it is worth another try.
    pub(crate) fn await_unpinning(&self) {
        let pins = self.pins.load(Relaxed);
        if pins & AWAITED != 0 {
            Futex::of(&self.pins).wait(pins, Limit::Never);
        }
    }

    pub(crate) fn pin(&self) {
        self.pins.fetch_add(1, Relaxed);
    }

    pub(crate) fn unpin(&self) {
        if self.pins.fetch_sub(1, Relaxed) == AWAITED | 1 {
            self.pins.store(0, Relaxed);
            Futex::of(&self.pins).wake_one();
        }
    }
}
