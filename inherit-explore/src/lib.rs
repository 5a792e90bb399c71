//! Runs a pthread program under many schedules, in search of a plan that leads to a flaw.

pub mod plan;
mod run;
mod runner;
pub mod search;

pub use inherit_trace::{
    Action, Choice, Halt, MOST_STEPS, Op, Outcome, Policy, Setup, Step, Thread, Threads,
};
pub use run::{Ending, Order, Program, Run, RunError, Stray};
pub use runner::{Launch, Runner};
