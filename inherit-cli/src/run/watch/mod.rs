//! Watching a run from outside, for the hangs that the library cannot see.

mod budget;
mod rounds;
mod stillness;

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{io, thread};

use inherit_inspect::{Error, Inspection};
use inherit_report::Format;
use inherit_report::model::{Report, Verdict};

use super::clock;
use super::family::Family;
use crate::console;
use rounds::Rounds;

/// The longest that an explanation holds back a signal, and the end of a run that has timed out.
const SIGNAL_DELAY: Duration = Duration::from_secs(5);
const TIMEOUT_DELAY: Duration = Duration::from_secs(30);

pub struct Watcher(Arc<Shared>);

struct Shared {
    quiet: bool,
    family: Mutex<Family>,
    /// Held while threads may be stopped, since each can have only one tracer.
    tracing: Mutex<()>,
    /// Never held for long.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    is_over: bool,
    met_deadlock: bool,
    /// The last inspection, while a long wait for a lock that it shows goes on. A terminal's Ctrl-C
    /// reaches the program when it reaches us, which is too late to look.
    kept: Option<Report>,
    /// There seems to be such a wait, which no inspection has shown yet.
    may_have_lock_waiter: bool,
    /// What the last report that was printed came to.
    shown: Option<Gist>,
}

/// A report's verdict, and each thread with the kind and the name of what it waits for.
#[derive(PartialEq)]
struct Gist(Verdict, BTreeSet<(u64, String, Option<String>)>);

impl Gist {
    fn of(report: &Report) -> Self {
        let threads = report.entries.iter().flat_map(|entry| &entry.threads);
        let waits = threads.map(|it| (it.tid, it.wait.clone(), it.object.clone()));
        Self(report.verdict, waits.collect())
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn line(sentence: impl std::fmt::Display) -> Vec<u8> {
    format!("inherit: {sentence}\n").into()
}

fn render(report: &Report) -> Vec<u8> {
    let mut text = Vec::new();
    let colour = console::takes_colour(&io::stderr());
    // Writing to memory cannot fail.
    let _ = inherit_report::write(&mut text, report, Format::Text, colour);
    text
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    fn living(&self) -> Vec<u32> {
        lock(&self.family).living()
    }

    fn inspect(&self) -> Result<Inspection, Error> {
        let _tracing = lock(&self.tracing);
        inherit_inspect::inspect(&self.living())
    }

    /// Prints a report, unless the last one said the same.
    fn show(&self, preface: Option<&str>, report: &Report) {
        let gist = Some(Gist::of(report));
        let mut state = self.state();
        if self.quiet || state.is_over || state.shown == gist {
            return;
        }
        state.shown = gist;
        drop(state);
        console::print(&[preface.map(line).unwrap_or_default(), render(report)].concat());
    }
}

impl Watcher {
    /// With `quiet` it prints nothing, and so watches only if `must_judge`.
    pub fn start(family: Family, quiet: bool, must_judge: bool) -> Self {
        let shared = Arc::new(Shared {
            quiet,
            family: Mutex::new(family),
            tracing: Mutex::new(()),
            state: Mutex::default(),
        });
        if !quiet || must_judge {
            let rounds = Rounds::new(Arc::clone(&shared));
            if let Err(error) = thread::Builder::new().spawn(|| rounds.run()) {
                console::say(format_args!("warning: cannot watch for hangs: {error}"));
            }
        }
        Self(shared)
    }

    /// For a signal that may end the program. Returns at once if no thread has long waited for a lock.
    pub fn explain_lock_waits(&self, has_reached_program: bool) {
        let mut state = self.0.state();
        let (kept, may_have_one) = (
            state.kept.take(),
            std::mem::take(&mut state.may_have_lock_waiter),
        );
        drop(state);
        if self.0.quiet || kept.is_none() && !may_have_one {
            return;
        }
        let shared = Arc::clone(&self.0);
        clock::within(SIGNAL_DELAY, move || {
            let fresh = (kept.is_none() || !has_reached_program).then(|| shared.inspect().ok());
            let fresh = fresh.flatten().filter(|it| !it.lock_waiters.is_empty());
            if let Some(report) = fresh.map(|it| it.report).or(kept) {
                let preface = "interrupted while a thread has long been waiting for a lock";
                shared.show(Some(preface), &report);
            }
        });
    }

    /// Stops watching, and gives the text that says what every thread is doing.
    pub fn explain(&self) -> Vec<u8> {
        self.0.state().is_over = true;
        if self.0.quiet {
            return Vec::new();
        }
        let shared = Arc::clone(&self.0);
        let text = clock::within(TIMEOUT_DELAY, move || match shared.inspect() {
            Ok(it) if shared.state().shown == Some(Gist::of(&it.report)) => {
                line("every thread was still as the report above shows it")
            }
            Ok(inspection) => render(&inspection.report),
            Err(error) => line(format_args!("cannot explain why: {error}")),
        });
        text.unwrap_or_else(|| line("cannot explain why: the inspection did not finish"))
    }

    /// Stops watching, and says whether it has found a proven deadlock.
    pub fn finish(self) -> bool {
        let mut state = self.0.state();
        state.is_over = true;
        state.met_deadlock
    }
}
