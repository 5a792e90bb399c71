//! Builds C and C++ programs, and runs them with and without the libraries under a watchdog.
//!
//! `c/support/check.h` says how to add a case.

mod build;
mod case;
mod run;
mod stats;

pub use build::{Link, compiler, library, program, repository, rust_compiler, stdout_of};
pub use case::{Case, Mode};
pub use run::{Ending, Outcome, Run};
pub use stats::Stats;
