//! Messages to the user.

use std::env;
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};

/// Prints a line on stderr in one write, because the program under `inherit run` shares it.
pub fn say(message: impl Display) {
    print(format!("inherit: {message}\n").as_bytes());
}

/// Prints on stderr. If that is closed or full, there is nobody to tell.
pub fn print(text: &[u8]) {
    let _ = io::stderr().write_all(text);
}

/// Whether what is written to `stream` should be coloured.
pub fn takes_colour(stream: &impl IsTerminal) -> bool {
    stream.is_terminal()
        && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && env::var_os("TERM").is_none_or(|terminal| terminal != "dumb")
}
