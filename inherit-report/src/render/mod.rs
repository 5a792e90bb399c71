//! The outputs. They read only the model.

pub(crate) mod dot;
pub(crate) mod html;
pub(crate) mod json;
mod phrases;
mod svg;
pub(crate) mod text;

use std::io::{self, Write};
use std::slice;

use crate::model::Report;

/// A kind of document.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Format {
    /// For a terminal.
    Text,
    /// One object, with a `version`.
    Json,
    /// The wait-for graph, for Graphviz.
    Dot,
    /// One page that needs no other file and runs no script.
    Html,
}

/// Writes one whole document for one report, with its warnings. Only text takes `colour`.
///
/// # Errors
///
/// If `out` fails.
pub fn write(out: &mut dyn Write, report: &Report, format: Format, colour: bool) -> io::Result<()> {
    match format {
        Format::Text => {
            text::write(out, report, colour)?;
            (report.warnings.iter()).try_for_each(|it| writeln!(out, "inherit: warning: {it}"))
        }
        Format::Json => json::write(out, report),
        Format::Dot => dot::write(out, slice::from_ref(report)),
        Format::Html => html::write(out, None, slice::from_ref(report)),
    }
}
