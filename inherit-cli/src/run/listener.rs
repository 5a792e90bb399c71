//! Following the private file to which the library appends its events, and printing the reports.
//!
//! A file, unlike a pipe or a socket, never blocks a writer and needs no inherited descriptor. It
//! is read on a thread of its own, so that slow debug info or a full stderr delays no signal.

use std::env;
use std::fs::{File, Permissions};
use std::io::{self, BufRead, BufReader, Read};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use inherit_report::{Event, Reports, parse_line};
use tempfile::TempDir;

use crate::console;

/// Too short for a reader to notice the delay, and long enough to cost no measurable CPU.
const POLL: Duration = Duration::from_millis(50);
const FILE_NAME: &str = "events.jsonl";

pub struct Listener {
    folder: TempDir,
    /// Dropped to tell the thread that the program has ended.
    running: UnixStream,
    thread: JoinHandle<io::Result<Findings>>,
}

/// What the events of a whole run come to.
pub struct Findings {
    pub met_deadlock: bool,
}

impl Listener {
    /// Makes the file in the temporary folder or, failing that, under `fallback`.
    pub fn start(fallback: Option<&Path>, quiet: bool) -> Result<Self> {
        let mut builder = tempfile::Builder::new();
        builder.prefix("inherit-run-");
        builder.permissions(Permissions::from_mode(0o700));
        let folder = builder
            .tempdir_in(env::temp_dir())
            .or_else(|error| builder.tempdir_in(fallback.ok_or(error)?))
            .context("cannot make a temporary folder")?;
        let file = File::create_new(folder.path().join(FILE_NAME))?;
        // A channel's timeout becomes a deadline, which `faketime` would move far away.
        let (running, ended) = UnixStream::pair()?;
        ended.set_read_timeout(Some(POLL))?;
        let thread = thread::Builder::new().spawn(move || follow(file, &ended, quiet))?;
        Ok(Self {
            folder,
            running,
            thread,
        })
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn path(&self) -> PathBuf {
        self.folder.path().join(FILE_NAME)
    }

    /// Prints what is left.
    pub fn finish(self) -> Result<Findings> {
        // Before the last read: from here on, a process that lives on prints its own reports.
        drop(self.folder);
        drop(self.running);
        let followed = self.thread.join();
        followed
            .map_err(|_| anyhow!("the thread that prints reports panicked"))?
            .context("cannot read the program's reports")
    }
}

fn follow(file: File, mut ended: &UnixStream, quiet: bool) -> io::Result<Findings> {
    let mut file = BufReader::new(file);
    let mut reports = Reports::new();
    let mut line = Vec::new();
    let (mut lines, mut suspicions, mut asides) = (0, 0, 0);
    let mut running = true;
    while running {
        running = ended.read(&mut [0]).is_err();
        // Half a line stays in `line` until the rest has arrived.
        while file.read_until(b'\n', &mut line)? > 0 && line.pop_if(|end| *end == b'\n').is_some() {
            lines += 1;
            match parse_line(&line, lines) {
                Ok(Some(event @ Event::Aside(_))) => {
                    asides += 1;
                    reports.add(event);
                    show_warnings(&mut reports);
                }
                Ok(event) => {
                    suspicions += u64::from(matches!(event, Some(Event::Suspicion(_))));
                    let new = event.and_then(|event| reports.add(event));
                    if let Some(index) = new.filter(|_| !quiet) {
                        show(&mut reports, index)?;
                    }
                }
                Err(error) => console::say(format_args!("warning: a report is lost: {error}")),
            }
            line.clear();
        }
    }
    if !quiet {
        show_repeats(&reports);
    }
    Ok(Findings {
        // Even a damaged or cut event stands for a deadlock.
        met_deadlock: lines > suspicions + asides || !line.is_empty(),
    })
}

fn show(reports: &mut Reports, index: usize) -> io::Result<()> {
    let mut text = Vec::new();
    reports.write_one(index, &mut text, console::takes_colour(&io::stderr()))?;
    console::print(&text);
    show_warnings(reports);
    Ok(())
}

fn show_warnings(reports: &mut Reports) {
    for warning in reports.take_warnings() {
        console::say(format_args!("warning: {warning}"));
    }
}

fn show_repeats(reports: &Reports) {
    let deadlocks = (0..reports.len()).filter(|&index| !reports.is_suspicion(index));
    let counts: Vec<_> = deadlocks.map(|index| reports.count(index)).collect();
    for (number, count) in (1..).zip(&counts).filter(|&(_, &count)| count > 1) {
        let which = match counts.len() {
            1 => "that deadlock".into(),
            all => format!("deadlock {number} of the {all} above"),
        };
        console::say(format_args!("{which} happened {count} times"));
    }
}
