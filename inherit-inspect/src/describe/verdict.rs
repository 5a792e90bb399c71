//! The headline of a report, and the sentences that back it.

use inherit_report::counted;
use inherit_report::model::Verdict;

use super::words::capitalised;
use crate::faults::{Fault, Shape};
use crate::graph::Graph;

/// Of the faults, and of the threads of each.
const MOST_TOLD: usize = 6;

pub(super) fn headline(graph: &Graph, faults: &[Fault]) -> String {
    let Some(fault) = faults.first() else {
        let waiters = graph
            .nodes
            .iter()
            .filter(|(_, seen)| seen.awaits_lock())
            .count();
        return match waiters {
            0 => "nothing is stuck".to_owned(),
            _ => format!(
                "nothing is provably stuck, but {} for a lock",
                counted(waiters as u64, "thread waits", "threads wait")
            ),
        };
    };
    let is_proven = fault.verdict == Verdict::Deadlock;
    let first = graph.nodes[fault.nodes[0]].0;
    let spans_processes = fault
        .nodes
        .iter()
        .any(|&node| !std::ptr::eq(graph.nodes[node].0, first));
    let across = if spans_processes {
        ", across processes"
    } else {
        ""
    };
    let what = match (fault.shape, fault.nodes.len()) {
        (Shape::Standstill, 1) => {
            return "standstill: the only thread waits, and no other can wake it".to_owned();
        }
        (Shape::Standstill, count) => {
            return format!("standstill: each of {count} threads waits for another");
        }
        (Shape::Gone { .. }, _) => "the holder of a lock is gone".to_owned(),
        (Shape::Cycle, 1) if is_proven => "a thread waits for itself".to_owned(),
        (Shape::Cycle, 1) => "a thread seems to wait for itself".to_owned(),
        (Shape::Cycle, count) if is_proven => format!("a proven cycle of {count} threads{across}"),
        (Shape::Cycle, count) => format!("a probable cycle of {count} threads{across}"),
    };
    let more = match faults.len() - 1 {
        0 => String::new(),
        others => format!(
            ", and {}",
            counted(others as u64, "more finding", "more findings")
        ),
    };
    format!(
        "{}: {what}{more}",
        if is_proven {
            "deadlock"
        } else {
            "suspected hang"
        }
    )
}

fn sentence(graph: &Graph, node: usize) -> String {
    let holders = graph
        .holders(node)
        .map_or(String::new(), |holders| format!("; {holders}"));
    capitalised(&format!(
        "{} {}{holders}.",
        graph.thread_name(node),
        graph.activity(node)
    ))
}

fn tell(graph: &Graph, nodes: &[usize]) -> Vec<String> {
    let mut lines = Vec::from_iter(
        nodes
            .iter()
            .take(MOST_TOLD)
            .map(|&node| sentence(graph, node)),
    );
    let rest = nodes.len().saturating_sub(MOST_TOLD);
    lines.extend((rest != 0).then(|| {
        format!(
            "And so on, for {}.",
            counted(rest as u64, "more thread", "more threads")
        )
    }));
    lines
}

pub(super) fn summary(graph: &Graph, faults: &[Fault]) -> Vec<String> {
    let longest_chain = |nodes: &mut dyn Iterator<Item = usize>| {
        let waiters = nodes
            .filter(|&node| graph.nodes[node].1.awaits_lock())
            .take(64);
        waiters
            .map(|node| graph.chain(node))
            .max_by_key(Vec::len)
            .unwrap_or_default()
    };
    if faults.is_empty() {
        return tell(graph, &longest_chain(&mut (0..graph.nodes.len())));
    }
    let mut lines = Vec::new();
    for fault in faults.iter().take(MOST_TOLD) {
        lines.extend(match fault.shape {
            Shape::Standstill => tell(graph, &longest_chain(&mut fault.nodes.iter().copied())),
            _ => tell(graph, &fault.nodes),
        });
        lines.push(basis(graph, fault));
    }
    lines
}

/// Says what is known, and what is not.
fn basis(graph: &Graph, fault: &Fault) -> String {
    let is_live = graph.nodes[fault.nodes[0]].0.snapshot.live.is_some();
    let has_guess = |&node: &usize| {
        graph
            .edge(node)
            .is_some_and(|edge| edge.need.guess.is_some())
    };
    match fault.verdict {
        Verdict::Deadlock if is_live => {
            "This is proven: each link is recorded in memory or by the kernel, and two looks agree."
                .to_owned()
        }
        Verdict::Deadlock => "This is proven: each link is recorded in the dump.".to_owned(),
        Verdict::Suspected if fault.nodes.iter().any(has_guess) => {
            "This is not proven: it rests on a guess.".to_owned()
        }
        Verdict::Suspected => {
            "This is not proven: a thread that still runs may yet unlock the lock.".to_owned()
        }
        _ => format!(
            "No thread of {} can run, so only a signal could end this. Nothing records who was to wake them.",
            graph.process_name(fault.nodes[0])
        ),
    }
}
