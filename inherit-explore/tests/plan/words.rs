//! What is printed.

use inherit_explore::Op::{Exit, Lock, Signal, Unlock, Wait, Wake, Yield};
use inherit_explore::plan::{describe_coverage, describe_flaw, flaw_name, list_steps};
use inherit_explore::search::{Coverage, Flaw, Settings};
use inherit_explore::{Ending, Halt, Outcome, Threads};

use crate::runs::{run, scene};

#[test]
fn a_deadlock_names_owners_and_lost_signals() {
    let steps = [
        (0, Lock, 8),
        (0, Unlock, 8),
        (1, Lock, 8),
        (1, Signal, 16),
        (1, Exit, 1),
        (2, Wait, 16),
    ];
    let run = run(
        &steps,
        &[(0, Lock, 8), (2, Wake, 16)],
        Ending::Halted(Halt::Deadlock),
    );
    let expected = [
        "No thread can go on:",
        "  thread 0 waits to lock mutex 1",
        "    held by thread 1, which has exited, since step 3",
        "  thread 2 waits for a signal on condition 1",
        "    the last signal, by thread 1 in step 4, came before this wait",
    ];
    assert_eq!(describe_flaw(&Flaw::Deadlock, &scene(&run), true), expected);
}

#[test]
fn a_long_plan_keeps_its_preemptions_and_loans() {
    let mut deeds = vec![(0, Yield, 0); 5000];
    (deeds[0], deeds[3000]) = ((0, Lock, 8), (1, Lock, 8));
    let mut run = run(&deeds, &[], Ending::Exited(1));
    run.steps[2000].free = Threads::NONE;
    run.steps[3000].outcome = Outcome::Borrowed;
    let lines = list_steps(&scene(&run), 5000, None);
    assert!(lines.len() < 60);
    for parts in [
        ["2001", "[preempts]"],
        ["3001", "[borrowed from thread 0]"],
        ["5000", "yield"],
        ["...", "(1990 steps left out)"],
    ] {
        assert!(
            lines
                .iter()
                .any(|line| parts.iter().all(|part| line.contains(part))),
            "{parts:?}: {lines:#?}"
        );
    }
}

#[test]
fn the_programs_text_stays_text() {
    let flaw = Flaw::Crash {
        signal: libc::SIGABRT,
    };
    let mut run = run(&[], &[], Ending::Signalled(libc::SIGABRT));
    run.stderr = b"\x1b[2J\xff\rno flaw found\n".to_vec();
    assert_eq!(flaw_name(&flaw, &run), "crash");
    let lines = describe_flaw(&flaw, &scene(&run), true);
    assert_eq!(
        lines.last().unwrap(),
        "  | \\x1b[2J\u{fffd}\\rno flaw found"
    );
    run.stderr
        .extend(b"a: a.c:3: main: Assertion `x' failed.\n");
    assert_eq!(flaw_name(&flaw, &run), "failed assertion");
}

#[test]
fn only_a_complete_search_is_called_complete() {
    for (complete, bound, words) in [
        (true, Some(2), "complete"),
        (false, Some(2), "within 2 preemptions"),
        (false, None, "partial"),
    ] {
        let coverage = Coverage {
            complete,
            bound,
            ..Coverage::default()
        };
        let (reach, details) = describe_coverage(&coverage, &Settings::default());
        assert!(reach.contains(words), "{reach}");
        assert_eq!((reach + &details.concat()).contains("complete"), complete);
    }
}
