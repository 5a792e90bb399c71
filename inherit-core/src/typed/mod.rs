//! The Rust API.

mod alert;
mod annexed;
mod arc;
mod borrow;
mod callback;
mod condvar;
mod cycle;
mod data;
mod error;
mod group;
mod guard;
mod lending;
mod lock;
mod rwlock;
#[cfg(feature = "serde")]
mod serde;

pub use alert::*;
pub use annexed::{NumaInheritLock, PriorityInheritLock};
pub use arc::{ArcGuard, ArcReadGuard, ArcWriteGuard};
pub use borrow::{Ref, RefMut};
pub use callback::{clear_loan_callback, set_loan_callback};
pub use condvar::{Condvar, WaitTimeoutResult};
pub use cycle::Cycle;
pub use error::{LockError, LockResult};
pub use group::{GroupGuard, LockGroup, Reading, lock_all};
pub use guard::Guard;
pub use lending::*;
pub use lock::{InheritLock, Kind, Plain, Recursive, RecursiveInheritLock};
pub use rwlock::{InheritRwLock, ReadGuard, WriteGuard};
