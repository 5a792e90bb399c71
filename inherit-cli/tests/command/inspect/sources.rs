//! What can be inspected, and what is said of the rest.

use super::*;
use crate::support::{assert_frame, assert_has, is_root};

const CYCLE: &str = "deadlock: a proven cycle of 2 threads";

fn dump(target: &Target) {
    target
        .scratch
        .ok(&format!("gcore {0} && mv core.{0} core", target.pid()));
}

#[test]
fn a_core_file_is_read_like_its_process() {
    let scratch = Scratch::with("verdicts.c", &[]);
    for start in [String::new(), under_library()] {
        dump(&Target::start(
            &scratch,
            &format!("{start} ./verdicts cycle"),
        ));
        let text = expect(scratch.run("inherit inspect core"), 1, CYCLE);
        assert_has(
            &text,
            &[
                "the mutex left",
                "the mutex right",
                "waits to join",
                "(verdicts)",
            ],
        );
        assert_frame(&text, "cross", "verdicts.c", "second is wanted");
        if !start.is_empty() {
            assert_frame(&text, "taken at", "verdicts.c", "first is taken");
        }
    }
    scratch.fails("inherit inspect core -o ./core", 2, "is the core file");
    scratch.build("verdicts.c", "verdicts", &["-O0"]);
    let text = scratch.run("inherit inspect core").stdout;
    assert!(
        text.contains("has changed since the dump") && !text.contains("verdicts.c"),
        "{text}"
    );
    scratch.fails(
        "head -c 2000 core >short; inherit inspect short",
        2,
        "short is cut short or damaged",
    );
}

#[test]
fn a_holder_that_a_core_file_does_not_list_is_not_taken_for_gone() {
    let scratch = Scratch::with("patient.c", &[]);
    dump(&Target::start(&scratch, "./patient held_by_child"));
    expect(
        scratch.run("inherit inspect core"),
        0,
        "nothing is provably",
    );
    if !is_root() {
        return eprintln!("skipped in part: only root can make the namespace");
    }
    let target = Target::start(&scratch, "unshare --pid --fork ./patient held_by_thread");
    let inner = inherit_inspect::descendants(target.pid())[0];
    scratch.ok(&format!("gcore {inner} && mv core.{inner} core"));
    let text = expect(
        scratch.run("inherit inspect core"),
        0,
        "nothing is provably",
    );
    assert_has(&text, &[&format!("held by thread {inner}")]);
}

#[test]
fn a_stripped_static_program_has_its_cycle_proven() {
    let scratch = Scratch::with("verdicts.c", &["-static", "-s"]);
    let text = Target::start(&scratch, "./verdicts cycle").explain(1, CYCLE);
    assert_has(&text, &["the mutex 0x", "waits to join", "#3"]);
    Target::start(&scratch, "./verdicts exited")
        .explain(1, "deadlock: the holder of a lock is gone");
}

#[test]
fn a_program_that_was_deleted_keeps_its_lines_and_any_thread_stands_for_it() {
    let scratch = Scratch::with("verdicts.c", &[]);
    let target = Target::start(&scratch, "./verdicts cycle");
    let tid = target.threads().named("one")["tid"].clone();
    let text = expect(
        scratch.run(&format!("rm verdicts; inherit inspect {tid}")),
        1,
        CYCLE,
    );
    assert_frame(&text, "cross", "verdicts.c", "second is wanted");
}

#[test]
fn a_process_in_a_container_is_read_through_its_own_root_and_ids() {
    if !is_root() {
        return eprintln!("skipped: only root can make the namespaces");
    }
    let scratch = Scratch::with("verdicts.c", &[]);
    for (way, verdict) in [
        ("cycle", CYCLE),
        ("shared_mutexes", CYCLE),
        ("full_pipe", CYCLE),
        ("forked", "deadlock: the holder"),
    ] {
        let inside = format!(
            "mkdir -p inside; mount -t tmpfs none inside; cp verdicts inside; exec inside/verdicts {way}"
        );
        let target = Target::start(
            &scratch,
            &format!("unshare --mount --pid --fork sh -c '{inside}'"),
        );
        assert_has(&target.explain(1, verdict), &["verdicts.c:"]);
    }
}

#[test]
fn what_cannot_be_read_is_an_error_that_says_why() {
    let scratch = Scratch::new();
    scratch.fails("inherit inspect 4194305", 2, "there is no process 4194305");
    scratch.fails(
        "inherit inspect server",
        2,
        "neither the id of a process nor a file",
    );
    scratch.fails("inherit inspect /bin/sh", 2, "is not the core file");
    scratch.fails("mkfifo fifo; inherit inspect fifo", 2, "not a regular file");
    // Without capabilities, nobody may trace a process that is not dumpable.
    let script = "import ctypes, time; ctypes.CDLL(None).prctl(4, 0); print('ready', flush=True); time.sleep(3600)";
    let target = Target::start(&scratch, &format!("/usr/bin/python3 -c \"{script}\""));
    let without_rights = if is_root() {
        "setpriv --bounding-set -all"
    } else {
        ""
    };
    let outcome = scratch.run(&format!(
        "{without_rights} inherit inspect {}",
        target.pid()
    ));
    assert_eq!(outcome.code(), Some(2), "{outcome:?}");
    assert_has(
        &outcome.stderr,
        &["no right to trace", "sudo", "ptrace_scope", "SYS_PTRACE"],
    );
}
