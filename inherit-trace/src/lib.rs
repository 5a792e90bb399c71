//! What the explorer and its scheduler tell each other: the choices for one run of a program, and
//! the steps that it took. Both are built together, so none of this is a stored format.

#![no_std]

mod board;
mod step;
mod threads;

pub use board::*;
pub use step::*;
pub use threads::*;
