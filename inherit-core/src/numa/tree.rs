//! HMCS-T: a tree of MCS queues that a waiter can leave in a bounded number of steps.
//!
//! A thread queues with its own node in its leaf domain. Whoever heads a domain's queue *holds that
//! level*, and queues in the parent with the domain's node. Holding the root is holding the lock.
//!
//! | A node's status  | Meaning                                                                    |
//! |------------------|----------------------------------------------------------------------------|
//! | `RECYCLED`       | In no queue.                                                               |
//! | `WAITING`        | Queued with a waiter, or a waiter wants it as soon as it is recycled.      |
//! | `ABANDONED`      | Queued, with no waiter.                                                    |
//! | `ACQUIRE_PARENT` | Granted this level only. With no waiter: being stepped over, or left behind |
//! |                  | for a slow successor to recycle.                                           |
//! | `FIRST`          | Holds this level, and got the levels above by itself or has yet to.        |
//! | more             | Granted the whole lock, as the n-th in a row in this domain.               |
//!
//! # Invariants
//!
//! - **H1.** One thread at a time acts for a node: a seat's user, or the holder of a domain's level.
//! - **H2.** Nodes live as long as the tree, so a link never dangles.
//! - **H3.** Levels are given up from the top down, so a level's next holder finds the domain's node
//!   either held for it, or on its way to being recycled.

use core::ptr;

use crate::sys::atomic::{AtomicPtr, AtomicU32, Ordering::*};

const RECYCLED: u32 = 0;
const FIRST: u32 = 1;
const ACQUIRE_PARENT: u32 = u32::MAX - 2;
const ABANDONED: u32 = u32::MAX - 1;
const WAITING: u32 = u32::MAX;

/// In a link: the holder has gone without waiting for its successor to link itself.
const IMPATIENT: *mut Node = ptr::dangling_mut();

/// On cache lines of its own, since its waiter spins on it.
#[derive(Default)]
#[repr(align(128))]
struct Node {
    status: AtomicU32,
    next: AtomicPtr<Node>,
}

impl Node {
    fn link(&self) -> *mut Self {
        ptr::from_ref(self).cast_mut()
    }

    /// Partner: the swap in [`Tree::acquire_level`], and the load in [`Node::await_recycling`].
    fn recycle(&self) {
        self.status.store(RECYCLED, Release);
    }

    /// For a waiter that found a grant which was not meant for it. Fails if it gives up.
    fn await_recycling(&self, wait: &mut impl FnMut() -> bool) -> bool {
        while self.status.load(Acquire) != RECYCLED {
            if !wait()
                && self
                    .status
                    .compare_exchange(WAITING, ACQUIRE_PARENT, AcqRel, Acquire)
                    != Err(RECYCLED)
            {
                return false;
            }
        }
        self.status.store(WAITING, Relaxed);
        true
    }

    /// Gives the grant, or `None` if the waiter has abandoned the node. Partner: [`Walk::offer`].
    fn await_grant(&self, wait: &mut impl FnMut() -> bool) -> Option<u32> {
        loop {
            match self.status.load(Acquire) {
                WAITING if wait() => {}
                WAITING => {
                    return self
                        .status
                        .compare_exchange(WAITING, ABANDONED, AcqRel, Acquire)
                        .err();
                }
                grant => return Some(grant),
            }
        }
    }
}

/// One domain's place in the tree.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Level {
    /// The index of its parent, which is lower than its own. Only the root has none.
    pub(crate) parent: Option<usize>,
    /// How many holders in a row the lock may have in this domain while it keeps the parent.
    pub(crate) threshold: u32,
}

#[repr(align(128))]
struct Domain {
    tail: AtomicPtr<Node>,
    level: Level,
    /// Its node in the parent's queue.
    node: Node,
}

/// A thread's own node. It may stay queued after its thread has timed out, moved or exited.
#[derive(Default)]
pub(crate) struct Seat {
    node: Node,
    /// The domain in which it was last queued.
    domain: AtomicU32,
}

impl Seat {
    pub(crate) fn is_recycled(&self) -> bool {
        self.node.status.load(Acquire) == RECYCLED
    }
}

/// How the attempt at one level ended.
enum Reached {
    WholeLock,
    ThisLevel,
    Nothing,
}

pub(crate) struct Tree(Box<[Domain]>);

impl Tree {
    pub(crate) fn new(domains: impl IntoIterator<Item = Level>) -> Self {
        let domain = |level: Level| Domain {
            tail: AtomicPtr::new(ptr::null_mut()),
            level: Level {
                threshold: level.threshold.min(ACQUIRE_PARENT - 1),
                ..level
            },
            node: Node::default(),
        };
        Self(domains.into_iter().map(domain).collect())
    }

    /// Whether every queue is empty, and every domain's node recycled.
    pub(crate) fn is_idle(&self) -> bool {
        let is_idle = |domain: &Domain| {
            domain.tail.load(Acquire).is_null() && domain.node.status.load(Acquire) == RECYCLED
        };
        self.0.iter().all(is_idle)
    }

    /// Says whether the caller has got the lock. `place` gives the index of its leaf domain. `wait`
    /// is called in every round of spinning, and false makes the caller give up.
    ///
    /// # Safety
    /// `seat` must be used with no other tree, and stay in place while this one is used. No other
    /// thread may use it until this has failed or [`Tree::release`] has returned.
    pub(crate) unsafe fn acquire(
        &self,
        seat: &Seat,
        place: impl FnOnce() -> usize,
        wait: &mut impl FnMut() -> bool,
    ) -> bool {
        // A node that is still queued stays in its domain, wherever its thread runs now.
        if seat.is_recycled() {
            seat.domain.store(place() as u32, Relaxed);
        }
        let leaf = &self.0[seat.domain.load(Relaxed) as usize];
        let (mut domain, mut node, mut held) = (leaf, &seat.node, 0);
        loop {
            match (Self::acquire_level(domain, node, wait), domain.level.parent) {
                (Reached::WholeLock, _) | (Reached::ThisLevel, None) => return true,
                (Reached::ThisLevel, Some(parent)) => {
                    (domain, node, held) = (&self.0[parent], &domain.node, held + 1);
                }
                (Reached::Nothing, _) => {
                    if held != 0 {
                        self.pass_on(leaf, &seat.node, Held::Levels(held));
                    }
                    return false;
                }
            }
        }
    }

    fn acquire_level(domain: &Domain, node: &Node, wait: &mut impl FnMut() -> bool) -> Reached {
        let is_queued = match node.status.swap(WAITING, AcqRel) {
            ABANDONED => true,
            // A peer that gave up higher in the tree has left this level to the caller.
            FIRST => false,
            status if status == RECYCLED || node.await_recycling(wait) => {
                Self::enqueue(domain, node)
            }
            _ => return Reached::Nothing,
        };
        if is_queued {
            match node.await_grant(wait) {
                None => return Reached::Nothing,
                Some(ACQUIRE_PARENT) => {}
                Some(_) => return Reached::WholeLock,
            }
        }
        node.status.store(FIRST, Relaxed);
        Reached::ThisLevel
    }

    /// Says whether the node has a predecessor to wait for.
    fn enqueue(domain: &Domain, node: &Node) -> bool {
        node.next.store(ptr::null_mut(), Relaxed);
        // Partners: the successor's swap, and the compare-and-swap in `Walk::leave`.
        let before = domain.tail.swap(node.link(), AcqRel);
        // SAFETY: H2.
        let Some(before) = (unsafe { before.as_ref() }) else {
            return false;
        };
        // Partners: the load in `Walk::offer`, and the mark in `Walk::leave`.
        let is_gone = before.next.swap(node.link(), AcqRel) == IMPATIENT;
        if is_gone {
            before.recycle();
        }
        !is_gone
    }

    /// Releases the lock without waiting for any thread.
    ///
    /// # Safety
    /// The lock must have been acquired with `seat`.
    pub(crate) unsafe fn release(&self, seat: &Seat) {
        self.pass_on(
            &self.0[seat.domain.load(Relaxed) as usize],
            &seat.node,
            Held::WholeLock,
        );
    }

    /// Gives up this level and those that the caller holds above it: all at once to a waiter here if
    /// there is one and it may have them, or else from the top down (H3).
    fn pass_on(&self, domain: &Domain, node: &Node, held: Held) {
        let mut walk = Walk {
            own: node,
            at: node,
            behind: ptr::null_mut(),
        };
        let (grant, above) = match held {
            Held::WholeLock => {
                let count = node.status.load(Relaxed);
                (
                    (count < domain.level.threshold).then(|| count + 1),
                    Some(held),
                )
            }
            Held::Levels(levels) => (
                Some(ACQUIRE_PARENT),
                (levels > 1).then(|| Held::Levels(levels - 1)),
            ),
        };
        if let (Some(parent), Some(above)) = (domain.level.parent, above) {
            if grant.is_some_and(|grant| walk.offer(grant)) {
                return walk.recycle(true);
            }
            self.pass_on(&self.0[parent], &domain.node, above);
        }
        let is_unlinked = walk.leave(domain);
        walk.recycle(is_unlinked);
    }
}

/// What a thread holds, from some level up.
#[derive(Clone, Copy)]
enum Held {
    WholeLock,
    Levels(u32),
}

/// A holder's way along its queue, over abandoned nodes. Their links become a chain back.
struct Walk<'a> {
    own: &'a Node,
    at: &'a Node,
    behind: *mut Node,
}

impl Walk<'_> {
    /// Gives `grant` to the next waiter. Fails at the end of the nodes that are linked.
    fn offer(&mut self, grant: u32) -> bool {
        // SAFETY: H2. Only this walk makes the link of the node that it is at `IMPATIENT`.
        while let Some(next) = unsafe { self.at.next.load(Acquire).as_ref() } {
            // Partner: `await_grant`. This is how the next holder sees what the last one wrote.
            if next.status.swap(grant, AcqRel) != ABANDONED {
                return true;
            }
            self.at.next.store(self.behind, Relaxed);
            (self.behind, self.at) = (self.at.link(), next);
        }
        false
    }

    /// Gives up the level. False if the last node is left for a slow successor to recycle.
    fn leave(&mut self, domain: &Domain) -> bool {
        let empty = ptr::null_mut();
        while !self.offer(ACQUIRE_PARENT) {
            if domain
                .tail
                .compare_exchange(self.at.link(), empty, Release, Relaxed)
                .is_ok()
            {
                break;
            }
            // The node's next user must not take a count of `FIRST` for a level that was left to it.
            if ptr::eq(self.at, self.own) {
                self.own.status.store(ACQUIRE_PARENT, Relaxed);
            }
            if self
                .at
                .next
                .compare_exchange(empty, IMPATIENT, Release, Relaxed)
                .is_ok()
            {
                return false;
            }
        }
        true
    }

    fn recycle(self, with_last: bool) {
        if with_last {
            self.at.recycle();
        }
        let mut behind = self.behind;
        // SAFETY: H2.
        while let Some(node) = unsafe { behind.as_ref() } {
            behind = node.next.load(Relaxed);
            node.recycle();
        }
    }
}
