//! The causes of a hang: the cycles, lost holders and standstills that all other stuck threads wait behind.

use std::collections::HashSet;
use std::time::Duration;

use inherit_report::model::Verdict;

use crate::graph::Graph;
use crate::wait::{Kind, Party};

/// A cycle of locks that any thread may unlock is real only if no running thread does. Fibers that
/// change threads make such cycles, for much less than this.
pub(crate) const STANDING: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    /// Each thread waits for the next. There may be just one.
    Cycle,
    /// All wait for one holder that is gone.
    Gone { is_lost_in_fork: bool },
    /// They are all the threads of a process.
    Standstill,
}

pub(crate) struct Fault {
    pub shape: Shape,
    pub verdict: Verdict,
    pub nodes: Vec<usize>,
}

/// The surest first.
pub(crate) fn find(graph: &Graph) -> Vec<Fault> {
    let (mut faults, mut visited) = (Vec::<Fault>::new(), HashSet::new());
    let is_explained = |node: &usize| graph.verdicts[*node] >= Verdict::Suspected;
    for start in (0..graph.nodes.len()).filter(is_explained) {
        let way = std::iter::successors(Some(start), |&node| graph.edge(node)?.to);
        let way: Vec<_> = way.take_while(|&node| visited.insert(node)).collect();
        let Some((&last, edge)) = way.last().and_then(|last| Some((last, graph.edge(*last)?)))
        else {
            continue;
        };
        let verdict = graph.verdicts[last];
        if let Party::Gone {
            is_lost_in_fork, ..
        } = edge.party
        {
            let object = |node: usize| {
                (
                    graph.nodes[node].0.snapshot.pid,
                    graph.nodes[node].1.wait.address,
                )
            };
            let shape = Shape::Gone { is_lost_in_fork };
            match faults
                .iter_mut()
                .find(|it| it.shape == shape && object(it.nodes[0]) == object(last))
            {
                Some(fault) => fault.nodes.push(last),
                None => faults.push(Fault {
                    shape,
                    verdict,
                    nodes: vec![last],
                }),
            }
        } else if let Some(first) = way.iter().position(|&node| Some(node) == edge.to) {
            let nodes = way[first..].to_vec();
            faults.push(Fault {
                shape: Shape::Cycle,
                verdict,
                nodes,
            });
        }
    }
    let all: Vec<_> = (0..graph.nodes.len()).collect();
    for nodes in all.chunk_by(|&one, &next| std::ptr::eq(graph.nodes[one].0, graph.nodes[next].0)) {
        // A process that only waits for another adds nothing to that one's fault.
        let waits_inside = |&node: &usize| graph.nodes[node].1.wait.needs.is_empty();
        if graph.is_process_stuck(nodes[0])
            && !nodes.iter().any(is_explained)
            && nodes.iter().any(waits_inside)
        {
            let (shape, verdict) = (Shape::Standstill, Verdict::Standstill);
            faults.push(Fault {
                shape,
                verdict,
                nodes: nodes.to_vec(),
            });
        }
    }
    faults.sort_by_key(|fault| std::cmp::Reverse(fault.verdict));
    faults
}

impl Fault {
    /// Whether it is too young to be believed: see [`STANDING`].
    pub fn needs_time(&self, graph: &Graph) -> bool {
        let is_young = |&node: &usize| {
            let (process, seen) = graph.nodes[node];
            seen.wait.any_may_unlock
                && !graph.is_process_stuck(node)
                && process.snapshot.live.is_some()
                && seen.steady_for() < STANDING
        };
        self.verdict == Verdict::Deadlock && self.nodes.iter().any(is_young)
    }

    /// Whether the runtime in the process breaks it or reports it.
    pub fn is_seen_by_library(&self, graph: &Graph) -> bool {
        let is_recorded = |&node: &usize| {
            let wait = &graph.nodes[node].1.wait;
            wait.serial.is_some() || wait.kind == Kind::Join
        };
        let has_runtime = |&node: &usize| graph.nodes[node].0.runtime.is_some();
        self.shape != Shape::Standstill
            && self
                .nodes
                .iter()
                .all(|node| is_recorded(node) && has_runtime(node))
    }

    /// Whether an idle program that waits for a signal would look the same.
    pub fn may_await_signal(&self, graph: &Graph) -> bool {
        let catches = |&node: &usize| {
            graph.nodes[node]
                .0
                .snapshot
                .live
                .as_ref()
                .is_none_or(|it| it.catches_signals)
        };
        let waits_for_lock = |&node: &usize| graph.nodes[node].1.awaits_lock();
        self.verdict != Verdict::Deadlock
            && self.nodes.iter().all(catches)
            && !self.nodes.iter().any(waits_for_lock)
    }
}
