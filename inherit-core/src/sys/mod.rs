//! System calls and the atomics facade: all that the algorithms take from the machine.
//!
//! Apart from the constructor in `copies`, nothing here allocates, sets `errno` or calls a function that
//! a program is likely to replace.

#[cfg_attr(loom, path = "loom/atomic.rs")]
pub(crate) mod atomic;
#[cfg_attr(loom, path = "loom/clock.rs")]
pub(crate) mod clock;
pub mod copies;
pub(crate) mod futex;
pub(crate) mod gate;
pub(crate) mod memory;
#[cfg(loom)]
#[path = "loom/mod.rs"]
pub(crate) mod model;
pub(crate) mod process;
pub(crate) mod signals;
#[cfg_attr(loom, path = "loom/syscall.rs")]
mod syscall;
#[cfg_attr(loom, path = "loom/tls.rs")]
pub(crate) mod tls;
