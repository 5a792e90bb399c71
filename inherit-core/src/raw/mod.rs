//! Locks and conditions with no data and no guards: what the Rust API, the C API and the preload
//! library are built from. Programs should use those instead: this layer may change in any release.

mod acquire;
mod condition;
mod host;
mod lifecycle;
mod lock;
mod recall;
mod release;
mod wait;

pub use acquire::{AcquireError, Hold};
pub use condition::{ConditionLock, RawCondition, WaitOutcome};
pub use host::{Host, Native};
pub use lifecycle::prepare;
pub use lock::RawLock;
pub(crate) use recall::recalls;
pub use recall::without_loans;
pub use release::NotHeld;

pub use crate::callback::{LoanHook, NewLoan, set_loan_hook};
pub use crate::forest::{Cycle, Member, observe_loans};
pub use crate::frame::Frame;
pub use crate::request::{Options, Patience, Site};
pub use crate::sys::atomic::Threads;
pub use crate::sys::clock::{Clock, Deadline};
pub use crate::sys::process::epoch;
