//! A tree of queues, and the seats that threads take in it.
//!
//! Seats are made with the queue. Per-thread storage would allocate inside an acquire, which may come
//! from an allocator, and would be gone in a thread's last destructors.

use core::ptr::NonNull;

use super::Topology;
use super::tree::{Seat, Tree};
use crate::sys::atomic::{AtomicBool, AtomicU32, Ordering::*};

/// Threads beyond the number of seats wait for one, in no order.
const SEATS_FOR_EACH_CPU: usize = 2;
const FEWEST_SEATS: usize = 32;

/// A seat, and the flag that gives it one user at a time.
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
    seats: Box<[GuardedSeat]>,
}

impl Queue {
    /// An empty queue.
    pub fn new(topology: &Topology) -> Self {
        // SAFETY: this only asks for a number.
        let cpus = unsafe { libc::sysconf(libc::_SC_NPROCESSORS_CONF) };
        let seats = FEWEST_SEATS.max(SEATS_FOR_EACH_CPU * usize::try_from(cpus).unwrap_or(0));
        Self {
            tree: Tree::new(topology.domains()),
            topology: topology.clone(),
            seats: (0..seats).map(|_| GuardedSeat::default()).collect(),
        }
    }

    /// Waits for the caller's turn. `wait` is called in every round of spinning, and false gives up.
    pub(crate) fn enter(&self, wait: &mut impl FnMut() -> bool) -> Option<Ticket> {
        // This may run the program's code, and panic, so it comes before anything is taken.
        let leaf = self.topology.place();
        let own = loop {
            match self.take_seat() {
                Some(own) => break own,
                None if wait() => {}
                None => return None,
            }
        };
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
        let mut seats = self.seats.iter();
        self.tree.is_idle()
            && seats.all(|own| own.seat.is_recycled() && !own.is_taken.load(Acquire))
    }

    /// A thread starts at the same seat each time, so that it finds the node that it abandoned. It
    /// takes another's abandoned node, which may be in another domain, only as a last resort.
    fn take_seat(&self) -> Option<&GuardedSeat> {
        static THREADS: AtomicU32 = AtomicU32::new(0);
        thread_local!(static NUMBER: u32 = THREADS.fetch_add(1, Relaxed));
        let first = NUMBER.with(|&number| number as usize % self.seats.len());
        let (before, after) = self.seats.split_at(first);
        let all = after.iter().chain(before);
        let recycled = all.clone().filter(|other| other.seat.is_recycled());
        // Partners: the stores in `enter` and `leave`.
        let take =
            |own: &&GuardedSeat| !own.is_taken.load(Relaxed) && !own.is_taken.swap(true, Acquire);
        all.clone().take(1).chain(recycled).chain(all).find(take)
    }
}
