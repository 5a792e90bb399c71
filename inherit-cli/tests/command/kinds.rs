//! Each kind of hang, from the library through the command to text, DOT and HTML.

use inherit_tests::{Link, program};

use crate::support::{Scratch, assert_has};

fn scratch() -> Scratch {
    let (scratch, built) = (
        Scratch::new(),
        program("preload/hang_reports.c", Link::Plain),
    );
    std::fs::copy(built, scratch.path("hangs")).unwrap();
    scratch
}

#[test]
fn each_deadlock_is_explained_and_fails_the_run() {
    let scratch = scratch();
    let kinds = [
        ("join", "avoided", "before joining", "depends on"),
        ("once", "avoided", "for an initialisation", "run by"),
        ("robust", "avoided", "same order", "borrows"),
        ("writer_lends", "avoided", "same order", "written by"),
        ("readers_lend", "avoided", "same order", "borrows to write"),
        ("upgrade", "avoided", "before asking to write", "upgrades"),
        ("overtake", "avoided", "holds already", "kept for"),
        ("joins_alone", "found", "for its joiner", "the end of"),
        ("once_inside_itself", "found", "its own result", "run by"),
        ("relock", "presumed", "make it recursive", "nests"),
        ("owner_exited", "presumed", "every way out", "(gone)"),
        (
            "owner_lost_in_fork",
            "presumed",
            "pthread_atfork",
            "takes over",
        ),
        (
            "owner_in_condition",
            "presumed",
            "on the condition",
            "ready",
        ),
    ];
    for (name, verb, fix, _) in kinds {
        let run =
            format!("inherit run --fail-on-loan --rescue-after 20ms --log {name} ./hangs {name}");
        let outcome = scratch.run(&run);
        assert_eq!(outcome.code(), Some(66), "{name}: {outcome:?}");
        let parts = [&format!("{verb} in hangs"), "hang_reports.c:", fix];
        assert_has(&outcome.stderr, &parts);
    }
    let logs = kinds.map(|kind| kind.0).join(" ");
    for (format, start) in [
        ("text", "inherit: deadlock"),
        ("dot", "subgraph"),
        ("html", "<section"),
    ] {
        let report = scratch
            .ok(&format!("inherit report -f {format} {logs}"))
            .stdout;
        let parts: Vec<_> = report.split(start).skip(1).collect();
        assert_eq!(parts.len(), kinds.len(), "{report}");
        for (part, (_, _, fix, edge)) in parts.into_iter().zip(kinds) {
            assert_has(part, &[if format == "text" { fix } else { edge }]);
        }
    }
}

#[test]
fn a_suspicion_neither_aborts_nor_fails_the_run() {
    let scratch = scratch();
    let run = "inherit run --fail-on-loan --on-deadlock abort --log log ./hangs relock";
    let parts = [
        "suspected hang in hangs",
        "only a suspicion",
        "--rescue-after 5s",
    ];
    assert_has(&scratch.ok(run).stderr, &parts);
    let report = scratch.ok("inherit report log").stdout;
    assert!(
        report.ends_with("no deadlocks; 1 suspected hang\n"),
        "{report}"
    );
}

#[test]
fn the_flag_and_the_variable_take_the_same_times() {
    let scratch = Scratch::new();
    for good in ["200ms", "1.5 S", ".5m", "2min", "1h", "off", ""] {
        let run = format!("inherit run --rescue-after '{good}' printenv INHERIT_RESCUE_AFTER");
        let outcome = scratch.ok(&run);
        assert_eq!((outcome.stdout.trim_end(), &*outcome.stderr), (good, ""));
    }
    let accepted = "use a time from 1ms to 1000h";
    for bad in ["5", "0s", "-1s", "1,5s", "soon"] {
        scratch.fails(
            &format!("inherit run --rescue-after={bad} true"),
            2,
            accepted,
        );
        scratch.fails(
            &format!("INHERIT_RESCUE_AFTER={bad} inherit run true"),
            0,
            accepted,
        );
    }
}

#[test]
fn lend_after_takes_zero_or_a_time() {
    let scratch = Scratch::new();
    for good in ["0", "0s", "200ms", "1.5 S"] {
        let run = format!("inherit run --lend-after '{good}' printenv INHERIT_LEND_AFTER");
        let outcome = scratch.ok(&run);
        assert_eq!((outcome.stdout.trim_end(), &*outcome.stderr), (good, ""));
    }
    for bad in ["5", "off", "-1s", "s"] {
        let accepted = "use 0, or a time from 1ms to 1000h";
        scratch.fails(&format!("inherit run --lend-after={bad} true"), 2, accepted);
        let run = format!("INHERIT_LEND_AFTER={bad} inherit run true");
        scratch.fails(&run, 0, accepted);
    }
}
