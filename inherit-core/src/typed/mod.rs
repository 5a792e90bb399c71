//! The Rust API.

mod borrow;
mod callback;
mod condvar;
mod error;
mod group;
mod guard;
mod lock;
mod rwlock;

pub use borrow::{Ref, RefMut};
pub use callback::{Cycle, clear_loan_callback, set_loan_callback};
pub use condvar::{Condvar, WaitTimeoutResult};
pub use error::{LockError, LockResult};
pub use group::{GroupGuard, LockGroup, lock_all};
pub use guard::Guard;
pub use lock::{InheritLock, Kind, Plain, Recursive, RecursiveInheritLock};
pub use rwlock::{InheritRwLock, ReadGuard, WriteGuard};
