//! Searches of the raw lock's and the raw condition's executions. Run them with `models/loom`.
//!
//! Every execution must end with no deadlock, no data race, no two running holders of a lock, and
//! no lock or loan left over.

mod actor;
mod alerts;
mod borrows;
mod conditions;
mod destruction;
mod handover;
mod joins;
mod lending_waits;
mod loans;
mod locks;
mod onces;
mod rwlocks;
mod search;
mod tree;
