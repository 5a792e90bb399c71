//! The end of a run whose time is up.

use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};

use super::family::Family;
use super::watch::Watcher;
use super::{clock, process};
use crate::console;

/// How long the processes have to tidy up after `SIGTERM`.
const GRACE: Duration = Duration::from_secs(1);
/// How long they have to die of `SIGKILL`. One that sleeps in a driver may never.
const PATIENCE: Duration = Duration::from_secs(5);

/// What is left to say. It waits, so that a full stderr keeps no process alive.
pub struct Explanation {
    text: Vec<u8>,
    survivors: Vec<u32>,
}

impl Explanation {
    pub fn print(&self, limit: Duration) {
        console::say(format_args!("timed out after {limit:?}"));
        console::print(&self.text);
        for pid in &self.survivors {
            console::say(format_args!("warning: process {pid} could not be ended"));
        }
    }
}

/// Inspects the run and ends it. `program` must not have been reaped.
pub fn expire(program: u32, mut family: Family, watcher: &Watcher) -> Explanation {
    let text = watcher.explain();
    let survivors = end_all(program, &mut family);
    // Or they would stay zombies in a container whose first process reaps none.
    let _ = process::reap(program);
    Explanation { text, survivors }
}

/// Gives those that live on.
fn end_all(program: u32, family: &mut Family) -> Vec<u32> {
    let mut first = family.living();
    if first.is_empty() {
        // There may be no `/proc`.
        first.push(program);
    }
    send(&first, Signal::TERM);
    send(&first, Signal::CONT);
    clock::wait_for(GRACE, || family.living().is_empty());
    send(&[program], Signal::KILL);
    // A process may fork and exit between the listing and its own turn, so one empty look is not enough.
    let mut empty_looks = 0;
    clock::wait_for(PATIENCE, || {
        let living = family.living();
        send(&living, Signal::KILL);
        empty_looks = if living.is_empty() {
            empty_looks + 1
        } else {
            0
        };
        empty_looks > 1
    });
    family.living()
}

fn send(pids: &[u32], signal: Signal) {
    for pid in pids
        .iter()
        .filter_map(|pid| Pid::from_raw(pid.cast_signed()))
    {
        // It has exited, or will be named as a survivor.
        let _ = kill_process(pid, signal);
    }
}
