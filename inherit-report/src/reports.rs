//! Grouping and counting the events of a log.

use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, BufRead, Write};
use std::mem;

use inherit_words::Aside;

use crate::error::Error;
use crate::event::{Count, Deadlock, Event, Place, StoodAside, Suspicion};
use crate::lines::read_events;
use crate::model::Report;
use crate::recent::Recent;
use crate::render;
use crate::story::{Story, words};
use crate::symbols::Symbols;

/// Distinct cycles beyond this many are only counted.
const MAX_CYCLES: usize = 1000;
/// The same once the reports hold this much text.
const MAX_TEXT_BYTES: usize = 32 << 20;
/// A process's counts are followed until this many other processes have written since it did.
const MAX_PROCESSES: usize = 50_000;

/// The distinct cycles and suspected hangs of a log, in order of appearance, in bounded memory.
///
/// Two cycles are the same if they were handled alike and have the same calls, by module and
/// offset, whichever process met them and whichever thread closed them.
#[derive(Default)]
pub struct Reports {
    stories: Vec<Story>,
    text_bytes: usize,
    by_fingerprint: HashMap<u64, usize>,
    /// The process and the threads of each story of a hang that is not certain.
    uncertain: HashSet<(u64, u64)>,
    /// By process and hash of the event's id.
    tallies: Recent<(u64, u64), Tally, MAX_PROCESSES>,
    /// Which process has met which story.
    visits: Recent<(u64, usize), (), MAX_PROCESSES>,
    /// Occurrences of the cycles that found no room.
    unlisted: u64,
    /// Tallies that have been `Awaiting` and never got their deadlock.
    strays: u64,
    /// The reasons for which the library stood aside. Each gets one warning.
    asides: HashSet<Option<Aside>>,
    symbols: Symbols,
    warnings: Vec<String>,
    warned: HashSet<String>,
}

/// The highest count that one process gave for one cycle.
struct Tally {
    account: Account,
    count: u64,
}

#[derive(Clone, Copy)]
enum Account {
    Story(usize),
    Unlisted,
    /// Another thread's count overtook the deadlock event.
    Awaiting,
}

impl Reports {
    /// No reports yet.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes in one event. Returns the index of its cycle if that is a new one.
    pub fn add(&mut self, event: Event) -> Option<usize> {
        let next = self.len();
        match event {
            Event::Deadlock(deadlock) => self.add_deadlock(&deadlock),
            Event::Count(count) => self.add_count(&count),
            Event::Suspicion(suspicion) => self.add_suspicion(&suspicion),
            Event::Aside(process) => self.add_aside(&process),
            Event::Other => {}
        }
        (self.len() > next).then_some(next)
    }

    /// Takes in a whole log. A last line that was cut short is left out, with a warning.
    ///
    /// # Errors
    ///
    /// At the first other line that cannot be read. The events before it are kept.
    pub fn read(&mut self, log: impl BufRead) -> Result<(), Error> {
        let cut = read_events(log, |event| {
            self.add(event);
        })?;
        if let Some(line) = cut {
            self.warn(format!("line {line} was cut short, and is left out"));
        }
        if self.strays > 0 {
            self.warn("some counts match no deadlock in the log; totals may be too low".into());
        }
        Ok(())
    }

    /// The number of distinct cycles and suspected hangs.
    #[must_use]
    pub fn len(&self) -> usize {
        self.stories.len()
    }

    /// Whether there is nothing to report.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.stories.is_empty()
    }

    /// How often any cycle was met. Suspected hangs do not count.
    #[must_use]
    pub fn occurrences(&self) -> u64 {
        let counts = self
            .stories
            .iter()
            .filter(|story| !story.is_suspicion)
            .map(|story| story.count);
        counts.fold(self.unlisted, u64::saturating_add)
    }

    /// How often one cycle was met.
    ///
    /// # Panics
    ///
    /// If `index` is not below [`len`](Self::len).
    #[must_use]
    pub fn count(&self, index: usize) -> u64 {
        self.stories[index].count
    }

    /// Whether a report is of a suspected hang, and not of a deadlock.
    ///
    /// # Panics
    ///
    /// If `index` is not below [`len`](Self::len).
    #[must_use]
    pub fn is_suspicion(&self, index: usize) -> bool {
        self.stories[index].is_suspicion
    }

    /// The warnings since the last call, such as about changed binaries. Each is given once.
    pub fn take_warnings(&mut self) -> Vec<String> {
        mem::take(&mut self.warnings)
    }

    /// Writes the report for one cycle.
    ///
    /// # Panics
    ///
    /// If `index` is not below [`len`](Self::len).
    pub fn write_one(&mut self, index: usize, out: &mut dyn Write, colour: bool) -> io::Result<()> {
        render::text::write(out, &self.stories[index].report_in_turn(), colour)
    }

    /// Writes every report, and the totals.
    pub fn write_text(&mut self, out: &mut dyn Write, colour: bool) -> io::Result<()> {
        for story in &self.stories {
            render::text::write(out, &story.report_in_turn(), colour)?;
            writeln!(out)?;
        }
        writeln!(out, "inherit: {}", self.totals())
    }

    /// Writes one JSON object with every report.
    pub fn write_json(&mut self, out: &mut dyn Write) -> io::Result<()> {
        render::json::write_log(out, &self.models(), self.occurrences())
    }

    /// Writes the wait-for graphs for Graphviz.
    pub fn write_dot(&mut self, out: &mut dyn Write) -> io::Result<()> {
        render::dot::write(out, &self.models())
    }

    /// Writes one page that needs no other file and runs no script.
    pub fn write_html(&mut self, out: &mut dyn Write) -> io::Result<()> {
        render::html::write(out, Some(&self.totals()), &self.models())
    }

    fn models(&self) -> Vec<Report> {
        self.stories.iter().map(Story::report).collect()
    }

    fn totals(&self) -> String {
        words::totals(&self.stories, self.occurrences())
    }

    fn add_deadlock(&mut self, deadlock: &Deadlock) {
        let key = (deadlock.pid, hash(&deadlock.id));
        let (count, is_reused_pid) = match self.tallies.remove(&key) {
            Some(Tally {
                account: Account::Awaiting,
                count,
            }) => {
                self.strays -= 1;
                (count.max(1), false)
            }
            earlier => (1, earlier.is_some()),
        };
        let account = self.account_for(deadlock, false);
        if let Account::Story(index) = account {
            let is_first_visit = self.visits.insert((deadlock.pid, index), ()).is_none();
            self.stories[index].processes += u64::from(is_first_visit || is_reused_pid);
        }
        self.credit(account, count);
        self.tallies.insert(key, Tally { account, count });
    }

    /// A process logs each of its suspicions once, and no counts for it.
    fn add_suspicion(&mut self, Suspicion(hang): &Suspicion) {
        if let Account::Story(index) = self.account_for(hang, true) {
            let is_first_visit = self.visits.insert((hang.pid, index), ()).is_none();
            self.stories[index].processes += u64::from(is_first_visit);
            self.credit(Account::Story(index), 1);
        }
    }

    fn add_count(&mut self, event: &Count) {
        let key = (event.pid, hash(&event.id));
        let Tally { account, count } = self.tallies.remove(&key).unwrap_or_else(|| {
            self.strays += 1;
            Tally {
                account: Account::Awaiting,
                count: 0,
            }
        });
        self.credit(account, event.count.saturating_sub(count));
        let count = count.max(event.count);
        self.tallies.insert(key, Tally { account, count });
    }

    fn credit(&mut self, account: Account, more: u64) {
        let total = match account {
            Account::Story(index) => &mut self.stories[index].count,
            Account::Unlisted => &mut self.unlisted,
            Account::Awaiting => return,
        };
        *total = total.saturating_add(more);
    }

    fn account_for(&mut self, deadlock: &Deadlock, is_suspicion: bool) -> Account {
        let threads = self.fingerprint(deadlock);
        let fingerprint = hash((threads, deadlock.action, deadlock.hang, is_suspicion));
        if let Some(&index) = self.by_fingerprint.get(&fingerprint) {
            return Account::Story(index);
        }
        let index = self.len();
        if index >= MAX_CYCLES || self.text_bytes >= MAX_TEXT_BYTES {
            self.warn(format!(
                "only the first {index} distinct deadlocks are shown; the others are in the total"
            ));
            return Account::Unlisted;
        }
        let mut story = Story::new(deadlock, is_suspicion, &mut self.symbols);
        story.is_sequel =
            !deadlock.hang.is_certain() && !self.uncertain.insert((deadlock.pid, threads));
        for warning in &story.warnings {
            self.warn(warning.clone());
        }
        self.text_bytes += story.text_bytes();
        self.stories.push(story);
        self.by_fingerprint.insert(fingerprint, index);
        Account::Story(index)
    }

    /// Hashes the sorted links between neighbours, so that it does not matter who closed the cycle.
    fn fingerprint(&mut self, deadlock: &Deadlock) -> u64 {
        let modules = &deadlock.modules;
        let site = |place: &Place| match place.module.map(|index| &modules[index]) {
            // Each instance of a generic function may have its own copy of a source line.
            _ if place.file.is_some() => hash((&place.file, place.line, place.column)),
            Some(module) => hash((&module.path, &module.build_id, place.offset)),
            None => hash(place.address),
        };
        let members: Vec<u64> = (deadlock.threads.iter())
            .map(|thread| {
                let calls = match &thread.wanted_at {
                    Some(named) => vec![named],
                    None => self.symbols.telling_calls(modules, thread),
                };
                let calls: Vec<_> = calls.into_iter().map(site).collect();
                hash((site(&thread.held_at), calls, thread.access))
            })
            .collect();
        let mut links: Vec<_> = (members.iter().enumerate())
            .map(|(index, member)| (member, deadlock.blocker(index).map(|next| members[next])))
            .collect();
        links.sort_unstable();
        hash(links)
    }

    fn add_aside(&mut self, process: &StoodAside) {
        if self.asides.insert(process.reason()) {
            self.warn(words::stood_aside(process));
        }
    }

    fn warn(&mut self, warning: String) {
        if self.warned.insert(warning.clone()) {
            self.warnings.push(warning);
        }
    }
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
