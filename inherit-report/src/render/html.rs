//! One self-contained page: each cycle drawn, with its threads' stacks beside it.

use std::io::{self, Write};

use super::{phrases, svg};
use crate::escape::{counted, markup};
use crate::model::{Entry, Fact, Frame, Report, Row, Verdict};

const STYLE: &str = include_str!("page.css");

/// Without `totals` the page is of one report, whose headline is its title.
pub(crate) fn write(
    out: &mut dyn Write,
    totals: Option<&str>,
    reports: &[Report],
) -> io::Result<()> {
    let headline = reports.first().map(|it| &*it.headline);
    let title = markup(totals.or(headline).unwrap_or_default());
    writeln!(
        out,
        r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>inherit: {title}</title>
<style>
{STYLE}</style>
</head>
<body>
<h1>inherit: {title}</h1>"#
    )?;
    if reports.len() > 1 {
        contents(out, reports)?;
    }
    for (number, report) in (1..).zip(reports) {
        writeln!(out, r#"<section id="cycle-{number}">"#)?;
        if totals.is_some() {
            writeln!(out, "<h2>{}</h2>", markup(&report.headline))?;
        }
        section(out, report)?;
        writeln!(out, "</section>")?;
    }
    writeln!(out, "</body>\n</html>")
}

fn contents(out: &mut dyn Write, reports: &[Report]) -> io::Result<()> {
    writeln!(out, "<nav><ol>")?;
    for (number, report) in (1..).zip(reports) {
        let site = (report.entries.first()).and_then(|entry| entry.facts.last()?.site.as_ref());
        writeln!(
            out,
            r##"<li><a href="#cycle-{number}">{}</a> <span class="note">{}{}</span></li>"##,
            markup(&report.headline),
            site.map_or(String::new(), |(_, at)| format!(
                "at {}, ",
                markup(at.brief())
            )),
            counted(report.count.unwrap_or(1), "time", "times"),
        )?;
    }
    writeln!(out, "</ol></nav>")
}

fn section(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    let time = (report.first_seen.as_ref()).map(|time| format!(" · first seen {time}"));
    let note = markup(&format!("{}{}", report.note, time.unwrap_or_default()));
    writeln!(out, r#"<p class="note">{note}</p>"#)?;
    for sentence in &report.summary {
        writeln!(out, "<p>{}</p>", markup(sentence))?;
    }
    if let Some((first, more)) = report.advice.split_first() {
        let class = match report.verdict {
            Verdict::Deadlock => "",
            Verdict::Suspected | Verdict::Standstill => " suspicion",
            Verdict::None => " calm",
        };
        let (first, more) = (
            markup(first),
            markup(&more.join("\n")).replace('\n', "<br>"),
        );
        writeln!(
            out,
            r#"<p class="outcome{class}"><strong>{first}</strong><br>{more}</p>"#
        )?;
    }
    for warning in &report.warnings {
        writeln!(out, r#"<p class="warning">{}</p>"#, markup(warning))?;
    }
    if report.paths.iter().all(Vec::is_empty) {
        writeln!(out, "<div><div>")?;
    } else {
        writeln!(out, r#"<div class="columns"><figure>"#)?;
        svg::write(out, &report.paths)?;
        writeln!(out, "</figure><div>")?;
    }
    for entry in &report.entries {
        card(out, entry)?;
        if let Some(gap) = &entry.gap {
            writeln!(out, r#"<p class="note skipped">{}</p>"#, markup(gap))?;
        }
    }
    writeln!(out, "</div></div>")
}

fn card(out: &mut dyn Write, entry: &Entry) -> io::Result<()> {
    let role = (entry.role.as_deref()).map(|role| format!(" <small>{}</small>", markup(role)));
    let (title, role) = (markup(&entry.title), role.unwrap_or_default());
    writeln!(out, "<article>\n<h3>{title}{role}</h3>\n<dl>")?;
    entry.facts.iter().try_for_each(|it| fact(out, it))?;
    writeln!(out, "</dl>\n<ol class=\"stack\">")?;
    for row in &entry.stack {
        match row {
            Row::Frame(number, frame) => stack_frame(out, *number, frame),
            Row::Folded(text) => writeln!(out, r#"<li class="note folded">{}</li>"#, markup(text)),
        }?;
    }
    writeln!(out, "</ol>\n</article>")
}

fn fact(out: &mut dyn Write, fact: &Fact) -> io::Result<()> {
    let (verb, manner) = (markup(&fact.verb), markup(&fact.manner));
    match fact.object.as_deref().map(markup) {
        Some(name) => write!(
            out,
            r#"<dt>{verb}</dt><dd><code class="lock">{name}</code>{manner}"#
        ),
        None => write!(
            out,
            r#"<dt class="whole">{verb}{manner}</dt><dd class="whole">"#
        ),
    }?;
    for note in fact.note.iter().chain(&fact.page_note) {
        write!(out, r#" <span class="note">{}</span>"#, markup(note))?;
    }
    if let Some((verb, site)) = &fact.site {
        let (location, suffix) = (markup(&site.location), markup(&site.function_suffix()));
        let verb = markup(verb);
        write!(
            out,
            r#"<br>{verb} at <code class="place">{location}</code>{suffix}"#
        )?;
    }
    writeln!(out, "</dd>")
}

fn stack_frame(out: &mut dyn Write, number: usize, frame: &Frame) -> io::Result<()> {
    let function = frame.function.as_deref().map(markup);
    writeln!(
        out,
        r#"<li value="{number}"{}>{}<span class="place">{}</span>{}</li>"#,
        if phrases::is_faint(frame) {
            r#" class="note""#
        } else {
            ""
        },
        function.map_or(String::new(), |name| name + " "),
        markup(&frame.location),
        markup(&phrases::frame_suffix(frame)),
    )
}
