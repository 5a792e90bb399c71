//! From a story to the model that the outputs read.

use inherit_words::{Access, SEQUEL, Term};

use super::outcome::outcome;
use super::{Story, graph, words};
use crate::model::{Entry, Holder, Report, Thread, Verdict};

impl Story {
    pub fn report(&self) -> Report {
        Report {
            verdict: self.verdict(),
            headline: words::headline(self),
            note: words::frequency(self),
            count: Some(self.count),
            first_seen: words::first_seen(self),
            summary: Vec::new(),
            entries: (0..self.members.len()).map(|it| self.entry(it)).collect(),
            advice: outcome(self),
            warnings: self.warnings.clone(),
            paths: graph::paths(self),
        }
    }

    /// For an output that is read from its top: a sequel does not show its threads again.
    pub fn report_in_turn(&self) -> Report {
        let mut report = self.report();
        if self.is_sequel {
            (report.summary, report.entries) = (vec![SEQUEL.into()], Vec::new());
        }
        report
    }

    fn verdict(&self) -> Verdict {
        if self.diagnosis.hang.is_certain() && !self.is_suspicion {
            Verdict::Deadlock
        } else {
            Verdict::Suspected
        }
    }

    fn entry(&self, index: usize) -> Entry {
        let member = &self.members[index];
        let waiting = words::waiting(member);
        let holders = member.waits_for.iter().map(|holder| Holder {
            pid: self.pid,
            tid: holder.tid,
            is_guess: false,
        });
        let thread = Thread {
            pid: self.pid,
            tid: member.thread.tid,
            name: member.thread.bare_name.clone(),
            wait: member.access.name().into(),
            object: waiting.object.clone(),
            holders: holders.collect(),
            verdict: match member.access {
                Access::Nothing => Verdict::None,
                _ => self.verdict(),
            },
        };
        Entry {
            title: member.thread.to_string(),
            role: words::role(self, index).map(str::to_owned),
            threads: vec![thread],
            facts: words::holding(member)
                .into_iter()
                .chain([waiting])
                .collect(),
            stack: words::rows(self, index),
            gap: words::gap(self, member),
        }
    }
}
