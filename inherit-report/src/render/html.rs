//! One self-contained page: each cycle drawn, with its threads' stacks beside it.

use std::io::{self, Write};

use inherit_words::Access;

use super::outcome::outcome;
use super::svg;
use super::words::{self, Fact, Row};
use crate::escape::markup;
use crate::story::Story;
use crate::symbols::Frame;

const STYLE: &str = include_str!("page.css");

pub(crate) fn write(out: &mut dyn Write, stories: &[Story], occurrences: u64) -> io::Result<()> {
    let totals = words::totals(stories, occurrences);
    writeln!(
        out,
        r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>inherit: {totals}</title>
<style>
{STYLE}</style>
</head>
<body>
<h1>inherit: {totals}</h1>"#
    )?;
    if stories.len() > 1 {
        contents(out, stories)?;
    }
    for (number, story) in (1..).zip(stories) {
        section(out, number, story)?;
    }
    writeln!(out, "</body>\n</html>")
}

fn contents(out: &mut dyn Write, stories: &[Story]) -> io::Result<()> {
    writeln!(out, "<nav><ol>")?;
    for (number, story) in (1..).zip(stories) {
        let site = story.members[0].asked_at.as_ref();
        writeln!(
            out,
            r##"<li><a href="#cycle-{number}">{}</a> <span class="note">{}{}</span></li>"##,
            markup(&words::headline(story)),
            site.map_or(String::new(), |at| format!("at {}, ", markup(at.brief()))),
            words::counted(story.count, "time", "times"),
        )?;
    }
    writeln!(out, "</ol></nav>")
}

fn section(out: &mut dyn Write, number: usize, story: &Story) -> io::Result<()> {
    let (done, more) = outcome(story);
    let (done, more) = (markup(&done), markup(&more.join(" ")));
    writeln!(
        out,
        r#"<section id="cycle-{number}">
<h2>{}</h2>
<p class="note">{}{}</p>
<p class="outcome{}"><strong>{done}</strong><br>{more}</p>"#,
        markup(&words::headline(story)),
        words::frequency(story),
        words::first_seen(story).map_or(String::new(), |time| format!(" · first seen {time}")),
        if story.is_suspicion { " suspicion" } else { "" },
    )?;
    for warning in &story.warnings {
        writeln!(out, r#"<p class="warning">{}</p>"#, markup(warning))?;
    }
    writeln!(out, r#"<div class="columns"><figure>"#)?;
    svg::write(out, story)?;
    writeln!(out, "</figure><div>")?;
    for (index, member) in story.members.iter().enumerate() {
        card(out, story, index)?;
        if let Some(gap) = words::gap(story, member) {
            writeln!(out, r#"<p class="note skipped">{gap}</p>"#)?;
        }
    }
    writeln!(out, "</div></div>\n</section>")
}

fn card(out: &mut dyn Write, story: &Story, index: usize) -> io::Result<()> {
    let (member, role) = (&story.members[index], words::role(story, index));
    writeln!(
        out,
        "<article>\n<h3>{}{}</h3>\n<dl>",
        markup(&member.thread.to_string()),
        role.map_or(String::new(), |role| format!(" <small>{role}</small>")),
    )?;
    if let Some(holding) = words::holding(member) {
        fact(out, holding, None)?;
    }
    let is_held = member.access == Access::Lock;
    let blocker = (member.waits_for.as_ref().filter(|_| member.joins.is_none()))
        .map(|thread| format!("{} {thread}", if is_held { "held by" } else { "behind" }));
    fact(out, words::waiting(member), blocker)?;
    writeln!(out, "</dl>\n<ol class=\"stack\">")?;
    for row in words::rows(story, index) {
        match row {
            Row::Frame(number, frame) => stack_frame(out, number, frame)?,
            Row::Folded(text) => {
                writeln!(out, r#"<li class="note folded">{}</li>"#, markup(&text))?
            }
        }
    }
    writeln!(out, "</ol>\n</article>")
}

fn fact(out: &mut dyn Write, fact: Fact, note: Option<String>) -> io::Result<()> {
    match fact.object {
        Some(name) => write!(
            out,
            r#"<dt>{}</dt><dd><code class="lock">{}</code>{}"#,
            fact.verb,
            markup(&name),
            fact.manner
        ),
        None => write!(
            out,
            r#"<dt class="whole">{}</dt><dd class="whole">"#,
            fact.verb
        ),
    }?;
    if let Some(note) = note {
        write!(out, r#" <span class="note">{}</span>"#, markup(&note))?;
    }
    if let Some((verb, site)) = fact.site {
        let (location, suffix) = (markup(&site.location), markup(&words::site_suffix(site)));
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
        if frame.is_standard || !frame.has_line {
            r#" class="note""#
        } else {
            ""
        },
        function.map_or(String::new(), |name| name + " "),
        markup(&frame.location),
        if frame.is_inlined { " (inlined)" } else { "" },
    )
}
