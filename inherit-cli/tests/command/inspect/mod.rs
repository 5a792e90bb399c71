//! `inherit inspect`, on programs that are started for it.

mod healthy;
mod kinds;
mod sources;
mod verdicts;

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use inherit_tests::Outcome;
use serde_json::Value;

use crate::session::eventually;
use crate::support::{BARE, Scratch};

/// A program and its descendants, which end with this.
struct Target<'a> {
    scratch: &'a Scratch,
    child: Child,
}

/// Put before a command, this hides the debug packages of the machine, as most machines lack them.
const WITHOUT_DEBUG_FILES: &str = r#"unshare --mount sh -c '[ ! -d /usr/lib/debug ] || mount -t tmpfs none /usr/lib/debug; exec "$@"' sh"#;

/// The start of a command line that leaves a hang as it is, under the library.
fn under_library() -> String {
    format!("env {BARE} INHERIT_QUIET=1 INHERIT_ON_DEADLOCK=wait")
}

impl<'a> Target<'a> {
    /// Returns once the program has said that it is ready, and each of its threads that is not named
    /// "busy" sleeps.
    fn start(scratch: &'a Scratch, command: &str) -> Self {
        let mut shell = Command::new("env");
        shell
            .args(scratch.shell(&format!("exec {command}")))
            .process_group(0);
        let child = shell
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut target = Self { scratch, child };
        let lines = BufReader::new(target.child.stdout.take().unwrap()).lines();
        let reader = std::thread::spawn(|| lines.map_while(Result::ok).any(|line| line == "ready"));
        assert!(
            eventually(|| reader.is_finished()) && reader.join().unwrap(),
            "{command} is not ready"
        );
        assert!(
            eventually(|| target.is_asleep()),
            "{command} does not sleep"
        );
        target
    }

    fn pid(&self) -> u32 {
        self.child.id()
    }

    fn is_asleep(&self) -> bool {
        let pids = [vec![self.pid()], inherit_inspect::descendants(self.pid())].concat();
        let tasks = pids
            .iter()
            .filter_map(|pid| fs::read_dir(format!("/proc/{pid}/task")).ok());
        let mut stats = tasks
            .flatten()
            .filter_map(|task| fs::read_to_string(task.ok()?.path().join("stat")).ok());
        stats.all(|stat| {
            [") S ", ") Z ", "(busy"]
                .iter()
                .any(|part| stat.contains(part))
        })
    }

    fn inspect(&self, flags: &str) -> Outcome {
        self.scratch
            .run(&format!("inherit inspect {} {flags}", self.pid()))
    }

    /// The text, after checking the status and the start of the verdict.
    #[track_caller]
    fn explain(&self, status: i32, verdict: &str) -> String {
        expect(self.inspect(""), status, verdict)
    }

    fn threads(&self) -> Threads {
        Threads::of(&self.inspect("--format json"))
    }
}

impl Drop for Target<'_> {
    fn drop(&mut self) {
        // SAFETY: this touches no memory. The group is that of our child, which has not been reaped.
        unsafe { libc::kill(-self.pid().cast_signed(), libc::SIGKILL) };
        let _ = self.child.wait();
    }
}

#[track_caller]
fn expect(outcome: Outcome, status: i32, verdict: &str) -> String {
    let has_verdict = outcome.stdout.starts_with(&format!("inherit: {verdict}"));
    assert!(outcome.code() == Some(status) && has_verdict, "{outcome:?}");
    assert_eq!(
        outcome.stdout.contains("deadlock"),
        status == 1,
        "{}",
        outcome.stdout
    );
    outcome.stdout
}

/// The threads of a JSON report.
struct Threads(Vec<Value>);

impl Threads {
    fn of(outcome: &Outcome) -> Self {
        let report: Value =
            serde_json::from_str(&outcome.stdout).unwrap_or_else(|_| panic!("{outcome:?}"));
        let entries = report["entries"].as_array().unwrap().iter();
        Self(
            entries
                .flat_map(|entry| entry["threads"].as_array().unwrap().clone())
                .collect(),
        )
    }

    #[track_caller]
    fn named(&self, name: &str) -> &Value {
        let found = self.0.iter().find(|thread| thread["name"] == name);
        found.unwrap_or_else(|| panic!("no {name} in {:#?}", self.0))
    }

    /// Checks a thread's kind of wait, a part of its object's name, and who is in its way: a thread's
    /// name, with a question mark for a guess, or "process", or nothing.
    #[track_caller]
    fn assert(&self, name: &str, wait: &str, object: &str, holder: &str) {
        let thread = self.named(name);
        let holders = thread["holders"].as_array().unwrap().iter().map(|holder| {
            let found = self.0.iter().find(|thread| thread["tid"] == holder["tid"]);
            let name = found.map_or("process", |thread| thread["name"].as_str().unwrap());
            format!(
                "{name}{}",
                if holder["is_guess"] == true { "?" } else { "" }
            )
        });
        let holders = holders.collect::<Vec<_>>().join(" ");
        assert_eq!(
            (thread["wait"].as_str().unwrap(), &*holders),
            (wait, holder),
            "{thread:#}"
        );
        let its_object = thread["object"].as_str().unwrap_or_default();
        assert!(
            its_object.contains(object)
                && (object.is_empty() || !its_object.contains(&format!("{object}+"))),
            "{thread:#}"
        );
    }
}
