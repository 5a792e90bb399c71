//! What `libinherit.so` and the `inherit` command must read and say alike. Nothing here allocates.

#![no_std]

pub mod check;
pub mod delay;
mod diagnosis;
mod modules;
mod terms;

pub use diagnosis::{Cause, Diagnosis, Part, SEQUEL};
pub use modules::is_libc;
pub use terms::{Access, Aside, Hang, Role, Term};
