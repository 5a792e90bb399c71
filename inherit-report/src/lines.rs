//! Reading a whole log, one line in memory at a time.

use std::io::{BufRead, Read};

use crate::error::{Error, Problem};
use crate::event::{Event, parse_line};

/// A cycle of a thousand threads with full stacks takes about a quarter of this.
pub(crate) const MAX_LINE_MIB: u64 = 16;

/// Passes each event to `accept`. Returns the number of the last line if that was cut short.
pub(crate) fn read_events(
    mut log: impl BufRead,
    mut accept: impl FnMut(Event),
) -> Result<Option<u64>, Error> {
    const LIMIT: u64 = MAX_LINE_MIB << 20;
    let mut bytes = Vec::new();
    let mut cut: Option<Error> = None;
    for line in 1.. {
        bytes.clear();
        let fail = |problem| Err(Error { line, problem });
        match log.by_ref().take(LIMIT + 1).read_until(b'\n', &mut bytes) {
            Ok(0) => break,
            Ok(length) if length as u64 > LIMIT && !bytes.ends_with(b"\n") => {
                return fail(Problem::TooLong);
            }
            Ok(_) => {}
            Err(error) => return fail(Problem::Io(error)),
        }
        let Some(parsed) = parse_line(&bytes, line).transpose() else {
            continue;
        };
        if let Some(not_last) = cut {
            return Err(not_last);
        }
        match parsed {
            Ok(event) => accept(event),
            Err(error) if matches!(error.problem, Problem::Cut) => cut = Some(error),
            Err(error) => return Err(error),
        }
    }
    Ok(cut.map(|error| error.line))
}
