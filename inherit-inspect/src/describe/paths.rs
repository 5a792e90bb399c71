//! The graph of a report: from each waiter along its holders.

use std::collections::HashSet;

use inherit_report::model::{Frame, Shape, Step, Verdict};

use super::Details;
use super::words::of_kind;
use crate::faults::Fault;
use crate::graph::Graph;
use crate::wait::Kind;

/// A drawing with more paths, or longer ones, cannot be read.
const MOST_PATHS: usize = 8;
const MOST_THREADS: usize = 12;

pub(super) fn paths(graph: &Graph, faults: &[Fault], details: &Details) -> Vec<Vec<Step>> {
    let causes = faults
        .iter()
        .filter(|fault| fault.verdict != Verdict::Standstill)
        .map(|fault| fault.nodes[0]);
    let all = || 0..graph.nodes.len();
    let waiters = all().filter(|&node| graph.nodes[node].1.awaits_lock());
    let stuck = all().filter(|&node| graph.verdicts[node] != Verdict::None);
    let (mut paths, mut drawn) = (Vec::new(), HashSet::new());
    for start in causes.chain(waiters).chain(stuck) {
        if paths.len() < MOST_PATHS && !drawn.contains(&start) {
            let chain = graph.chain(start);
            paths.push(path(graph, &chain, details));
            drawn.extend(chain);
        }
    }
    paths
}

fn step(shape: Shape, key: String, label: Vec<String>, edge: Vec<String>) -> Step {
    Step {
        shape,
        key,
        label,
        edge,
        closes: false,
        is_guess: false,
    }
}

fn path(graph: &Graph, chain: &[usize], details: &Details) -> Vec<Step> {
    let thread = |node: usize, edge| {
        step(
            Shape::Thread,
            format!("thread {node}"),
            vec![graph.thread_name(node)],
            edge,
        )
    };
    let mut steps = Vec::new();
    for &node in chain.iter().take(MOST_THREADS) {
        let ((process, seen), edge) = (graph.nodes[node], graph.edge(node));
        let (wait, (_, verb, thing)) = (&seen.wait, of_kind(seen.wait.kind));
        if thing.is_empty() && edge.is_none() {
            let label = vec![graph.thread_name(node), graph.activity(node)];
            steps.push(Step {
                label,
                ..thread(node, Vec::new())
            });
            return steps;
        }
        let site =
            Frame::own(&details.stacks[&seen.thread.tid]).map(|frame| frame.brief().to_owned());
        steps.push(Step {
            closes: graph.verdicts[node] == Verdict::Deadlock && steps.is_empty(),
            ..thread(node, [verb.to_owned()].into_iter().chain(site).collect())
        });
        let is_guess = edge.is_some_and(|edge| edge.need.guess.is_some());
        let (label, relation) = match wait.kind {
            Kind::Join | Kind::Child => (
                vec!["the end of".to_owned(), graph.bare_object_name(node)],
                "depends on",
            ),
            kind => {
                let label = [thing.to_owned()]
                    .into_iter()
                    .chain(wait.name.clone())
                    .collect();
                (
                    label,
                    if !kind.is_lock() {
                        "depends on"
                    } else if is_guess {
                        "probably held by"
                    } else {
                        "held by"
                    },
                )
            }
        };
        let key = match wait.address {
            0 => format!("wait {node}"),
            address => format!("object {} {address}", process.snapshot.pid),
        };
        let shape = if wait.kind.is_lock() {
            Shape::Lock
        } else {
            Shape::Event
        };
        steps.push(Step {
            is_guess,
            ..step(
                shape,
                key,
                label,
                Vec::from_iter(edge.map(|_| relation.to_owned())),
            )
        });
    }
    let Some(edge) = chain.last().and_then(|&last| graph.edge(last)) else {
        return steps;
    };
    let closes = edge.to == Some(chain[0]);
    match edge.to {
        _ if chain.len() > MOST_THREADS => {
            let label = vec![format!("{} more threads", chain.len() - MOST_THREADS)];
            let edge = Vec::from_iter(closes.then(|| "wait for".to_owned()));
            steps.push(step(Shape::Gap, format!("gap {}", chain[0]), label, edge));
        }
        _ if closes => {}
        Some(earlier) => steps.push(thread(earlier, Vec::new())),
        None => {
            let name = graph.party_name(edge.party);
            steps.push(step(Shape::Thread, name.clone(), vec![name], Vec::new()));
        }
    }
    steps
}
