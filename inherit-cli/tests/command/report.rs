//! `inherit report`.

use crate::support::{Scratch, assert_frame, assert_has};

/// With `log`, from a run that met one cycle three times.
fn logged() -> Scratch {
    let scratch = Scratch::crossed();
    scratch.ok("inherit run --quiet --log log ./crossed 3");
    scratch
}

#[test]
fn logs_are_grouped_and_counted() {
    let scratch = logged();
    let outcome = scratch.ok("inherit run -q --log more ./crossed 4; inherit report log - < more");
    assert_has(&outcome.stdout, &["7 times"]);
    assert_frame(&outcome.stdout, "audit", "crossed.c", "audit wants");
    assert_eq!(outcome.stdout.matches("deadlock of 2 threads").count(), 1);
    assert_eq!(outcome.stderr, "");
}

#[test]
fn each_format_goes_to_stdout_or_a_file() {
    let scratch = logged();
    for (format, mark) in [
        ("text", "holds"),
        ("json", "\"version\": 1"),
        ("dot", "digraph"),
        ("html", "<svg"),
    ] {
        let report = format!("inherit report log --format {format}");
        let printed = scratch.ok(&report).stdout;
        assert_has(&printed, &[mark, "ledger_lock"]);
        assert_eq!(scratch.ok(&format!("{report} --output out")).stdout, "");
        assert_eq!(scratch.read("out"), printed);
    }
}

#[test]
fn a_log_that_went_through_an_editor_or_a_crash_reads_the_same() {
    let scratch = logged();
    let mangle = r"printf '\xef\xbb\xbf'; sed 's/$/\r\n/' log; head -c 50 log";
    let outcome = scratch.ok(&format!("({mangle}) | inherit report -"));
    assert_eq!(outcome.stdout, scratch.ok("inherit report log").stdout);
    assert_has(&outcome.stderr, &["warning: standard input: "]);
}

#[test]
fn the_log_of_a_healthy_run_reads_as_no_deadlocks() {
    let outcome = Scratch::new().ok("inherit run --log log true; inherit report log");
    assert_has(&outcome.stdout.to_lowercase(), &["no deadlock"]);
}

#[test]
fn errors_name_the_file_and_harm_no_other() {
    let scratch = logged();
    let log = scratch.read("log");
    scratch.fails("inherit report absent", 1, "cannot read absent");
    scratch.fails("inherit report tmp", 1, "inherit: tmp: ");
    scratch.ok("(head -1 log; echo nonsense; cat log) > bad");
    scratch.fails("inherit report bad --output log", 1, "bad: line 2");
    scratch.fails("inherit report log --output ./log", 1, "one of the logs");
    scratch.fails(
        "inherit report log --output absent/x",
        1,
        "cannot write absent/x",
    );
    scratch.fails("inherit report log > /dev/full", 1, "No space left");
    assert_eq!(scratch.read("log"), log);
}

#[test]
fn a_changed_binary_gets_a_warning_and_no_wrong_lines() {
    let outcome = logged().ok("cp /bin/sh crossed; inherit report log");
    assert_has(&outcome.stderr, &["warning: ", "crossed", "changed"]);
    assert_has(&outcome.stdout, &["crossed+0x"]);
}

#[test]
fn a_closed_pipe_is_no_error() {
    let scratch = logged();
    scratch.ok("mkfifo pipe");
    for command in ["report log", "report log -f html", "man", "completions zsh"] {
        // Descriptor 3, the pipe's only reader, is closed before the command starts.
        let outcome = scratch.ok(&format!("inherit {command} 3<>pipe >pipe 3<&-"));
        assert_eq!(outcome.stderr, "");
    }
}
