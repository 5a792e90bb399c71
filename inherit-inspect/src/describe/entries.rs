//! The threads of a report: those that matter one by one, and the rest folded by their stacks.

use std::collections::HashMap;

use inherit_report::model::{self, Entry, Fact, Frame, Holder, Verdict};
use inherit_report::{printable, quoted};

use super::Details;
use super::words::{distinct, listed, of_kind, phrase};
use crate::faults::{Fault, Shape};
use crate::graph::Graph;
use crate::wait::{Kind, Party, Timing};

/// Beyond these, even the threads of a fault are folded.
const MOST_SINGLE: usize = 12;

struct Writer<'a> {
    graph: &'a Graph<'a>,
    details: &'a Details,
    /// For each thread, those that wait for a lock of its own.
    waiters: HashMap<usize, Vec<usize>>,
    /// The threads that wait for each object in memory, by its process and address.
    fellows: HashMap<(u32, u64), Vec<usize>>,
}

pub(super) fn entries(graph: &Graph, faults: &[Fault], details: &Details) -> Vec<Entry> {
    let all = || 0..graph.nodes.len();
    let mut writer = Writer {
        graph,
        details,
        waiters: HashMap::new(),
        fellows: HashMap::new(),
    };
    for (node, (process, seen)) in graph.nodes.iter().enumerate() {
        writer
            .fellows
            .entry((process.snapshot.pid, seen.wait.address))
            .or_default()
            .push(node);
        let holders = seen
            .wait
            .parties()
            .filter(|party| seen.awaits_lock() && matches!(party, Party::Thread { .. }));
        for holder in holders.filter_map(|party| graph.threads_of(party)) {
            writer.waiters.entry(holder.start).or_default().push(node);
        }
    }
    let in_cycles = faults
        .iter()
        .filter(|fault| fault.shape == Shape::Cycle)
        .flat_map(|fault| fault.nodes.iter().copied());
    let mut single: Vec<usize> = Vec::new();
    for node in in_cycles.chain(all().filter(|node| writer.waiters.contains_key(node))) {
        if single.len() < MOST_SINGLE && !single.contains(&node) {
            single.push(node);
        }
    }
    let mut groups: Vec<Vec<usize>> = Vec::new();
    let mut by_look = HashMap::new();
    for node in all().filter(|node| !single.contains(node)) {
        let (process, seen) = graph.nodes[node];
        let places: Vec<_> = writer
            .stack(node)
            .iter()
            .map(|frame| &frame.location)
            .collect();
        let key = (
            &process.snapshot.name,
            seen.wait.kind,
            seen.wait.timing == Timing::Ends,
            places,
        );
        let index = *by_look.entry(key).or_insert(groups.len());
        groups.resize_with(groups.len().max(index + 1), Vec::new);
        groups[index].push(node);
    }
    groups.sort_by_key(|group| {
        let awaits_lock = group.iter().any(|&node| graph.nodes[node].1.awaits_lock());
        std::cmp::Reverse((
            awaits_lock,
            group.iter().map(|&node| graph.verdicts[node]).max(),
        ))
    });
    let groups = single.into_iter().map(|node| vec![node]).chain(groups);
    groups.map(|group| writer.entry(&group, faults)).collect()
}

impl Writer<'_> {
    fn stack(&self, node: usize) -> &[Frame] {
        &self.details.stacks[&self.graph.nodes[node].1.thread.tid]
    }

    fn entry(&self, group: &[usize], faults: &[Fault]) -> Entry {
        let first = group[0];
        let is_cause = faults
            .iter()
            .any(|fault| fault.shape != Shape::Standstill && fault.nodes.contains(&first));
        let is_behind = !is_cause
            && group
                .iter()
                .all(|&node| self.graph.verdicts[node] >= Verdict::Suspected);
        let mut facts = if group.len() == 1 {
            self.holdings(first)
        } else {
            Vec::new()
        };
        facts.push(self.waiting(group));
        Entry {
            title: self.title(group),
            role: is_behind.then(|| "stuck behind it".to_owned()),
            threads: group.iter().map(|&node| self.thread(node)).collect(),
            facts,
            stack: model::rows(self.stack(first)),
            ..Entry::default()
        }
    }

    fn title(&self, group: &[usize]) -> String {
        let graph = self.graph;
        if let [only] = group {
            return graph.thread_name(*only);
        }
        let threads = || group.iter().map(|&node| &graph.nodes[node].1.thread);
        let name = &graph.nodes[group[0]].1.thread.name;
        let is_common = !name.is_empty() && threads().all(|thread| thread.name == *name);
        let label = |thread: &crate::process::Thread| match is_common || thread.name.is_empty() {
            true => thread.tid.to_string(),
            false => format!("{} {}", thread.tid, quoted(&thread.name)),
        };
        let named = if is_common {
            format!(" {}", quoted(name))
        } else {
            String::new()
        };
        format!(
            "{} threads{named}: {}",
            group.len(),
            listed(&Vec::from_iter(threads().map(label)), "and")
        )
    }

    fn thread(&self, node: usize) -> model::Thread {
        let (process, seen) = self.graph.nodes[node];
        let holders = seen.wait.needs.iter().flat_map(|need| {
            need.any_of.iter().map(|&party| Holder {
                pid: party.pid().unwrap_or(0).into(),
                tid: match party {
                    Party::Thread { tid, .. } | Party::Gone { tid, .. } => tid.into(),
                    Party::Process(_) => 0,
                },
                is_guess: need.guess.is_some(),
            })
        });
        model::Thread {
            pid: process.snapshot.pid.into(),
            tid: seen.thread.tid.into(),
            name: printable(&seen.thread.name),
            wait: of_kind(seen.wait.kind).0.to_owned(),
            object: seen.wait.name.clone(),
            holders: holders.collect(),
            verdict: self.graph.verdicts[node],
        }
    }

    /// What the runtime has recorded, and then any other lock for which the thread is waited for.
    fn holdings(&self, node: usize) -> Vec<Fact> {
        let (graph, tid) = (self.graph, self.graph.nodes[node].1.thread.tid);
        let recorded = self.details.holds.get(&tid).map_or(&[][..], Vec::as_slice);
        let mut facts = Vec::from_iter(recorded.iter().map(|held| {
            Fact {
                verb: if held.is_loan {
                    "has borrowed"
                } else {
                    "holds"
                }
                .to_owned(),
                object: Some(held.name.clone()),
                manner: if held.is_shared { " for reading" } else { "" }.to_owned(),
                site: held.taken_at.clone(),
                ..Fact::default()
            }
        }));
        let mut shown: Vec<_> = recorded.iter().map(|held| held.address).collect();
        for &waiter in self.waiters.get(&node).into_iter().flatten() {
            let wait = &graph.nodes[waiter].1.wait;
            if !shown.contains(&wait.address) {
                shown.push(wait.address);
                let is_guess = wait.needs.iter().any(|need| need.guess.is_some());
                let verb = if wait.kind == Kind::Once {
                    "runs"
                } else {
                    "holds"
                };
                facts.push(Fact {
                    verb: phrase(&[
                        if is_guess { "probably" } else { "" },
                        verb,
                        of_kind(wait.kind).2,
                    ]),
                    object: wait.name.clone(),
                    ..Fact::default()
                });
            }
        }
        facts
    }

    fn waiting(&self, group: &[usize]) -> Fact {
        let (graph, first) = (self.graph, group[0]);
        let (process, seen) = graph.nodes[first];
        let (_, verb, thing) = of_kind(seen.wait.kind);
        let names = distinct(
            group
                .iter()
                .map(|&node| graph.bare_object_name(node))
                .collect(),
        );
        let is_one_object = names.len() == 1;
        let has_timeout = seen.wait.timing == Timing::Ends
            && (seen.wait.address != 0 || seen.wait.kind == Kind::Join);
        let lost = self
            .details
            .lost_at
            .get(&seen.thread.tid)
            .map(|frame| format!(", and took it at {}", frame.location));
        let holders = graph
            .holders(first)
            .filter(|_| is_one_object)
            .map(|it| it + &lost.unwrap_or_default());
        let fellows = self.fellows[&(process.snapshot.pid, seen.wait.address)]
            .iter()
            .filter(|node| !group.contains(node));
        let fellows = || {
            let names = Vec::from_iter(fellows.map(|&node| graph.thread_name(node)));
            (!names.is_empty()).then(|| format!("also awaited by {}", listed(&names, "and")))
        };
        let place = match seen.wait.kind {
            Kind::Running | Kind::Stopped => "now",
            kind if kind.is_lock() => "asked for",
            _ => "called",
        };
        let has_no_stack = seen.wait.kind == Kind::Running && seen.stack.calls.is_empty();
        let is_unheld = seen.awaits_lock() && is_one_object;
        let note = holders
            .or_else(|| {
                (seen.wait.kind == Kind::Futex && is_one_object)
                    .then(fellows)
                    .flatten()
            })
            .or_else(|| is_unheld.then(|| "nothing records its holder".to_owned()))
            .or_else(|| {
                has_no_stack.then(|| "a stop for its stack could have disturbed it".to_owned())
            });
        Fact {
            verb: phrase(&[if group.len() > 1 { "each" } else { "" }, verb, thing]),
            object: Some(listed(&names, "or")).filter(|name| !name.is_empty()),
            manner: if has_timeout { ", with a timeout" } else { "" }.to_owned(),
            site: Frame::own(self.stack(first)).map(|frame| (place.to_owned(), frame.clone())),
            note,
            ..Fact::default()
        }
    }
}
