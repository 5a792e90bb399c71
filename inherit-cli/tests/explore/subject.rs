//! A program to explore, and what the commands must say of it.

use std::ops::Deref;
use std::path::Path;

use inherit_tests::{compiler, stdout_of};

use crate::support::{self, Scratch, assert_has};

/// Runs within which each flaw must be found. A loaded machine changes only how long they take.
const RUNS_TO_FIND: u32 = 5000;
/// Runs that a correct program must survive, if it has so many.
const RUNS_TO_PASS: u32 = 200;
const REPLAYS: usize = 100;
/// Replays under one shell and one watchdog. That of a cycle goes round it for a second.
const BATCH: usize = 10;

const NO_FLAW: &str = "no flaw found";

/// A scratch folder with a source of `programs` built in it as `./program`.
pub struct Subject(Scratch);

impl Deref for Subject {
    type Target = Scratch;

    fn deref(&self) -> &Scratch {
        &self.0
    }
}

impl Subject {
    pub fn new(name: &str) -> Self {
        Self::with_flags(name, &[])
    }

    pub fn with_flags(name: &str, flags: &[&str]) -> Self {
        let scratch = Scratch::new();
        let programs = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/explore/programs");
        stdout_of(
            compiler(name.ends_with(".cpp"))
                .args(["-g", "-pthread", "-D_GNU_SOURCE", "-o"])
                .args([scratch.path("program"), programs.join(name)])
                .args(flags),
        );
        Self(scratch)
    }

    /// The stdout of `script`, which must exit with `code`.
    #[track_caller]
    pub fn says(&self, script: &str, code: i32) -> String {
        let outcome = self.run(script);
        let (stdout, stderr) = (&outcome.stdout, &outcome.stderr);
        assert_eq!(outcome.code(), Some(code), "{script}:\n{stdout}{stderr}");
        outcome.stdout
    }

    /// Checks that the search finds `flaw` in `command`, and leaves its plan in the file `plan`.
    #[track_caller]
    pub fn finds(&self, options: &str, command: &str, flaw: &str) -> String {
        let limits = format!("--time 100s --runs {RUNS_TO_FIND}");
        let script = format!("inherit explore --plan plan {limits} {options} -- {command}");
        let report = self.says(&script, 1);
        assert_has(&report, &[flaw]);
        report
    }

    /// Checks that the saved plan leads `command` to `flaw` every time.
    #[track_caller]
    pub fn replays(&self, command: &str, flaw: &str) {
        // A copy without debugging information spares each replay the search for source lines.
        self.ok("cp program whole; strip --strip-debug program");
        let replay = format!("inherit replay plan -- {command} || echo status $?");
        for _ in 0..REPLAYS / BATCH {
            let reports = self.says(&format!("for _ in {{1..{BATCH}}}; do {replay}; done"), 0);
            let count = |start: &str| reports.lines().filter(|it| it.starts_with(start)).count();
            assert_eq!([count(flaw), count("status 1")], [BATCH; 2], "{reports}");
        }
        self.ok("mv whole program");
    }

    /// Checks that the search finds nothing in `command`.
    #[track_caller]
    pub fn passes(&self, options: &str, command: &str) -> String {
        let limits = format!("--time 100s --runs {RUNS_TO_PASS}");
        let script = format!("inherit explore {limits} {options} -- {command}");
        let report = self.says(&script, 0);
        assert_has(&report, &[NO_FLAW]);
        report
    }
}

/// Finds the flaw of a program, replays it, and passes the repair. Gives the report of the flaw.
#[track_caller]
pub fn check(name: &str, options: &str, flaw: &str) -> String {
    let subject = Subject::new(name);
    let report = subject.finds(options, "./program", flaw);
    subject.replays("./program", flaw);
    subject.passes(options, "./program repaired");
    report
}

/// `FILE:LINE` of the line of a program that ends in the comment `mark`.
pub fn place(name: &str, mark: &str) -> String {
    const FOLDER: &str = "../explore/programs/";
    support::place(&format!("{FOLDER}{name}"), mark).replace(FOLDER, "")
}

/// Whether a verdict claims that every schedule was covered.
pub fn claims_complete(report: &str) -> bool {
    report.contains("the search was complete")
}
