//! The report for a terminal.

use std::fmt::Display;
use std::io::{self, Write};

use super::outcome::outcome;
use super::words::{self, Fact, Row};
use crate::story::Story;
use crate::symbols::Frame;

/// Parameters of the terminal's "select graphic rendition" sequence.
#[derive(Clone, Copy)]
enum Style {
    Strong = 1,
    Faint = 2,
    Alert = 31,
    Location = 32,
    Lock = 36,
}

struct Printer<'a> {
    out: &'a mut dyn Write,
    colour: bool,
}

pub(crate) fn write(
    out: &mut dyn Write,
    stories: &[Story],
    occurrences: u64,
    colour: bool,
) -> io::Result<()> {
    for story in stories {
        write_story(out, story, colour)?;
        writeln!(out)?;
    }
    writeln!(out, "inherit: {}", words::totals(stories, occurrences))
}

pub(crate) fn write_story(out: &mut dyn Write, story: &Story, colour: bool) -> io::Result<()> {
    Printer { out, colour }.story(story)
}

impl Printer<'_> {
    fn paint(&self, style: Style, text: impl Display) -> String {
        if self.colour {
            format!("\x1b[{}m{text}\x1b[0m", style as u8)
        } else {
            text.to_string()
        }
    }

    fn story(&mut self, story: &Story) -> io::Result<()> {
        let headline = self.paint(Style::Alert, words::headline(story));
        let frequency = words::frequency(story);
        writeln!(self.out, "inherit: {headline} ({frequency})\n")?;
        for (index, member) in story.members.iter().enumerate() {
            self.member(story, index)?;
            if let Some(gap) = words::gap(story, member) {
                writeln!(self.out, "  {gap}\n")?;
            }
        }
        let (done, more) = outcome(story);
        let done = self.paint(Style::Strong, done);
        writeln!(self.out, "  {done}\n  {}", more.join("\n  "))
    }

    fn member(&mut self, story: &Story, index: usize) -> io::Result<()> {
        let (member, role) = (&story.members[index], words::role(story, index));
        let thread = self.paint(Style::Strong, &member.thread);
        let role = role.map_or(String::new(), |role| format!(" ({role})"));
        writeln!(self.out, "  {thread}{role}")?;

        for fact in words::holding(member)
            .into_iter()
            .chain([words::waiting(member)])
        {
            let fact = self.fact(fact);
            writeln!(self.out, "    {fact}")?;
        }

        for row in words::rows(story, index) {
            let line = match row {
                Row::Frame(number, frame) => self.frame(number, frame),
                Row::Folded(text) => self.paint(Style::Faint, text),
            };
            writeln!(self.out, "      {line}")?;
        }
        writeln!(self.out)
    }

    fn fact(&self, fact: Fact) -> String {
        let object = (fact.object).map_or(String::new(), |name| {
            format!(" {}", self.paint(Style::Lock, name))
        });
        let site = fact.site.map_or(String::new(), |(verb, site)| {
            let location = self.paint(Style::Location, &site.location);
            format!(", {verb} at {location}{}", words::site_suffix(site))
        });
        format!("{}{object}{}{site}", fact.verb, fact.manner)
    }

    fn frame(&self, number: usize, frame: &Frame) -> String {
        let function = frame.function.as_ref().map(|name| format!("{name} at "));
        let start = format!("#{number:<2} {}", function.unwrap_or_default());
        let inlined = if frame.is_inlined { " (inlined)" } else { "" };
        if frame.is_standard || !frame.has_line {
            self.paint(Style::Faint, format!("{start}{}{inlined}", frame.location))
        } else {
            let location = self.paint(Style::Location, &frame.location);
            format!("{start}{location}{inlined}")
        }
    }
}
