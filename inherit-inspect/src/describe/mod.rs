//! Putting an inspection into words.

mod advice;
mod details;
mod entries;
mod paths;
mod verdict;
mod words;

use inherit_report::counted;
use inherit_report::model::Report;

pub(crate) use self::details::Details;
use self::words::distinct;
use crate::Error;
use crate::faults::Fault;
use crate::graph::Graph;

pub(crate) fn report(pids: &[u32], graph: &Graph, faults: &[Fault], details: &Details) -> Report {
    let look = graph.look;
    if graph.nodes.is_empty() {
        let pids: Vec<_> = pids.iter().map(u32::to_string).collect();
        return Report {
            headline: "nothing is stuck: the process has exited".to_owned(),
            note: format!("process {}", words::listed(&pids, "and")),
            ..Report::default()
        };
    }
    let is_asked_for = |node: &usize| pids.first() == Some(&graph.nodes[*node].0.snapshot.pid);
    let subject = graph.process_name((0..graph.nodes.len()).find(is_asked_for).unwrap_or(0));
    let others = match look.processes.len() as u64 - 1 {
        0 => String::new(),
        count => format!(" and {}", counted(count, "other", "others")),
    };
    let mut advice = advice::advice(graph, faults);
    for fault in faults {
        advice.extend_from_slice(&details.hints[&graph.nodes[fault.nodes[0]].0.snapshot.pid]);
    }
    let unread = look.errors.iter().filter_map(|error| match error {
        Error::Gone(_) => None,
        Error::Denied(pid) => Some(format!(
            "no right to trace process {pid}, so it is left out: try sudo"
        )),
        error => Some(error.to_string()),
    });
    Report {
        verdict: faults
            .first()
            .map(|fault| fault.verdict)
            .unwrap_or_default(),
        headline: verdict::headline(graph, faults),
        note: format!(
            "{subject}{others}, {}",
            counted(graph.nodes.len() as u64, "thread", "threads")
        ),
        summary: verdict::summary(graph, faults),
        entries: entries::entries(graph, faults, details),
        advice: distinct(advice),
        warnings: distinct(unread.chain(details.warnings.iter().cloned()).collect()),
        paths: paths::paths(graph, faults, details),
        ..Report::default()
    }
}
