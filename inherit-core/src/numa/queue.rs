//! A tree of queues, with a seat in it for every thread.

use core::ptr::NonNull;

use thread_local::ThreadLocal;

use super::Topology;
use super::tree::{Seat, Tree};
use crate::sys::atomic::{AtomicBool, Ordering::*};

/// A seat, and the flag that gives it one user at a time. A thread's own seat can be taken: by a hold
/// that it still has or has forgotten, or by one of the exiting thread from which it got the seat.
pub(super) struct GuardedSeat {
    seat: Seat,
    is_taken: AtomicBool,
}

impl Default for GuardedSeat {
    fn default() -> Self {
        Self {
            seat: Seat::default(),
            is_taken: AtomicBool::new(false),
        }
    }
}

/// Proof of holding a [`Queue`].
#[must_use]
pub(crate) struct Ticket(pub(super) NonNull<GuardedSeat>);

/// The HMCS-T queue of one lock. Its nodes are on the heap and last as long as it does, so it may be
/// moved, and a thread may exit while its seat is queued. A later thread then gets that seat.
pub struct Queue {
    tree: Tree,
    topology: Topology,
    seats: ThreadLocal<GuardedSeat>,
    /// Shared by threads that are too far into their exit to have a seat.
    spare: Box<GuardedSeat>,
}

impl Queue {
    /// An empty queue.
    pub fn new(topology: &Topology) -> Self {
        Self {
            tree: Tree::new(topology.domains()),
            topology: topology.clone(),
            seats: ThreadLocal::new(),
            spare: Box::default(),
        }
    }

    /// Waits for the caller's turn. `wait` is called in every round of spinning, and false gives up.
    pub(crate) fn enter(&self, wait: &mut impl FnMut() -> bool) -> Option<Ticket> {
        // This may run the program's code, and panic, so it comes before anything is taken.
        let leaf = self.topology.place();
        let own = self.own_seat();
        // Partners: the stores below and in `leave`.
        while own.is_taken.swap(true, Acquire) {
            if !wait() {
                return None;
            }
        }
        // SAFETY: the seat is this queue's and on the heap, and the flag keeps other users out.
        if unsafe { self.tree.acquire(&own.seat, || leaf, wait) } {
            return Some(Ticket(own.into()));
        }
        own.is_taken.store(false, Release);
        None
    }

    /// Ends a turn, without waiting for any thread.
    ///
    /// # Safety
    /// The ticket must be from this queue, which must outlive the call.
    pub(crate) unsafe fn leave(&self, ticket: Ticket) {
        // SAFETY: seats last as long as their queue.
        let own = unsafe { ticket.0.as_ref() };
        // SAFETY: the ticket shows that the lock was acquired with this seat.
        unsafe { self.tree.release(&own.seat) };
        own.is_taken.store(false, Release);
    }

    /// Whether nobody holds or awaits a turn, and every node has been recycled.
    pub fn is_idle(&self) -> bool {
        let mut seats = self.seats.iter().chain([&*self.spare]);
        self.tree.is_idle()
            && seats.all(|own| own.seat.is_recycled() && !own.is_taken.load(Acquire))
    }

    fn own_seat(&self) -> &GuardedSeat {
        /// `ThreadLocal` panics once its own thread-local destructor has run, yet later destructors
        /// may take locks. This one is registered along with it, and so ends along with it.
        struct Witness;
        impl Drop for Witness {
            fn drop(&mut self) {}
        }
        thread_local!(static WITNESS: Witness = const { Witness });
        WITNESS
            .try_with(|_| self.seats.get_or_default())
            .unwrap_or(&self.spare)
    }
}
