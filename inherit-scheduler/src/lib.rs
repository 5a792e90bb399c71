//! `libinherit_scheduler.so`: runs a program one thread at a time, for `inherit explore`.
//!
//! A hook turns a call into a request, and the thread parks (`turn`). The `scheduler` asks the `model`
//! and the `clock` who could go on, lets the `policy` choose, and records the step.
//!
//! Two rules hold throughout:
//!
//! 1. A pointer from the program is as valid as glibc would need it to be.
//! 2. Cancellation unwinds through hooks, so their frames hold nothing that has a destructor.

// Unit tests leave out the hooks, which would take over the test's own process.
#![cfg_attr(test, allow(dead_code))]

#[path = "../../inherit-preload/src/cleanup.rs"]
mod cleanup;
mod clock;
#[allow(dead_code, unused_imports, reason = "only the look-up is used here")]
#[path = "../../inherit-preload/src/glibc.rs"]
mod glibc;
mod heap;
#[cfg(not(test))]
mod hooks;
mod host;
mod model;
mod policy;
mod record;
mod scheduler;
mod server;
mod state;
mod turn;
