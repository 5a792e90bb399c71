//! The events of a log, and the parser for one line.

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
    /// An event that this release does not know.
    Other,
}

/// A cycle of threads, each of which wants a lock that the next one holds.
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
    /// Never empty. The borrower comes first, then the lender.
    pub(crate) threads: Vec<Thread>,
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
    pub stack: Vec<Place>,
}

/// The address of a lock, or a return address.
#[derive(Clone, Debug, Deserialize)]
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
}

fn hex<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    let text = String::deserialize(deserializer)?;
    text.strip_prefix("0x")
        .and_then(|digits| u64::from_str_radix(digits, 16).ok())
        .ok_or_else(|| D::Error::invalid_value(Unexpected::Str(&text), &"an address like \"0x1f\""))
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
        "count" => Event::Count(serde_json::from_slice(json)?),
        _ => Event::Other,
    })
}

fn checked(deadlock: Deadlock) -> Result<Deadlock, Problem> {
    if deadlock.threads.is_empty() {
        return Err(Problem::NoThreads);
    }
    let stray = (deadlock.threads.iter())
        .flat_map(|t| [&t.holds, &t.held_at, &t.wants].into_iter().chain(&t.stack))
        .filter_map(|place| place.module)
        .find(|&index| index >= deadlock.modules.len());
    match stray {
        Some(index) => Err(Problem::NoSuchModule(index)),
        None => Ok(deadlock),
    }
}
