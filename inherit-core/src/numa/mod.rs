//! Queue locks for machines with several sockets.
//!
//! A [`Topology`] divides the machine into domains. Waiters spin on cache lines of their own, and the
//! lock goes to waiters in its owner's domain first, up to a threshold. [`Mutex`] is that queue by
//! itself, as a timed mutex.

mod cpus;
mod mutex;
mod queue;
mod sysfs;
mod topology;
pub(crate) mod tree;

pub use mutex::{Mutex, MutexGuard, RawMutex};
pub use queue::Queue;
pub use topology::{Topology, TopologyError};
