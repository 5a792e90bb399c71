//! The Rust API, as a program sees it.

mod alerts;
mod allocation;
mod callback;
mod conditions;
mod data;
mod fairness;
mod forgotten;
mod lending;
mod loans;
mod patience;
mod priority;
mod recursion;
mod release_order;
mod rwlock;
mod stress;
mod support;
mod thesis;
