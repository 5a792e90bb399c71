//! What every output shows: a verdict, the threads that matter, and a graph. All its text is printable.

use serde::Serialize;

pub use crate::rows::{Row, rows};
pub use crate::symbols::Frame;

/// One hang from a log, or one inspection.
#[derive(Clone, Default, Serialize)]
pub struct Report {
    /// How much is known.
    pub verdict: Verdict,
    /// The verdict in a few words, with no capital and no full stop.
    pub headline: String,
    /// Shown in brackets after the headline: how often, or of which process.
    pub note: String,
    /// How often it was met, if it is from a log.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub count: Option<u64>,
    /// When it was first met, if it is from a log.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_seen: Option<String>,
    /// Sentences that come before the threads.
    pub summary: Vec<String>,
    /// The threads, most important first.
    pub entries: Vec<Entry>,
    /// Sentences that come after them: what was done, and what to do. The first is stressed.
    pub advice: Vec<String>,
    /// What kept the report from being whole.
    pub warnings: Vec<String>,
    /// The graph. There may be none.
    #[serde(skip)]
    pub paths: Vec<Vec<Step>>,
}

/// How much a report knows.
#[derive(Clone, Copy, Debug, Default, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    /// Nothing is known to be stuck.
    #[default]
    None,
    /// Every thread waits for another, but what would wake them is not recorded.
    Standstill,
    /// A hang that rests on a guess.
    Suspected,
    /// A proven deadlock.
    Deadlock,
}

/// One thread, or several with the same stack.
#[derive(Clone, Default, Serialize)]
pub struct Entry {
    /// Names the threads.
    pub title: String,
    /// Shown in brackets after the title.
    pub role: Option<String>,
    /// The threads that it stands for.
    pub threads: Vec<Thread>,
    /// What they hold, and last what they do.
    pub facts: Vec<Fact>,
    /// Innermost first.
    pub stack: Vec<Row>,
    /// A line on the threads that are left out after this one.
    pub gap: Option<String>,
}

/// One thread, for programs that read the JSON.
#[derive(Clone, Default, Serialize)]
pub struct Thread {
    /// Its process.
    pub pid: u64,
    /// Zero if unknown.
    pub tid: u64,
    /// Empty if it has none.
    pub name: String,
    /// The kind of thing that it waits for, as in `mutex`.
    pub wait: String,
    /// That thing's name.
    pub object: Option<String>,
    /// The threads that are in its way.
    pub holders: Vec<Holder>,
    /// What is known of its own wait.
    pub verdict: Verdict,
}

/// A thread that another waits for.
#[derive(Clone, Default, Serialize)]
pub struct Holder {
    /// Its process, or zero if it is gone.
    pub pid: u64,
    /// Zero if it is the whole process.
    pub tid: u64,
    /// Whether nothing records this.
    pub is_guess: bool,
}

/// One line: `{verb} {object}{manner}, {site.0} at {site.1}; {note}`.
#[derive(Clone, Default, Serialize)]
pub struct Fact {
    /// As in "holds" or "waits for the mutex".
    pub verb: String,
    /// A name, which is highlighted.
    pub object: Option<String>,
    /// Starts with a space, unless it is empty.
    pub manner: String,
    /// A verb such as "taken", and where.
    pub site: Option<(String, Frame)>,
    /// As in "held by thread 7".
    pub note: Option<String>,
    /// A note that only a page shows, since the order of the entries says as much.
    #[serde(skip)]
    pub page_note: Option<String>,
}

/// A node of the graph, and the edge from it to the next one. The last node's edge leads to the first.
#[derive(Clone)]
pub struct Step {
    /// What the node stands for.
    pub shape: Shape,
    /// The same for a node that lies on several paths.
    pub key: String,
    /// One or two lines.
    pub label: Vec<String>,
    /// The relation, and the site if it is known. Empty where a path ends without closing.
    pub edge: Vec<String>,
    /// Whether the edge is the request that met the hang.
    pub closes: bool,
    /// Whether the edge is a guess. It is drawn dashed.
    pub is_guess: bool,
}

/// What a node stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    /// A thread.
    Thread,
    /// A lock.
    Lock,
    /// Anything else that a thread can wait for.
    Event,
    /// Threads that are left out.
    Gap,
}
