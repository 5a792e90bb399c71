//! `inherit run`: what passes through it, and its flags.

use std::fs;

use crate::session::Session;
use crate::support::{Scratch, assert_has, place};

#[test]
fn a_healthy_run_prints_and_leaves_nothing() {
    let scratch = Scratch::crossed();
    let outcome = scratch.ok("inherit run --fail-on-loan -- ./crossed 0");
    assert_eq!((&*outcome.stdout, &*outcome.stderr), ("0 entries\n", ""));
    assert_eq!(fs::read_dir(scratch.path("tmp")).unwrap().count(), 0);
}

#[test]
fn arguments_stdin_and_the_exit_code_pass_through() {
    let scratch = Scratch::new();
    assert_eq!(scratch.ok("echo hi | inherit run cat").stdout, "hi\n");
    let outcome = scratch.ok(r"inherit run printf '[%s]' --quiet 'a b' '' -- $'\xff'");
    assert_eq!(outcome.stdout, "[--quiet][a b][][--][\u{fffd}]");
    assert_eq!(scratch.run("inherit run sh -c 'exit 42'").code(), Some(42));
}

#[test]
fn the_reader_sees_the_program_close_its_stdout() {
    let program = "sh -c 'exec >&-; read -r word < gate'";
    let script = format!("mkfifo gate; inherit run {program} | (cat; echo go > gate)");
    Scratch::new().ok(&script);
}

#[test]
fn a_program_that_cannot_start_gives_126_or_127() {
    let scratch = Scratch::new();
    scratch.fails("inherit run ./absent", 127, "cannot run ./absent: No such");
    scratch.fails("touch text; inherit run ./text", 126, "Permission denied");
    scratch.fails("inherit run ./tmp", 126, "cannot run ./tmp");
    scratch.fails("inherit run", 2, "<PROGRAM>");
    scratch.fails("inherit run --on-deadlock x true", 2, "lend, abort, wait");
}

#[test]
fn an_existing_preload_is_kept_and_ours_is_added_once() {
    let script = "LD_PRELOAD=libm.so.6 inherit run inherit run printenv LD_PRELOAD";
    let list = Scratch::new().ok(script).stdout;
    assert!(list.starts_with("libm.so.6:/"), "{list}");
    assert_eq!(list.matches("/libinherit-").count(), 1, "{list}");
}

#[test]
fn a_cycle_is_reported_once_for_all_children_and_counted() {
    let scratch = Scratch::crossed();
    let outcome = scratch.ok("inherit run sh -c './crossed 3; cd /; \"$OLDPWD/crossed\" 2'");
    assert_eq!(outcome.stdout, "6 entries\n4 entries\n");
    let call = place("crossed.c", "post calls");
    assert_eq!(outcome.stderr.matches(&call).count(), 1, "{outcome:?}");
    assert_has(&outcome.stderr, &["that deadlock happened 5 times"]);
}

#[test]
fn a_child_that_outlives_the_command_prints_its_own_report() {
    let program = "sh -c '(read -r word < gate; ./crossed) &'";
    let script = format!("mkfifo gate; (inherit run {program}; echo go > gate) 2>&1 | cat");
    let output = Scratch::crossed().ok(&script).stdout;
    assert_has(&output, &["inherit: deadlock", "poster", "2 entries"]);
}

#[test]
fn reports_appear_while_the_program_runs_and_in_colour_only_on_a_terminal() {
    let scratch = Scratch::crossed();
    for (setting, coloured) in [("", true), ("NO_COLOR=1", false), ("TERM=dumb", false)] {
        let command = format!("{setting} inherit run --log log ./crossed");
        let mut session = Session::start(&scratch, &command);
        session.expect(&place("crossed.c", "audit wants"));
        session.press("\x04");
        assert!(session.finish().success());
        assert_eq!(session.screen.contains('\x1b'), coloured, "{setting}");

        let mut session = Session::start(&scratch, &format!("{setting} inherit report log"));
        assert!(session.finish().success());
        assert_eq!(session.screen.contains('\x1b'), coloured, "{setting}");
    }
    let outcome = scratch.ok("inherit run ./crossed; inherit report log");
    assert!(!(outcome.stdout + &outcome.stderr).contains('\x1b'));
}

#[test]
fn a_closed_or_full_stderr_does_no_harm() {
    let outcome =
        Scratch::crossed().ok("inherit run ./crossed 2>&-; inherit run ./crossed 2>/dev/full");
    assert_eq!(outcome.stdout, "2 entries\n2 entries\n");
}

#[test]
fn fail_on_loan_fails_a_run_that_would_have_passed() {
    let scratch = Scratch::crossed();
    let run = "inherit run --quiet --fail-on-loan";
    scratch.fails(
        &format!("{run} sh -c './crossed; true'"),
        66,
        "--fail-on-loan",
    );
    scratch.fails(&format!("{run} sh -c './crossed; exit 3'"), 3, "");
}

#[test]
fn quiet_silences_reports_and_stats_adds_a_line() {
    let scratch = Scratch::crossed();
    let quiet =
        scratch.ok("inherit run --quiet ./crossed 2; INHERIT_QUIET=yes inherit run ./crossed");
    assert_eq!(quiet.stderr, "");
    let stats = scratch.ok("inherit run --quiet --stats ./crossed 3").stderr;
    assert_eq!(stats.lines().count(), 1, "{stats}");
    assert_has(&stats, &["inherit: stats ", " loans=3 "]);
}

#[test]
fn abort_ends_the_program_after_the_report() {
    let script = "inherit run --on-deadlock abort ./crossed || exit";
    Scratch::crossed().fails(
        script,
        128 + libc::SIGABRT,
        &place("crossed.c", "post wants"),
    );
}

#[test]
fn wait_leaves_the_program_blocked_after_the_report() {
    let scratch = Scratch::crossed();
    let mut session = Session::start(&scratch, "inherit run --on-deadlock wait ./crossed");
    session.expect(&place("crossed.c", "post wants"));
    session.signal(libc::SIGTERM);
    assert!(!session.finish().success());
    assert!(!session.screen.contains("2 entries"));
    assert_has(&session.screen, &["debugger"]);
}

#[test]
fn the_log_stays_where_it_was_named() {
    let scratch = Scratch::crossed();
    let pid = scratch.ok("inherit run --log 'log-%p' sh -c 'echo $$; cd tmp; exec ../crossed >&2'");
    let log = scratch.read(&format!("log-{}", pid.stdout.trim()));
    assert_has(&log, &[r#""event":"deadlock""#]);
    for log in ["absent/log", "absent/%p", "tmp"] {
        scratch.fails(
            &format!("inherit run --log {log} true"),
            125,
            "cannot log to",
        );
    }
}
