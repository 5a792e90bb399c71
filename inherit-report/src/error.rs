//! What can be wrong with a log.

use std::{fmt, io};

use crate::escape::printable;
use crate::event::VERSION;
use crate::lines::MAX_LINE_MIB;

/// A line of a log that could not be read. The message starts with the line's number.
#[derive(Debug)]
pub struct Error {
    pub(crate) line: u64,
    pub(crate) problem: Problem,
}

#[derive(Debug)]
pub(crate) enum Problem {
    Io(io::Error),
    TooLong,
    WideEncoding,
    NotUtf8,
    NotAnObject,
    Cut,
    Json(serde_json::Error),
    Version(u64),
    NoThreads,
    NoSuchThread(usize),
    NoSuchModule(usize),
}

impl From<serde_json::Error> for Problem {
    fn from(error: serde_json::Error) -> Self {
        if error.is_eof() {
            Self::Cut
        } else {
            Self::Json(error)
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "line {}: ", self.line)?;
        match &self.problem {
            Problem::Io(error) => write!(f, "{error}"),
            Problem::TooLong => write!(f, "too long for an event (over {MAX_LINE_MIB} MiB)"),
            Problem::WideEncoding => f.write_str("the text is UTF-16 or UTF-32; save it as UTF-8"),
            Problem::NotUtf8 => f.write_str("the text is not UTF-8"),
            Problem::NotAnObject => f.write_str("not an event; a log has one JSON object a line"),
            Problem::Cut => f.write_str("the line ends in the middle of an event"),
            Problem::Json(error) => {
                // The parser saw one line only, so its own line number would mislead.
                let message = error.to_string();
                let cause = message.rsplit_once(" at line ").map_or(&*message, |m| m.0);
                write!(f, "{} (column {})", printable(cause), error.column())
            }
            Problem::Version(version) => write!(
                f,
                "the event has version {version}, and this release of inherit reads version {VERSION}"
            ),
            Problem::NoThreads => f.write_str("a deadlock with no threads"),
            Problem::NoSuchThread(index) => {
                write!(f, "`waits_for` is {index}, which is not among the threads")
            }
            Problem::NoSuchModule(index) => write!(f, "module {index} is not among the modules"),
        }
    }
}

impl std::error::Error for Error {}
