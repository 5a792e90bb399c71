//! The Rust API.

mod borrow;
mod condvar;
mod error;
mod group;
mod guard;
mod lock;

pub use borrow::{Ref, RefMut};
pub use condvar::{Condvar, WaitTimeoutResult};
pub use error::{LockError, LockResult};
pub use group::{GroupGuard, LockGroup, lock_all};
pub use guard::Guard;
pub use lock::{InheritLock, Kind, Plain, Recursive, RecursiveInheritLock};
