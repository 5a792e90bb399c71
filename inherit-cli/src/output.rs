//! Writing a report where the user has asked for it.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::arguments::Destination;
use crate::console;

/// Gives `report` the stream, and whether it takes colour. It never writes over one of `inputs`, each of
/// which is `an_input` to the user.
pub fn write(
    to: &Destination,
    inputs: &[PathBuf],
    an_input: &str,
    report: impl FnOnce(&mut dyn Write, bool) -> io::Result<()>,
) -> Result<()> {
    let buffered = |out: &mut dyn Write, colour| {
        let mut out = BufWriter::new(out);
        report(&mut out, colour).and_then(|()| out.flush())
    };
    let Some(path) = &to.output else {
        let colour = console::takes_colour(&io::stdout());
        return match buffered(&mut io::stdout().lock(), colour) {
            // The reader has seen enough, as `head` does.
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
            result => result.context("cannot write the report"),
        };
    };
    ensure!(
        !inputs.iter().any(|input| is_same_file(input, path)),
        "{} is {an_input}: choose another --output",
        path.display()
    );
    File::create(path)
        .and_then(|mut file| buffered(&mut file, false))
        .with_context(|| format!("cannot write {}", path.display()))
}

pub fn is_same_file(one: &Path, other: &Path) -> bool {
    let identity = |path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
    identity(one).is_some_and(|one| Some(one) == identity(other))
}
