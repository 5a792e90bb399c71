//! The markers work however a program is built, and are silent in a plain run.

use crate::subject::Subject;

#[test]
fn markers_reach_the_scheduler_from_every_kind_of_executable() {
    for flags in [
        ["-O2", "-fpie", "-pie"],
        ["-O0", "-fno-pie", "-no-pie"],
        ["-O2", "-fno-pie", "-no-pie"],
        ["-O2", "-flto", "-fvisibility=hidden"],
    ] {
        let subject = Subject::with_flags("hyman.c", &flags);
        subject.finds("", "./program", "violation of mutual exclusion");
        let plain = subject.ok("./program repaired");
        assert_eq!(plain.stdout + &plain.stderr, "", "{flags:?}");
    }
}

#[test]
fn a_static_program_runs_with_markers_but_cannot_be_explored() {
    let subject = Subject::with_flags("hyman.c", &["-static"]);
    subject.ok("./program repaired");
    subject.fails("inherit explore -- ./program repaired", 2, "linked");
}
