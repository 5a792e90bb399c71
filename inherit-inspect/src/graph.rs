//! The wait-for graph of a look, and the threads in it that cannot go on.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use inherit_report::model::Verdict;

use crate::look::{Look, Process, Seen};
use crate::wait::{Need, Party, Timing};

/// A thread is known by its index.
pub(crate) struct Graph<'a> {
    pub nodes: Vec<(&'a Process, &'a Seen)>,
    pub look: &'a Look,
    by_tid: HashMap<u32, usize>,
    by_pid: HashMap<u32, Range<usize>>,
    /// How surely each thread is stuck.
    pub verdicts: Vec<Verdict>,
}

/// What keeps a thread waiting.
#[derive(Clone, Copy)]
pub(crate) struct Edge<'a> {
    pub need: &'a Need,
    pub party: Party,
    /// `None` if the party is gone, or could not be read.
    pub to: Option<usize>,
}

impl<'a> Graph<'a> {
    pub fn new(look: &'a Look) -> Self {
        let nodes: Vec<_> = look.threads().collect();
        let mut graph = Self {
            by_tid: (nodes.iter().enumerate())
                .map(|(index, (_, seen))| (seen.thread.tid, index))
                .collect(),
            by_pid: HashMap::new(),
            verdicts: vec![Verdict::None; nodes.len()],
            nodes,
            look,
        };
        for (index, (process, _)) in graph.nodes.iter().enumerate() {
            graph
                .by_pid
                .entry(process.snapshot.pid)
                .or_insert(index..index)
                .end += 1;
        }
        for verdict in [Verdict::Standstill, Verdict::Suspected, Verdict::Deadlock] {
            for node in graph.stuck(verdict) {
                graph.verdicts[node] = verdict;
            }
        }
        graph
    }

    /// The threads that a party stands for. `None` if it is gone or unknown.
    pub fn threads_of(&self, party: Party) -> Option<Range<usize>> {
        match party {
            Party::Thread { tid, .. } => self.by_tid.get(&tid).map(|&node| node..node + 1),
            Party::Process(pid) => self.by_pid.get(&pid).cloned(),
            Party::Gone { .. } => None,
        }
    }

    /// The processes that have a thread which cannot go on.
    pub fn stuck_processes(&self) -> Vec<u32> {
        let is_stuck = |threads: &Range<usize>| {
            self.verdicts[threads.clone()]
                .iter()
                .any(|&it| it != Verdict::None)
        };
        self.by_pid
            .iter()
            .filter(|(_, threads)| is_stuck(threads))
            .map(|(&pid, _)| pid)
            .collect()
    }

    /// Whether no thread of `node`'s process can go on.
    pub fn is_process_stuck(&self, node: usize) -> bool {
        let mut threads = self.by_pid[&self.nodes[node].0.snapshot.pid].clone();
        threads.all(|other| self.verdicts[other] != Verdict::None)
    }

    /// Whether `need` of `node` may count toward `verdict`. The weaker verdicts must be known.
    fn counts(&self, node: usize, need: &Need, verdict: Verdict) -> bool {
        let seen = self.nodes[node].1;
        // Programs use a plain mutex as a semaphore: they lock it twice, or exit, and another thread unlocks.
        let may_be_semaphore = || {
            let is_own_or_gone = |party| {
                self.threads_of(party)
                    .is_none_or(|it| it == (node..node + 1))
            };
            let is_own = |&party: &Party| self.threads_of(party) == Some(node..node + 1);
            // Nothing says which other processes have a shared one.
            let is_shared_relock = !seen.wait.is_local && need.any_of.iter().all(is_own);
            seen.wait.any_may_unlock
                && need.any_of.iter().copied().all(is_own_or_gone)
                && (is_shared_relock || !self.is_process_stuck(node))
        };
        verdict != Verdict::Deadlock
            || need.guess.is_none() && seen.wait.timing == Timing::Forever && !may_be_semaphore()
    }

    /// The largest set of blocked threads in which each waits only for others of the set.
    fn stuck(&self, verdict: Verdict) -> HashSet<usize> {
        let mut stuck: HashSet<_> = (0..self.nodes.len())
            .filter(|&node| self.nodes[node].1.is_blocked())
            .collect();
        let needs: Vec<Vec<&Need>> = (0..self.nodes.len())
            .map(|node| {
                self.nodes[node]
                    .1
                    .wait
                    .needs
                    .iter()
                    .filter(|need| self.counts(node, need, verdict))
                    .collect()
            })
            .collect();
        loop {
            let whole = self
                .by_pid
                .iter()
                .filter(|(_, threads)| (*threads).clone().all(|it| stuck.contains(&it)));
            let whole: HashSet<u32> = whole.map(|(&pid, _)| pid).collect();
            let before = stuck.len();
            for (node, (process, seen)) in self.nodes.iter().enumerate() {
                let cannot_act = |party: &Party| match *party {
                    Party::Gone { .. } => true,
                    Party::Process(pid) => whole.contains(&pid),
                    Party::Thread { tid, .. } => {
                        self.by_tid.get(&tid).is_some_and(|it| stuck.contains(it))
                    }
                };
                let is_alone = verdict == Verdict::Standstill
                    && seen.wait.is_local
                    && whole.contains(&process.snapshot.pid);
                if !is_alone
                    && !needs[node]
                        .iter()
                        .any(|need| need.any_of.iter().all(cannot_act))
                {
                    stuck.remove(&node);
                }
            }
            if stuck.len() == before {
                return stuck;
            }
        }
    }

    /// The need that explains `node`'s verdict, or else its first.
    pub fn edge(&self, node: usize) -> Option<Edge<'a>> {
        let (needs, verdict) = (&self.nodes[node].1.wait.needs, self.verdicts[node]);
        let is_as_stuck = |party: &Party| match self.threads_of(*party) {
            Some(mut threads) => threads.all(|other| self.verdicts[other] >= verdict),
            None => matches!(party, Party::Gone { .. }),
        };
        let explains =
            |need: &&Need| self.counts(node, need, verdict) && need.any_of.iter().all(is_as_stuck);
        let need = needs.iter().find(explains).or(needs.first())?;
        // Of a process that has both ends of a pipe, another is the one to look at.
        let own = Party::Process(self.nodes[node].0.snapshot.pid);
        let party = *need
            .any_of
            .iter()
            .find(|&&party| party != own)
            .or(need.any_of.first())?;
        // Of a process's threads, one that waits for another process continues the chain.
        let leaves = |&other: &usize| {
            let (process, seen) = self.nodes[other];
            seen.wait
                .parties()
                .any(|party| party.pid() != Some(process.snapshot.pid))
        };
        let to = self
            .threads_of(party)
            .map(|threads| threads.clone().find(leaves).unwrap_or(threads.start));
        Some(Edge { need, party, to })
    }

    /// `start` and the threads that it waits for in turn, each once.
    pub fn chain(&self, start: usize) -> Vec<usize> {
        let mut seen = HashSet::new();
        let nodes = std::iter::successors(Some(start), |&node| self.edge(node)?.to);
        nodes.take_while(|&node| seen.insert(node)).collect()
    }
}
