//! The events of a log, and the parser for one line.

use std::time::Duration;

use inherit_words::{Access, Aside, Diagnosis, Hang, Part, Role, Term};
use serde::de::{Error as _, Unexpected};
use serde::{Deserialize, Deserializer};

use crate::error::{Error, Problem};

pub(crate) const VERSION: u64 = 1;

/// One line of a log.
#[derive(Clone, Debug)]
pub enum Event {
    /// A process met a cycle for the first time.
    Deadlock(Deadlock),
    /// A process met a cycle again.
    Count(Count),
    /// A thread has waited long for a lock, in a way that suggests a hang.
    Suspicion(Suspicion),
    /// The library left all of a process's locks to glibc.
    Aside(StoodAside),
    /// An event that this release does not know.
    Other,
}

/// A cycle of threads that wait for each other, or a suspected hang that was handled as one.
#[derive(Clone, Debug, Deserialize)]
pub struct Deadlock {
    /// The process that met the cycle.
    pub pid: u64,
    /// What the library did.
    pub action: Action,
    pub(crate) id: String,
    /// Seconds since 1970.
    pub(crate) time: u64,
    pub(crate) program: String,
    pub(crate) modules: Vec<Module>,
    /// Never empty. The thread that met the hang comes first.
    pub(crate) threads: Vec<Thread>,
    #[serde(default, deserialize_with = "term")]
    pub(crate) hang: Hang,
    /// In seconds.
    rescue_after: Option<f64>,
}

/// A hang that is not certain, and about which nothing was done. It is no deadlock.
#[derive(Clone, Debug)]
pub struct Suspicion(pub(crate) Deadlock);

impl Deadlock {
    pub(crate) fn diagnosis(&self) -> Diagnosis {
        let parts = self.threads.iter().enumerate().map(|(index, thread)| Part {
            access: thread.access,
            role: thread.role,
            wants_own: thread.holds.address == thread.wants.address,
            lends: self.lends(index),
            in_handler: thread.stack.iter().any(|call| call.signal_return),
        });
        let delay = (self.rescue_after).and_then(|it| Duration::try_from_secs_f64(it).ok());
        Diagnosis::new(self.hang, parts, delay)
    }

    pub(crate) fn lends(&self, thread: usize) -> bool {
        self.threads[thread].lends.unwrap_or(thread == 1)
    }

    /// The index of the thread that keeps this one waiting.
    pub(crate) fn blocker(&self, thread: usize) -> Option<usize> {
        let Thread {
            access, waits_for, ..
        } = self.threads[thread];
        let next = waits_for.unwrap_or((thread + 1) % self.threads.len());
        (!matches!(access, Access::Condition | Access::Nothing)).then_some(next)
    }
}

/// How often a process has met a cycle so far.
#[derive(Clone, Debug, Deserialize)]
pub struct Count {
    /// The process that met the cycle.
    pub pid: u64,
    /// The number of times, the first included.
    pub count: u64,
    pub(crate) id: String,
}

/// A process whose deadlocks the library neither breaks nor reports.
#[derive(Clone, Debug, Deserialize)]
pub struct StoodAside {
    pub(crate) program: String,
    reason: String,
}

impl StoodAside {
    /// `None` for one that this release does not know.
    pub(crate) fn reason(&self) -> Option<Aside> {
        Aside::ALL
            .iter()
            .copied()
            .find(|it| it.name() == self.reason)
    }
}

/// What the library did about a cycle.
#[derive(Clone, Copy, Debug, Deserialize, Eq, Hash, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    /// It lent the lock, and the program went on.
    Lend,
    /// It aborted the process.
    Abort,
    /// It left the threads blocked.
    Wait,
}

/// An executable or shared library, as it was when the event was written.
#[derive(Clone, Debug, Deserialize, Eq, Hash, PartialEq)]
pub(crate) struct Module {
    pub path: String,
    pub build_id: String,
    pub size: u64,
    pub mtime: i64,
}

#[derive(Clone, Debug, Deserialize)]
pub(crate) struct Thread {
    pub tid: u64,
    pub name: String,
    pub holds: Place,
    pub held_at: Place,
    pub wants: Place,
    /// Only where the caller has named its source line.
    pub wanted_at: Option<Place>,
    pub stack: Vec<Place>,
    /// How many of those tell this hang from others.
    #[serde(default)]
    pub distinct_frames: usize,
    #[serde(default, deserialize_with = "term")]
    pub role: Role,
    #[serde(default, deserialize_with = "term")]
    pub access: Access,
    pub joins: Option<u64>,
    lends: Option<bool>,
    /// A valid index into the event's threads.
    waits_for: Option<usize>,
}

impl Thread {
    /// As much of its stack as is looked at.
    pub fn calls(&self) -> &[Place] {
        /// Twice what the library writes.
        const MAX_CALLS: usize = 64;
        &self.stack[..self.stack.len().min(MAX_CALLS)]
    }
}

/// The address of a lock, a return address, or a source line that a Rust caller has named.
#[derive(Clone, Debug, Default, Deserialize)]
pub(crate) struct Place {
    #[serde(deserialize_with = "hex")]
    pub address: u64,
    /// A valid index into the event's modules.
    pub module: Option<usize>,
    #[serde(default, deserialize_with = "hex")]
    pub offset: u64,
    pub symbol: Option<String>,
    #[serde(default, deserialize_with = "hex")]
    pub symbol_offset: u64,
    pub file: Option<String>,
    #[serde(default)]
    pub line: u32,
    #[serde(default)]
    pub column: u32,
    #[serde(default)]
    pub signal_return: bool,
}

fn hex<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    let text = String::deserialize(deserializer)?;
    text.strip_prefix("0x")
        .and_then(|digits| u64::from_str_radix(digits, 16).ok())
        .ok_or_else(|| D::Error::invalid_value(Unexpected::Str(&text), &"an address like \"0x1f\""))
}

fn term<'de, D: Deserializer<'de>, T: Term>(deserializer: D) -> Result<T, D::Error> {
    let word = String::deserialize(deserializer)?;
    let known = T::ALL.iter().copied().find(|term| term.name() == word);
    known.ok_or_else(|| {
        let names: Vec<_> = T::ALL.iter().map(|term| term.name()).collect();
        let expected = format!("one of {}", names.join(", "));
        D::Error::invalid_value(Unexpected::Str(&word), &&*expected)
    })
}

/// Parses line `number` of a log, with or without its line ending. A blank line gives `None`.
///
/// # Errors
///
/// If the line is not a whole event of a version that this release reads.
pub fn parse_line(line: &[u8], number: u64) -> Result<Option<Event>, Error> {
    // Logs that were joined may have a byte-order mark on any line.
    let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
    match line.trim_ascii() {
        [] => Ok(None),
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, 0, 0xfe, 0xff, ..] => Err(Problem::WideEncoding),
        [b'{', 0, ..] | [0, b'{', ..] => Err(Problem::WideEncoding),
        [b'{', ..] => parse_object(line.trim_ascii_end()).map(Some),
        _ => Err(Problem::NotAnObject),
    }
    .map_err(|problem| Error {
        line: number,
        problem,
    })
}

fn parse_object(json: &[u8]) -> Result<Event, Problem> {
    #[derive(Deserialize)]
    struct Header {
        version: u64,
        event: String,
    }

    // A line that ends inside a character is merely cut.
    if str::from_utf8(json).is_err_and(|error| error.error_len().is_some()) {
        return Err(Problem::NotUtf8);
    }
    let header: Header = serde_json::from_slice(json)?;
    if header.version != VERSION {
        return Err(Problem::Version(header.version));
    }
    Ok(match header.event.as_str() {
        "deadlock" => Event::Deadlock(checked(serde_json::from_slice(json)?)?),
        "suspicion" => Event::Suspicion(Suspicion(checked(serde_json::from_slice(json)?)?)),
        "count" => Event::Count(serde_json::from_slice(json)?),
        "aside" => Event::Aside(serde_json::from_slice(json)?),
        _ => Event::Other,
    })
}

fn checked(deadlock: Deadlock) -> Result<Deadlock, Problem> {
    if deadlock.threads.is_empty() {
        return Err(Problem::NoThreads);
    }
    let mut blockers = deadlock.threads.iter().filter_map(|it| it.waits_for);
    if let Some(index) = blockers.find(|&index| index >= deadlock.threads.len()) {
        return Err(Problem::NoSuchThread(index));
    }
    let stray = (deadlock.threads.iter())
        .flat_map(|t| {
            [&t.holds, &t.held_at, &t.wants]
                .into_iter()
                .chain(&t.wanted_at)
                .chain(&t.stack)
        })
        .filter_map(|place| place.module)
        .find(|&index| index >= deadlock.modules.len());
    match stray {
        Some(index) => Err(Problem::NoSuchModule(index)),
        None => Ok(deadlock),
    }
}
