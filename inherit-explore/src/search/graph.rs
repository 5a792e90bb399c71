//! The graph of declared states, and its fair cycles without progress.
//!
//! Fairness is strong: a thread that is due anywhere on a cycle takes a step on it. So a waiter is not
//! starved just because the scheduler always gives a free lock to another thread.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap, HashMap};

use super::bounded::declared;
use super::conflict::Pending;
use super::cycle::{due, progressing};
use super::hash;
use crate::{Choice, Op, Run, Thread, Threads};

/// The graph stops growing at so many states, of about 300 bytes each.
const MOST_STATES: usize = 400_000;
/// A path takes up to so many more steps to avoid a preemption.
const PREEMPTION_COST: usize = 4;

#[derive(Clone, Copy)]
struct Edge {
    choice: Choice,
    to: usize,
    preempts: bool,
}

struct Node {
    due: Threads,
    alive: Threads,
    edges: Vec<Edge>,
}

/// A way into a cycle, and once round it.
pub(super) struct Lasso {
    pub(super) choices: Vec<Choice>,
    pub(super) cycle_start: usize,
}

#[derive(Default)]
pub(super) struct Graph {
    /// The first is where runs start.
    nodes: Vec<Node>,
    numbers: HashMap<u64, usize>,
    /// The state that each step from each state has led to.
    successors: HashMap<u64, u64>,
    /// How many nodes are declared states, rather than points before the declaration.
    pub(super) states: usize,
    pub(super) edges: usize,
    /// The threads that have made progress in some run.
    pub(super) progressing: Threads,
    /// Whether a step has led from one state to two.
    pub(super) is_partial: bool,
}

impl Graph {
    pub(super) fn is_full(&self) -> bool {
        self.nodes.len() >= MOST_STATES
    }

    pub(super) fn add(&mut self, run: &Run) {
        self.progressing = self.progressing | progressing(&run.steps);
        let pending = Pending::new(run);
        let mut last = None;
        for (index, step) in run.steps.iter().enumerate() {
            if self.is_full() {
                return;
            }
            let before = last.map(|from| (from, &run.steps[index - 1]));
            let path = || hash(before.map(|(from, step)| (from, step.action.thread)));
            let name = declared(step).unwrap_or_else(path);
            let to = *self.numbers.entry(name).or_insert_with(|| {
                self.states += usize::from(step.state != 0);
                self.nodes.push(Node {
                    due: due(&pending, index, step),
                    alive: pending.all(index).map(|action| action.thread).collect(),
                    edges: Vec::new(),
                });
                self.nodes.len() - 1
            });
            last = Some(to);
            let Some((from, before)) = before else {
                continue;
            };
            let (choice, preempts) = (Choice::from(before), before.preempts());
            let edges = &mut self.nodes[from].edges;
            if let Some(edge) = edges.iter_mut().find(|e| (e.choice, e.to) == (choice, to)) {
                edge.preempts &= preempts;
                continue;
            }
            edges.push(Edge {
                choice,
                to,
                preempts,
            });
            self.edges += 1;
            if before.state != 0 {
                let cause = hash((before.state, choice.thread, before.outcome));
                self.is_partial |=
                    *self.successors.entry(cause).or_insert(step.state) != step.state;
            }
        }
    }

    /// Up to `most` fair cycles on which nobody makes progress, or else `victim` does not.
    pub(super) fn lassos(&self, victim: Option<Thread>, most: usize) -> Vec<Lasso> {
        let is_progress = |edge: &Edge| edge.choice.op == Op::Progress;
        let allows = |e: &Edge| !is_progress(e) || victim.is_some_and(|v| v != e.choice.thread);
        let is_alive = |&node: &usize| victim.is_none_or(|v| self.nodes[node].alive.contains(v));
        let mut regions = vec![(0..self.nodes.len()).filter(is_alive).collect()];
        let mut fair = Vec::new();
        while let Some(region) = regions.pop() {
            for part in self.components(&region, &allows) {
                let edges = part.iter().flat_map(|&node| &self.nodes[node].edges);
                let mut edges = edges.filter(|edge| allows(edge) && part.contains(&edge.to));
                let stepping: Threads = edges.clone().map(|edge| edge.choice.thread).collect();
                if stepping.is_empty() || victim.is_some() && !edges.any(is_progress) {
                    continue;
                }
                // No fair cycle passes a state where a thread is due that never steps in this part.
                let is_fair = |&node: &usize| (self.nodes[node].due - stepping).is_empty();
                let rest: BTreeSet<_> = part.iter().copied().filter(is_fair).collect();
                if rest.len() == part.len() {
                    fair.push(part);
                } else {
                    regions.push(rest);
                }
            }
        }
        fair.sort();
        let lasso = |part: &BTreeSet<usize>| {
            let inside = |edge: &Edge| allows(edge) && part.contains(&edge.to);
            let mut walk = self.path(0, &|_| true, &|edge| part.contains(&edge.to))?;
            let (cycle_start, entry) = (walk.len(), walk.last()?.to);
            loop {
                let (round, here) = (&walk[cycle_start..], walk.last()?.to);
                let stepped: Threads = round.iter().map(|edge| edge.choice.thread).collect();
                let due =
                    (round.iter()).fold(self.nodes[entry].due, |all, e| all | self.nodes[e.to].due);
                let owed = due - stepped;
                let more = if victim.is_some() && !round.iter().any(is_progress) {
                    self.path(here, &inside, &is_progress)
                } else if !owed.is_empty() {
                    self.path(here, &inside, &|edge| owed.contains(edge.choice.thread))
                } else if here != entry {
                    self.path(here, &inside, &|edge| edge.to == entry)
                } else {
                    let choices = walk.iter().map(|edge| edge.choice).collect();
                    return Some(Lasso {
                        choices,
                        cycle_start,
                    });
                };
                walk.extend(more?);
            }
        };
        fair.iter().filter_map(lasso).take(most).collect()
    }

    /// The cheapest path of allowed edges whose last is a goal.
    fn path(
        &self,
        start: usize,
        allows: &dyn Fn(&Edge) -> bool,
        is_goal: &dyn Fn(&Edge) -> bool,
    ) -> Option<Vec<Edge>> {
        let mut came_by = HashMap::new();
        let mut queue = BinaryHeap::new();
        let (mut node, mut cost) = (start, 0);
        loop {
            for (index, edge) in self.nodes[node].edges.iter().enumerate() {
                if allows(edge) {
                    let cost = cost + 1 + PREEMPTION_COST * usize::from(edge.preempts);
                    queue.push(Reverse((cost, node, index)));
                }
            }
            (node, cost) = loop {
                let Reverse((cost, mut from, index)) = queue.pop()?;
                let edge = self.nodes[from].edges[index];
                if is_goal(&edge) {
                    let mut path = vec![edge];
                    while let Some(&(before, edge)) = came_by.get(&from) {
                        path.push(edge);
                        from = before;
                    }
                    path.reverse();
                    return Some(path);
                }
                if edge.to != start && !came_by.contains_key(&edge.to) {
                    came_by.insert(edge.to, (from, edge));
                    break (edge.to, cost);
                }
            };
        }
    }

    /// The strongly connected components of `region`.
    fn components(
        &self,
        region: &BTreeSet<usize>,
        allows: &dyn Fn(&Edge) -> bool,
    ) -> Vec<BTreeSet<usize>> {
        let nodes: Vec<_> = region.iter().copied().collect();
        let edges = nodes.iter().enumerate().flat_map(|(from, &node)| {
            let edges = self.nodes[node].edges.iter().filter(|edge| allows(edge));
            let targets = edges.filter_map(|edge| nodes.binary_search(&edge.to).ok());
            targets.map(move |to| (from as u32, to as u32))
        });
        let graph = petgraph::graph::DiGraph::<(), ()>::from_edges(edges);
        let parts = petgraph::algo::kosaraju_scc(&graph).into_iter();
        parts
            .map(|part| part.iter().map(|node| nodes[node.index()]).collect())
            .collect()
    }
}
