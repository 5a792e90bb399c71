//! The search, on simulated programs.

mod brute_force;
mod cycles;
mod limits;
mod machine;
mod reach;

use std::ops::ControlFlow;
use std::time::Duration;

use inherit_explore::Program;
use inherit_explore::search::{Settings, Verdict, explore};

/// Settings under which only the number of runs counts, however busy the machine is.
fn within(runs: u64) -> Settings {
    Settings {
        time: Duration::MAX,
        runs: Some(runs),
        ..Settings::default()
    }
}

fn search(program: &mut dyn Program, settings: &Settings) -> Verdict {
    explore(program, settings, &mut |_| ControlFlow::Continue(())).unwrap()
}
