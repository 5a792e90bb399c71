//! Locks and conditions with no data and no guards: what the Rust API, the C API and the preload
//! library are built from. Programs should use those instead: this layer may change in any release.
//!
//! It shares each thread's record with the Rust API, and is hidden but not private. So whatever takes
//! the caller's word for what its thread holds or waits for is `unsafe`, and so is whatever runs the
//! caller's code in the middle of a wait.

mod acquire;
pub mod alert;
mod aside;
mod blocked;
mod condition;
mod foreign;
mod host;
pub mod lending;
mod lifecycle;
mod lock;
mod movable;
mod patrol;
mod priority;
mod recall;
mod release;
mod rescue;
mod rwlock;
mod shares;
mod wait;

pub use acquire::{AcquireError, Hold};
pub use aside::Aside;
pub use blocked::{
    begin_once, end_once, note_cancel, wait_for_once, wait_for_signal, wait_for_thread,
};
pub(crate) use condition::Sleepers;
pub use condition::{ConditionLock, RawCondition, WaitOutcome, interrupt_condition_wait};
pub use foreign::ForeignLock;
pub use host::{Host, Native};
#[cfg(test)]
#[cfg(loom)]
pub(crate) use lifecycle::recall_for_exit;
pub(crate) use lifecycle::recalls;
pub use lifecycle::{after_fork, prepare};
pub use lock::RawLock;
pub(crate) use movable::Movable;
pub use recall::without_loans;
pub use release::NotHeld;
pub use rwlock::RawRwLock;

pub use crate::callback::{LoanHook, NewLoan, set_loan_hook};
pub use crate::forest::{
    Cycle, Hang, Member, Policy, Reporter, SharedCycle, SharedMember, SourceLine, observe_loans,
    set_policy,
};
pub use crate::frame::Frame;
pub use crate::request::{Options, Patience};
pub use crate::rw_word::{Mode, Preference};
pub use crate::site::Site;
pub use crate::sys::atomic::Threads;
pub use crate::sys::clock::{Clock, Deadline, avoid_cycle_counter, read_clock};
pub use crate::sys::copies;
pub use crate::sys::gate::Gate;
pub use crate::sys::process::epoch;
pub use crate::sys::signals::blocked as with_signals_blocked;
pub use crate::want::{Access, Role};
