//! The hangs that `inherit run` sees from outside, and what it says when it is interrupted.

use std::os::unix::process::ExitStatusExt;
use std::thread;
use std::time::Duration;

use libc::{SIGINT, SIGTERM};

use crate::session::Session;
use crate::support::{Scratch, assert_has, place};

#[test]
fn a_cycle_of_file_locks_is_reported_and_fails_the_run() {
    let scratch = Scratch::with("stuck.c", &[]);
    let mut session = Session::start(&scratch, "inherit run --fail-on-loan ./stuck files");
    session.expect(&place("stuck.c", "asks for the other file"));
    session.press("\n");
    assert_eq!(session.finish().code(), Some(66));
    assert_has(&session.screen, &["deadlock", "left", "right"]);
}

#[test]
fn a_standstill_of_an_orphan_is_reported_once_and_fails_nothing() {
    let scratch = Scratch::with("stuck.c", &[]);
    // The shell sleeps for longer than it takes to repeat a report.
    let program = "sh -c '(./stuck standstill & echo $! > pid); read _; sleep 1; kill $(cat pid)'";
    let mut session = Session::start(&scratch, &format!("inherit run --fail-on-loan {program}"));
    session.expect(&place("stuck.c", "awaits work"));
    session.press("\n");
    assert!(session.finish().success(), "{}", session.screen);
    assert_eq!(
        session.screen.matches("inherit: ").count(),
        1,
        "{}",
        session.screen
    );
}

#[test]
fn idle_programs_stay_silent_also_when_they_are_ended() {
    let scratch = Scratch::with("stuck.c", &[]);
    let end_later = "timeout --foreground --preserve-status 5.5 inherit run";
    let outcome = scratch.ok(&format!(
        "mkfifo in; for program in './stuck pool' './stuck signal'; do \
           ({end_later} $program <>in >/dev/null || echo $?) & \
         done; inherit run sh -c 'sleep 5.5 | cat | cat'; wait"
    ));
    assert_eq!((&*outcome.stdout, &*outcome.stderr), ("143\n143\n", ""));
}

/// Nothing shows when the watcher has seen a wait, so a busy machine gets further tries.
fn explains_before_it_dies_of(signal: i32, interrupt: impl Fn(&mut Session)) {
    let scratch = Scratch::with("stuck.c", &[]);
    let screens = [3, 8, 20].into_iter().map(|seconds| {
        let mut session = Session::start(&scratch, "inherit run ./stuck mutex");
        session.expect("ready");
        thread::sleep(Duration::from_secs(seconds));
        interrupt(&mut session);
        assert_eq!(session.finish().signal(), Some(signal));
        session.screen.clone()
    });
    let screen = { screens }.find(|screen| screen.contains("inherit:"));
    let [takes, asks] = ["takes the ledger", "asks for the ledger"].map(|it| place("stuck.c", it));
    assert_has(&screen.unwrap_or_default(), &["interrupted", &takes, &asks]);
}

#[test]
fn ctrl_c_explains_a_long_wait_for_a_lock() {
    explains_before_it_dies_of(SIGINT, |session| session.press("\x03"));
}

#[test]
fn sigterm_explains_a_long_wait_for_a_lock() {
    explains_before_it_dies_of(SIGTERM, |session| session.signal(SIGTERM));
}
