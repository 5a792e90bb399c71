//! `inherit report`.

use std::fs::File;
use std::io::{self, BufReader};
use std::path::Path;

use anyhow::{Context, Result};
use inherit_report::Reports;

use crate::arguments::{Format, ReportArguments};
use crate::{console, output};

pub fn report(arguments: &ReportArguments) -> Result<()> {
    let mut reports = Reports::new();
    for log in &arguments.logs {
        read(&mut reports, log)?;
    }
    let written = output::write(
        &arguments.to,
        &arguments.logs,
        "one of the logs",
        |out, colour| match arguments.to.format {
            Format::Text => reports.write_text(out, colour),
            Format::Json => reports.write_json(out),
            Format::Dot => reports.write_dot(out),
            Format::Html => reports.write_html(out),
        },
    );
    for warning in reports.take_warnings() {
        console::say(format_args!("warning: {warning}"));
    }
    written
}

fn read(reports: &mut Reports, log: &Path) -> Result<()> {
    let name = if log == "-" {
        "standard input".into()
    } else {
        log.display().to_string()
    };
    let result = if log == "-" {
        reports.read(io::stdin().lock())
    } else {
        let file = File::open(log).with_context(|| format!("cannot read {name}"))?;
        reports.read(BufReader::new(file))
    };
    for warning in reports.take_warnings() {
        console::say(format_args!("warning: {name}: {warning}"));
    }
    result.context(name)
}
