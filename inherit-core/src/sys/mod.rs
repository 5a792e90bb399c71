//! System calls and the atomics facade: all that the algorithms take from the machine.
//!
//! Nothing here allocates, sets `errno` or calls a function that a program is likely to replace.

pub(crate) mod atomic;
pub(crate) mod clock;
pub(crate) mod futex;
pub(crate) mod memory;
pub(crate) mod process;
pub(crate) mod signals;
mod syscall;
pub(crate) mod tls;
