//! `inherit completions` and `inherit man`.

use std::io::{self, Write};

use anyhow::Result;
use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, roman};

use crate::arguments::Arguments;

pub fn print_completions(shell: Shell) -> Result<()> {
    // Through a buffer, because the generator panics if a write fails.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "inherit", &mut script);
    Ok(io::stdout().write_all(&script)?)
}

/// Prints one page, with a section for each subcommand.
pub fn print_man_page() -> Result<()> {
    let mut command = Arguments::command().disable_help_subcommand(true);
    command.build();
    let out = &mut io::stdout().lock();
    let man = Man::new(command.clone());
    man.render_title(out)?;
    man.render_name_section(out)?;
    man.render_synopsis_section(out)?;
    man.render_description_section(out)?;
    man.render_options_section(out)?;
    for subcommand in command.get_subcommands() {
        write_subcommand(subcommand, out)?;
    }
    Ok(())
}

fn write_subcommand(command: &Command, out: &mut dyn Write) -> Result<()> {
    let title = format!("INHERIT {}", command.get_name().to_uppercase());
    Roff::new().control("SH", [&*title]).to_writer(out)?;

    let man = Man::new(command.clone());
    let mut sections = Vec::new();
    man.render_description_section(&mut sections)?;
    man.render_synopsis_section(&mut sections)?;
    man.render_options_section(&mut sections)?;
    let subsections = String::from_utf8(sections)?.replace("\n.SH ", "\n.SS ");
    out.write_all(subsections.as_bytes())?;

    let mut examples = Roff::new();
    examples.control("PP", []).control("nf", []);
    let text = command.get_after_help().map(ToString::to_string);
    for line in text.unwrap_or_default().lines() {
        examples.text([roman(line)]);
    }
    Ok(examples.control("fi", []).to_writer(out)?)
}
