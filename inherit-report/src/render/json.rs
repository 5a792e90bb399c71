//! The model as it is, for other programs.

use std::io::{self, Write};

use serde::Serialize;

use crate::model::Report;

/// Stays while fields are only added.
const VERSION: u32 = 1;

#[derive(Serialize)]
struct Document<T> {
    version: u32,
    #[serde(flatten)]
    content: T,
}

#[derive(Serialize)]
struct Log<'a> {
    occurrences: u64,
    reports: &'a [Report],
}

pub(super) fn write(out: &mut dyn Write, content: impl Serialize) -> io::Result<()> {
    let version = VERSION;
    serde_json::to_writer_pretty(&mut *out, &Document { version, content })?;
    writeln!(out)
}

pub(crate) fn write_log(
    out: &mut dyn Write,
    reports: &[Report],
    occurrences: u64,
) -> io::Result<()> {
    write(
        out,
        Log {
            occurrences,
            reports,
        },
    )
}
