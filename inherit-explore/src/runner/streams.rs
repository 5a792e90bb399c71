//! The program's standard streams: files in memory, which every run starts afresh.

use std::fs::File;
use std::hash::{DefaultHasher, Hasher};
use std::io::{self, Seek};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::Command;

use rustix::fs::{MemfdFlags, memfd_create};

use crate::Run;

/// How much of each stream a run keeps.
const KEPT_BYTES: u64 = 64 << 10;
/// A run that writes more than this is taken to write for ever.
const MOST_BYTES: u64 = 256 << 20;

pub(super) struct Streams {
    input: File,
    output: File,
    errors: File,
}

impl Streams {
    /// The input is copied, so it may be a pipe.
    pub(super) fn new(source: Option<&Path>) -> io::Result<Self> {
        let file = |name| memfd_create(name, MemfdFlags::CLOEXEC).map(File::from);
        let mut input = file("stdin")?;
        if let Some(path) = source {
            let named =
                |error: io::Error| io::Error::new(error.kind(), format!("{path:?}: {error}"));
            File::open(path)
                .and_then(|mut source| io::copy(&mut source, &mut input))
                .map_err(named)?;
        }
        Ok(Self {
            input,
            output: file("stdout")?,
            errors: file("stderr")?,
        })
    }

    /// The program shares these files' positions with the explorer.
    pub(super) fn attach(&self, command: &mut Command) -> io::Result<()> {
        command
            .stdin(self.input.try_clone()?)
            .stdout(self.output.try_clone()?)
            .stderr(self.errors.try_clone()?);
        Ok(())
    }

    pub(super) fn reset(&mut self) -> io::Result<()> {
        self.input.rewind()?;
        for file in [&mut self.output, &mut self.errors] {
            file.set_len(0)?;
            file.rewind()?;
        }
        Ok(())
    }

    pub(super) fn overflow(&self) -> bool {
        [&self.output, &self.errors]
            .iter()
            .any(|file| file.metadata().is_ok_and(|it| it.len() > MOST_BYTES))
    }

    pub(super) fn last_errors(&self) -> io::Result<Vec<u8>> {
        let size = self.errors.metadata()?.len();
        chunk(&self.errors, size.saturating_sub(KEPT_BYTES), size)
    }

    pub(super) fn collect(&self, run: &mut Run) -> io::Result<()> {
        let size = self.output.metadata()?.len();
        run.stdout = chunk(&self.output, 0, size)?;
        let mut hasher = DefaultHasher::new();
        hasher.write(&run.stdout);
        for start in (KEPT_BYTES..size).step_by(KEPT_BYTES as usize) {
            hasher.write(&chunk(&self.output, start, size)?);
        }
        run.stdout_hash = hasher.finish();
        run.stderr = self.last_errors()?;
        Ok(())
    }
}

fn chunk(file: &File, start: u64, end: u64) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; KEPT_BYTES.min(end - start) as usize];
    file.read_exact_at(&mut bytes, start)?;
    Ok(bytes)
}
