//! Signals reach the program once, and the command ends as the program does.

use std::os::unix::process::ExitStatusExt;

use inherit_tests::Ending;
use libc::{SIGCONT, SIGHUP, SIGINT, SIGKILL, SIGPIPE, SIGSEGV, SIGSTOP, SIGTERM, SIGUSR1};

use crate::session::{Session, eventually, state};
use crate::support::Scratch;

fn listening(scratch: &Scratch, arguments: &str) -> Session {
    let mut session = Session::start(scratch, &format!("inherit run ./signals {arguments}"));
    session.expect("ready");
    session
}

#[test]
fn signals_are_forwarded() {
    let scratch = Scratch::with("signals.c", &[]);
    let mut session = listening(&scratch, "");
    for signal in [SIGINT, SIGHUP, SIGUSR1, libc::SIGRTMIN(), SIGTERM] {
        session.signal(signal);
        session.expect(&format!("signal {signal}\r"));
    }
    assert!(session.finish().success());
}

#[test]
fn a_terminal_signal_is_not_doubled() {
    let scratch = Scratch::with("signals.c", &[]);
    let mut session = listening(&scratch, "");
    // Stopped, the command cannot send a copy early enough to merge with the first.
    session.signal(SIGSTOP);
    assert!(eventually(|| state(session.pid()) == Some('T')));
    session.press("\x03");
    session.expect("signal 2\r");
    session.signal(SIGCONT);
    session.signal(SIGTERM);
    assert!(session.finish().success());
    assert_eq!(session.screen.matches("signal 2\r").count(), 1);
}

#[test]
fn a_terminal_signal_reaches_a_program_in_another_group() {
    let scratch = Scratch::with("signals.c", &[]);
    let mut session = listening(&scratch, "leave");
    session.press("\x03");
    session.expect("signal 2\r");
}

#[test]
fn killing_the_command_kills_the_program() {
    let scratch = Scratch::new();
    let program = "sh -c 'trap \"\" HUP; echo $$ > pid; echo ready; exec sleep 100'";
    let mut session = Session::start(&scratch, &format!("inherit run {program}"));
    session.expect("ready");
    session.signal(SIGKILL);
    let pid = scratch.read("pid");
    assert!(eventually(|| matches!(state(pid.trim()), None | Some('Z'))));
}

#[test]
fn a_report_stuck_behind_a_full_pipe_can_be_interrupted() {
    let scratch = Scratch::crossed();
    let fill = "mkfifo pipe; exec 3<>pipe; dd if=/dev/zero of=pipe oflag=nonblock";
    let command = format!("sh -c '{fill}; exec inherit run ./crossed </dev/null 2>&3'");
    let mut session = Session::start(&scratch, &command);
    session.expect("2 entries");
    assert!(eventually(|| {
        session.signal(SIGTERM);
        state(session.pid()) == Some('Z')
    }));
    assert_eq!(session.finish().signal(), Some(SIGTERM));
}

#[test]
fn death_by_signal_is_passed_on() {
    let scratch = Scratch::new();
    for signal in [SIGTERM, SIGKILL, SIGSEGV, SIGPIPE] {
        let outcome = scratch.run(&format!("exec inherit run sh -c 'kill -{signal} $$'"));
        let Ending::Exited(status) = outcome.ending else {
            panic!("{outcome:?}");
        };
        assert_eq!(status.signal(), Some(signal));
        assert_eq!(outcome.stderr, "");
    }
}

#[test]
fn ignored_and_blocked_signals_are_inherited_as_they_were() {
    let scratch = Scratch::new();
    let show = "env --list-signal-handling true";
    let unusual = "env --ignore-signal=HUP,PIPE,CHLD --block-signal=USR1";
    for (start, signals) in [("env", 0), (unusual, 4)] {
        let direct = scratch.ok(&format!("{start} {show}")).stderr;
        assert_eq!(direct.lines().count(), signals, "{direct}");
        let wrapped = scratch.ok(&format!("{start} inherit run {show}"));
        assert_eq!(wrapped.stderr, direct);
    }
}
