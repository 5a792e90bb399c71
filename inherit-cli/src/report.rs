//! `inherit report`.

use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use inherit_report::Reports;

use crate::arguments::{Format, ReportArguments};
use crate::console;

pub fn report(arguments: &ReportArguments) -> Result<()> {
    let mut reports = Reports::new();
    for log in &arguments.logs {
        read(&mut reports, log)?;
    }
    let written = if let Some(path) = &arguments.output {
        ensure!(
            !arguments.logs.iter().any(|log| is_same_file(log, path)),
            "{} is one of the logs: choose another --output",
            path.display()
        );
        File::create(path)
            .and_then(|file| write(&mut reports, arguments.format, file, false))
            .with_context(|| format!("cannot write {}", path.display()))
    } else {
        let colour = console::takes_colour(&io::stdout());
        write(&mut reports, arguments.format, io::stdout().lock(), colour)
            .context("cannot write the report")
    };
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

fn write(reports: &mut Reports, format: Format, out: impl Write, colour: bool) -> io::Result<()> {
    let out = &mut BufWriter::new(out);
    match format {
        Format::Text => reports.write_text(out, colour),
        Format::Json => reports.write_json(out),
        Format::Dot => reports.write_dot(out),
        Format::Html => reports.write_html(out),
    }?;
    out.flush()
}

pub fn is_same_file(one: &Path, other: &Path) -> bool {
    let identity = |path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
    identity(one).is_some_and(|one| Some(one) == identity(other))
}
