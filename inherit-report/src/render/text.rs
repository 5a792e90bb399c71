//! The report for a terminal.

use std::fmt::Display;
use std::io::{self, Write};

use super::phrases;
use crate::model::{Entry, Fact, Frame, Report, Row, Verdict};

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

/// Leaves out the warnings.
pub(crate) fn write(out: &mut dyn Write, report: &Report, colour: bool) -> io::Result<()> {
    Printer { out, colour }.report(report)
}

impl Printer<'_> {
    fn paint(&self, style: Style, text: impl Display) -> String {
        if self.colour {
            format!("\x1b[{}m{text}\x1b[0m", style as u8)
        } else {
            text.to_string()
        }
    }

    fn report(&mut self, report: &Report) -> io::Result<()> {
        let style = match report.verdict {
            Verdict::None => Style::Strong,
            _ => Style::Alert,
        };
        let headline = self.paint(style, &report.headline);
        let note = bracketed(Some(&*report.note).filter(|it| !it.is_empty()));
        writeln!(self.out, "inherit: {headline}{note}")?;
        self.paragraph(&report.summary)?;
        for entry in &report.entries {
            self.entry(entry)?;
            self.paragraph(entry.gap.as_slice())?;
        }
        let mut advice = report.advice.clone();
        if let Some(first) = advice.first_mut() {
            *first = self.paint(Style::Strong, &first);
        }
        self.paragraph(&advice)
    }

    fn paragraph(&mut self, lines: &[String]) -> io::Result<()> {
        match lines {
            [] => Ok(()),
            _ => writeln!(self.out, "\n  {}", lines.join("\n  ")),
        }
    }

    fn entry(&mut self, entry: &Entry) -> io::Result<()> {
        let title = self.paint(Style::Strong, &entry.title);
        writeln!(self.out, "\n  {title}{}", bracketed(entry.role.as_deref()))?;
        for fact in &entry.facts {
            let fact = self.fact(fact);
            writeln!(self.out, "    {fact}")?;
        }
        for row in &entry.stack {
            let line = match row {
                Row::Frame(number, frame) => self.frame(*number, frame),
                Row::Folded(text) => self.paint(Style::Faint, text),
            };
            writeln!(self.out, "      {line}")?;
        }
        Ok(())
    }

    fn fact(&self, fact: &Fact) -> String {
        let object = fact.object.as_ref().map_or(String::new(), |name| {
            format!(" {}", self.paint(Style::Lock, name))
        });
        let site = fact.site.as_ref().map_or(String::new(), |(verb, site)| {
            let location = self.paint(Style::Location, &site.location);
            format!(", {verb} at {location}{}", site.function_suffix())
        });
        let note = fact
            .note
            .as_ref()
            .map_or(String::new(), |it| format!("; {it}"));
        format!("{}{object}{}{site}{note}", fact.verb, fact.manner)
    }

    fn frame(&self, number: usize, frame: &Frame) -> String {
        let function = frame.function.as_ref().map(|name| format!("{name} at "));
        let start = format!("#{number:<2} {}", function.unwrap_or_default());
        let suffix = phrases::frame_suffix(frame);
        if phrases::is_faint(frame) {
            self.paint(Style::Faint, format!("{start}{}{suffix}", frame.location))
        } else {
            let location = self.paint(Style::Location, &frame.location);
            format!("{start}{location}{suffix}")
        }
    }
}

fn bracketed(text: Option<&str>) -> String {
    text.map_or(String::new(), |text| format!(" ({text})"))
}
