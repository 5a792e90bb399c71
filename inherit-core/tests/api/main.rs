//! The Rust API, as a program sees it.

mod abandoned;
mod alerts;
mod allocation;
mod arc;
mod callback;
mod conditions;
mod data;
mod fairness;
mod forgotten;
mod groups;
mod lending;
mod loans;
mod mixed_stress;
mod observer;
mod patience;
mod priority;
mod recalled;
mod recursion;
mod release_order;
mod retaking;
mod rwlock;
#[cfg(feature = "serde")]
mod serde;
mod stress;
mod support;
mod thesis;
