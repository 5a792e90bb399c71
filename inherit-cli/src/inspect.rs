//! `inherit inspect`.

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use inherit_inspect::Inspection;
use inherit_report::model::Verdict;

use crate::arguments::{Format, InspectArguments};
use crate::{console, output};

const DEADLOCK: u8 = 1;
const FAILURE: u8 = 2;

pub fn inspect(arguments: &InspectArguments) -> ExitCode {
    match explain(arguments) {
        Ok(Verdict::Deadlock) => DEADLOCK.into(),
        Ok(_) => ExitCode::SUCCESS,
        Err(error) => {
            console::say(format_args!("{error:#}"));
            FAILURE.into()
        }
    }
}

fn explain(arguments: &InspectArguments) -> Result<Verdict> {
    let report = read(&arguments.target)?.report;
    let format = match arguments.to.format {
        Format::Text => inherit_report::Format::Text,
        Format::Json => inherit_report::Format::Json,
        Format::Dot => inherit_report::Format::Dot,
        Format::Html => inherit_report::Format::Html,
    };
    let inputs = std::slice::from_ref(&arguments.target);
    output::write(&arguments.to, inputs, "the core file", |out, colour| {
        inherit_report::write(out, &report, format, colour)
    })?;
    Ok(report.verdict)
}

/// A number is a process. A core file with such a name is given as `./4711`.
fn read(target: &Path) -> Result<Inspection> {
    if let Some(id) = target.to_str().and_then(|text| text.parse().ok()) {
        return Ok(inherit_inspect::inspect(&[inherit_inspect::process_of(
            id,
        )?])?);
    }
    ensure!(
        target.symlink_metadata().is_ok(),
        "{} is neither the id of a process nor a file. For a program's id, try pidof or pgrep",
        inherit_report::quoted(&target.to_string_lossy())
    );
    Ok(inherit_inspect::inspect_core(target)?)
}
