//! Reads a process or a core file from outside, and says what each thread waits for.
//!
//! From the bottom up: `process` reads, `unwind` and `image` make stacks and names, `classify` makes a
//! `wait` of each thread, `look` compares those over time, `guess` adds probable holders, `graph` and
//! `faults` find what is stuck, and `describe` puts it into words.

mod classify;
mod describe;
mod error;
mod faults;
mod glance;
mod graph;
mod guess;
mod image;
mod look;
mod process;
pub mod runtime;
mod unwind;
mod wait;

use std::path::Path;
use std::thread;
use std::time::Duration;

use inherit_report::model::{Report, Verdict};

pub use crate::error::Error;
use crate::faults::STANDING;
pub use crate::glance::{Class, Glance, glance, recorded_lock_waits};
use crate::graph::Graph;
use crate::look::Look;
pub use crate::process::system::descendants;

/// The time between two looks. A lock that is merely contended changes hands many times in it.
const GAP: Duration = Duration::from_millis(100);
/// A thread that polls may be awake at a look, and one that spins shows its stack only from the second on.
const MOST_LOOKS: usize = 5;

/// What the threads of some processes wait for.
pub struct Inspection {
    /// All of it, in words.
    pub report: Report,
    /// What is stuck, the surest first.
    pub findings: Vec<Finding>,
    /// The threads that waited for one lock all along.
    pub lock_waiters: Vec<u32>,
}

/// One cause of a hang.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    /// How sure it is.
    pub verdict: Verdict,
    /// The ids of its threads, in order.
    pub threads: Vec<u32>,
    /// Whether the runtime in the process breaks it or reports it.
    pub is_seen_by_library: bool,
    /// Whether an idle program that waits for a signal would look the same.
    pub may_await_signal: bool,
}

/// Inspects the processes that have these threads, and any that they wait for. It skips those that have
/// exited, and fails only if it can read none of the others.
pub fn inspect(pids: &[u32]) -> Result<Inspection, Error> {
    inspect_live(pids, true)
}

/// [`inspect`], but it stops no thread. So it shows no stack of a running one, and guesses less well.
pub fn inspect_quietly(pids: &[u32]) -> Result<Inspection, Error> {
    inspect_live(pids, false)
}

/// Inspects a core file.
pub fn inspect_core(path: &Path) -> Result<Inspection, Error> {
    let (snapshot, warnings) = process::core_file::read(path)?;
    let pid = snapshot.pid;
    Ok(conclude(Look::of_core(snapshot, warnings), &[pid], false))
}

/// The process that has the thread `tid`.
pub fn process_of(tid: u32) -> Result<u32, Error> {
    process::live::process_of(tid)
}

fn inspect_live(pids: &[u32], may_stop: bool) -> Result<Inspection, Error> {
    let mut look = Look::default();
    for count in 1..=MOST_LOOKS {
        look = Look::take(pids, look, may_stop);
        if look.processes.is_empty() {
            let refusal = look
                .errors
                .drain(..)
                .find(|error| !matches!(error, Error::Gone(_)));
            return refusal.map_or_else(|| Ok(conclude(look, pids, false)), Err);
        }
        if count > 1 && !look.is_unsettled() {
            break;
        }
        thread::sleep(GAP);
    }
    let graph = Graph::new(&look);
    if faults::find(&graph)
        .iter()
        .any(|fault| fault.needs_time(&graph))
    {
        thread::sleep(STANDING - GAP);
        look = Look::take(pids, look, may_stop);
    }
    Ok(conclude(look, pids, may_stop))
}

fn conclude(mut look: Look, pids: &[u32], may_stop: bool) -> Inspection {
    for process in look.processes.values_mut() {
        guess::add_holders(process, may_stop);
    }
    let stuck = Graph::new(&look).stuck_processes();
    look.drop_bystanders([pids, &stuck].concat());
    let details = describe::Details::of(&mut look);
    let graph = Graph::new(&look);
    let mut faults = faults::find(&graph);
    for fault in faults.iter_mut().filter(|fault| fault.needs_time(&graph)) {
        fault.verdict = Verdict::Suspected;
    }
    faults.sort_by_key(|fault| std::cmp::Reverse(fault.verdict));
    let findings = faults.iter().map(|fault| {
        let mut threads: Vec<_> = fault
            .nodes
            .iter()
            .map(|&node| graph.nodes[node].1.thread.tid)
            .collect();
        threads.sort_unstable();
        Finding {
            verdict: fault.verdict,
            threads,
            is_seen_by_library: fault.is_seen_by_library(&graph),
            may_await_signal: fault.may_await_signal(&graph),
        }
    });
    let lock_waiters = look.threads().filter(|(_, seen)| seen.awaits_lock());
    Inspection {
        findings: findings.collect(),
        lock_waiters: lock_waiters.map(|(_, seen)| seen.thread.tid).collect(),
        report: describe::report(pids, &graph, &faults, &details),
    }
}
