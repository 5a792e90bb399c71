//! Runs `inherit explore` and `inherit replay` on programs whose flaws are known.

mod awkward;
mod bugs;
mod manual;
mod markers;
mod paper;
mod plans;
mod subject;
#[expect(dead_code, reason = "the other commands' tests use the rest")]
#[path = "../command/support.rs"]
mod support;
