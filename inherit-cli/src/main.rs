//! The `inherit` command.

mod arguments;
mod console;
mod explore;
mod inspect;
mod library;
mod manual;
mod output;
mod report;
mod run;
mod target;

use std::io::{self, ErrorKind};
use std::process::ExitCode;

use clap::Parser;

use arguments::{Action, Arguments};

fn main() -> ExitCode {
    let result = match Arguments::parse().action {
        Action::Inspect(arguments) => return inspect::inspect(&arguments),
        Action::Run(arguments) => return run::run(&arguments),
        Action::Explore(arguments) => return explore::explore(&arguments),
        Action::Replay(arguments) => return explore::replay(&arguments),
        Action::Report(arguments) => report::report(&arguments),
        Action::Completions { shell } => manual::print_completions(shell),
        Action::Man => manual::print_man_page(),
    };
    match result {
        Err(error) if !is_closed_pipe(&error) => {
            console::say(format_args!("{error:#}"));
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

/// Whether the reader of our output has seen enough, as `head` does.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref().map(io::Error::kind) == Some(ErrorKind::BrokenPipe)
}
