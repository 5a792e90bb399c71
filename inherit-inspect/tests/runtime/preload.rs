//! The preload library's copy, in a stripped C program.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use inherit_inspect::runtime::{Access, Awaited, Site};
use inherit_tests::{compiler, library, stdout_of};

use crate::process::{Process, eventually};

/// `waits.c`, which ends when its input is closed.
struct Program {
    child: Child,
    output: BufReader<ChildStdout>,
    /// By name: the id and the object.
    threads: HashMap<String, (u32, u64)>,
}

impl Program {
    fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let program = folder.path().join("waits");
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/runtime/waits.c");
        let flags = ["-s", "-pthread", "-D_GNU_SOURCE", source, "-o"];
        stdout_of(compiler(false).args(flags).arg(&program));
        let mut child = Command::new(program)
            .env("LD_PRELOAD", library("libinherit.so"))
            .env("INHERIT_QUIET", "1")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let output = BufReader::new(child.stdout.take().unwrap());
        let mut program = Self {
            child,
            output,
            threads: HashMap::new(),
        };
        program.thread("main");
        program
    }

    fn thread(&mut self, name: &str) -> (u32, u64) {
        while !self.threads.contains_key(name) {
            let mut line = String::new();
            self.output.read_line(&mut line).unwrap();
            let words: Vec<_> = line.split_whitespace().collect();
            let thread = (words[1].parse().unwrap(), words[2].parse().unwrap());
            self.threads.insert(words[0].into(), thread);
        }
        self.threads[name]
    }

    fn step(&mut self) {
        self.child.stdin.as_ref().unwrap().write_all(b".").unwrap();
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[test]
fn every_kind_of_wait_has_its_object_and_its_holder() {
    let mut program = Program::start();
    let process = Process::new(program.child.id());
    for (name, access, holder) in [
        ("lock", Access::Lock, Some("main")),
        ("timed_lock", Access::Lock, Some("main")),
        ("foreign", Access::Foreign, Some("main")),
        ("relock", Access::Lock, Some("relock")),
        ("orphan", Access::Lock, Some("exited")),
        ("semaphore", Access::Lock, Some("stranger")),
        ("reader", Access::Read, Some("main")),
        ("timed_writer", Access::Write, Some("main")),
        ("initialisation", Access::Once, Some("main")),
        ("condition", Access::Condition, None),
        ("timed_condition", Access::Condition, None),
    ] {
        let (tid, object) = program.thread(name);
        let is_it = |(awaited, _): &(Awaited, _)| awaited.address == object;
        let (awaited, holders) = eventually(|| Some(process.wait_of(tid)).filter(is_it));
        assert!(awaited.access == access && awaited.is_preload, "{name}");
        assert_eq!(awaited.is_timed, name.starts_with("timed"), "{name}");
        assert_eq!(awaited.owner_is_unknown, name == "semaphore", "{name}");
        let is_unowned = matches!(access, Access::Lock | Access::Read | Access::Write);
        assert_eq!(awaited.any_may_unlock, is_unowned, "{name}");
        let is_gone = matches!(holder, Some("exited" | "stranger"));
        let wanted = Vec::from_iter(holder.map(|it| (program.thread(it).0, is_gone, object)));
        let found = Vec::from_iter(holders.iter().map(|it| (it.tid, it.is_gone, it.address)));
        assert_eq!(found, wanted, "{name}");
        assert!(
            holders
                .iter()
                .all(|it| matches!(it.site, Some(Site::Return(_))))
        );
    }
    let (awaited, holders) = process.wait_of(program.thread("join").0);
    assert_eq!(
        (awaited.access, holders[0].tid),
        (Access::Join, program.thread("lock").0)
    );

    // Another thread has unlocked the mutex of main's third entry.
    let held = process.holds(program.thread("main").0);
    let held: Vec<_> = held.iter().map(|hold| hold.address).collect();
    let names = ["lock", "main", "foreign", "reader", "initialisation"];
    assert_eq!(held, names.map(|name| program.thread(name).1));
}

#[test]
fn a_signal_handler_and_a_fork_leave_no_false_wait() {
    let mut program = Program::start();
    let process = Process::new(program.child.id());
    let tid = program.thread("interrupted").0;
    let wait_for =
        |access| eventually(|| Some(process.wait_of(tid).0).filter(|it| it.access == access));
    let outer = wait_for(Access::Condition);
    program.step();
    assert_eq!(wait_for(Access::Lock).address, program.thread("main").1);
    program.step();
    assert_eq!(wait_for(Access::Condition), outer);

    let left_behind = program.thread("relock").0;
    process.wait_of(left_behind);
    program.step();
    let pid = program.thread("child").0;
    let child = Process::new(pid);
    let (_, holders) = child.wait_of(pid);
    assert_eq!((holders[0].tid, holders[0].is_gone), (left_behind, true));
    assert_eq!(child.look().awaited(left_behind), None);
}
