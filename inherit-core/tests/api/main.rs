//! The Rust API, as a program sees it.

mod allocation;
mod callback;
mod conditions;
mod data;
mod fairness;
mod forgotten;
mod loans;
mod patience;
mod recursion;
mod release_order;
mod rwlock;
mod stress;
mod support;
mod thesis;
