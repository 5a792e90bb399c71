//! Programs that leave the scheduler's control, take their time, or do not repeat themselves.

use crate::subject::{Subject, claims_complete};
use crate::support::assert_has;

fn awkward() -> Subject {
    Subject::new("awkward.c")
}

/// The search must end, name the thread and what it does, and not call itself complete.
#[track_caller]
fn assert_stray(mode: &str, doing: &str) {
    let script = format!("inherit explore --runs 20 --patience 200ms -- ./program {mode}");
    let report = awkward().run(&script).stdout;
    assert_has(&report, &["thread 1", doing]);
    assert!(!claims_complete(&report), "{report}");
}

#[test]
fn a_spinning_thread_is_named() {
    assert_stray("spin", "spun");
}

#[test]
fn a_thread_blocked_on_a_pipe_is_named() {
    assert_stray("pipe", "blocked in read");
}

#[test]
fn a_loop_that_yields_ends() {
    let report = awkward().passes("", "./program yield");
    assert!(!report.contains("spun"), "{report}");
}

#[test]
fn an_hour_passes_on_the_clock_but_not_for_the_search() {
    let report = awkward().passes("", "./program hour");
    assert!(claims_complete(&report), "{report}");
}

#[test]
fn output_is_compared_only_on_request() {
    let subject = awkward();
    subject.passes("", "./program names");
    subject.passes("--compare-output", "./program same");
    subject.finds("--compare-output", "./program names", "output differs");
    subject.replays("./program names", "output differs");
}

#[test]
fn a_program_that_does_not_repeat_itself_is_not_cleared() {
    let report = awkward().passes("", "./program remember");
    assert_has(&report, &["does not always do the same"]);
    assert!(!claims_complete(&report), "{report}");
}

#[test]
fn each_run_reads_the_input_anew() {
    let subject = awkward();
    subject.ok("printf x > input");
    subject.passes("--input input", "./program input");
    subject.finds("", "./program input", "failed assertion");
}

#[test]
fn a_wrapper_script_that_execs_is_followed() {
    let subject = Subject::new("inversion.c");
    subject.ok(r#"printf '#!/bin/sh\nexec ./program "$@"\n' > wrapper; chmod +x wrapper"#);
    subject.finds("", "./wrapper", "deadlock");
    subject.replays("./wrapper", "deadlock");
    subject.passes("", "./wrapper repaired");
    subject.finds("", "env NAME=value ./program", "deadlock");
}

#[test]
fn a_wrapper_script_that_forks_is_not_cleared() {
    let subject = Subject::new("inversion.c");
    let outcome = subject.run("inherit explore --runs 20 -- sh -c './program repaired; true'");
    assert!(matches!(outcome.code(), Some(0 | 2)), "{outcome:?}");
    assert!(!claims_complete(&outcome.stdout), "{outcome:?}");
    assert_has(&(outcome.stdout + &outcome.stderr), &["process"]);
}
