//! The loans of the Rust crate are reported as the library's own are.

use crate::support::{BARE, Scratch, assert_frame, assert_has};

const SOURCE: &str = "tellers.rs";

/// Checks that `report` names both threads, and the right line for each hold and request.
#[track_caller]
fn assert_describes_the_cycle(report: &str) {
    assert_has(report, &[r#" "teller""#, r#" "audi\ntor""#]);
    for function in ["deposit", "audit"] {
        assert_frame(report, "taken at", SOURCE, &format!("{function} holds"));
        assert_frame(report, "asked for at", SOURCE, &format!("{function} wants"));
    }
}

#[test]
fn a_debug_build() {
    let scratch = Scratch::with(SOURCE, &["-g"]);
    let outcome = scratch.ok("inherit run --stats --log log ./tellers");
    assert_describes_the_cycle(&outcome.stderr);
    let totals = [
        "avoided in tellers",
        "happened 2 times",
        "loans=2 deadlocks=1",
    ];
    assert_has(&outcome.stderr, &totals);
    assert_frame(&outcome.stderr, "#0  tellers::audit", SOURCE, "audit wants");
    assert_eq!(outcome.stdout.matches("borrowed lock").count(), 2);

    let report = scratch.ok("inherit report log").stdout;
    assert_describes_the_cycle(&report);
    assert_has(&report, &["1 distinct deadlock, met 2 times"]);

    scratch.fails(
        "inherit run -q --fail-on-loan ./tellers",
        66,
        "met a deadlock",
    );
    let aborted = scratch.run("inherit run --on-deadlock abort ./tellers || echo $?");
    assert_eq!(aborted.stdout, "134\n");
}

#[test]
fn an_optimised_build_with_no_symbols() {
    let scratch = Scratch::with(SOURCE, &["-O", "-Cstrip=symbols"]);
    assert_describes_the_cycle(&scratch.ok("inherit run ./tellers").stderr);
    assert_describes_the_cycle(&scratch.ok(&format!("{BARE} ./tellers")).stderr);

    let alone = scratch.ok("./tellers");
    assert_describes_the_cycle(&alone.stdout);
    assert_has(&alone.stdout, &[" from thread ", " for writing, asked for"]);
    assert_eq!(alone.stderr, "");
}

#[test]
fn a_plugin() {
    let scratch = Scratch::new();
    scratch.build(SOURCE, "tellers.so", &["--crate-type=cdylib"]);
    scratch.build("open.c", "open", &[]);
    let outcome = scratch.ok("inherit run --stats ./open ./tellers.so");
    assert_describes_the_cycle(&outcome.stderr);
    assert_has(&outcome.stderr, &["loans=2"]);
}
