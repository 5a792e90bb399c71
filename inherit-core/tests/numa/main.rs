//! Topologies, the NUMA-aware mutex, and the NUMA option of the inheritance lock.

#![cfg(not(loom))]

mod full_queue;
mod handoffs;
mod inheritance;
mod mutex;
mod stress;
#[path = "../api/support.rs"]
#[expect(dead_code, reason = "these tests need only some of it")]
mod support;
mod topology;
