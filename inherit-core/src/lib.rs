//! Locks that cannot deadlock.
//!
//! When a thread's request would close a wait-for cycle, the lock's owner is asleep and cannot wake
//! before the requester lets go of something. So the requester *borrows* the lock and goes on.
//!
//! ```
//! use inherit_core::InheritLock;
//!
//! fn transfer(from: &InheritLock<u32>, to: &InheritLock<u32>, amount: u32) {
//!     let (from, to) = (from.lock().unwrap(), to.lock().unwrap());
//!     if from.get() >= amount {
//!         *from.borrow_mut() -= amount;
//!         *to.borrow_mut() += amount;
//!     }
//! }
//!
//! let (a, b) = (InheritLock::new(100), InheritLock::new(100));
//! std::thread::scope(|threads| {
//!     threads.spawn(|| transfer(&a, &b, 10));
//!     threads.spawn(|| transfer(&b, &a, 30));
//! });
//! assert_eq!(a.into_inner().unwrap(), 120);
//! ```
//!
//! [`InheritRwLock`] does the same for readers and writers, and lets a reader upgrade.
//!
//! # The price
//!
//! A lock that you hold may be used by another thread while you are blocked acquiring a second one.
//! **Take the locks first, then touch the data.** [`lock_all`] does that in one call, and
//! [`Guard::was_lent`] tells code that cannot whether it must check again.
//!
//! For the same reason a [`Guard`] does not dereference to the data. Reach it through short checked
//! borrows, as with `RefCell`, and keep none across an acquire or a condition wait.
//!
//! # Panics while a guard is held
//!
//! The guard releases its lock, or returns its loan, and *poisons* the lock, as in `std`. Later
//! acquires give [`LockError::Poisoned`], which holds the guard. A lender whose borrower panicked
//! keeps its guard, and sees both [`Guard::was_lent`] and [`InheritLock::is_poisoned`].

#[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
compile_error!("inherit-core needs 64-bit Linux");

mod admission;
mod annex;
mod callback;
mod counters;
mod forest;
mod frame;
mod layout;
#[cfg(test)]
#[cfg(loom)]
mod loom_tests;
pub mod numa;
mod proxy;
mod queue;
#[doc(hidden)]
pub mod raw;
mod request;
mod rw_word;
mod site;
mod spin;
mod spinlock;
mod stopwatch;
mod sys;
mod thread;
mod typed;
mod want;
mod word;

pub use counters::{Counters, counters};
pub use forest::{Participant, Wait};
pub use typed::*;

/// Spreads addresses over the low bits.
fn hash_address(address: usize) -> usize {
    address.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32
}

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
