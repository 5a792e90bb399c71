//! `inherit run --timeout`.

use crate::session::{Session, eventually, state};
use crate::support::{Scratch, assert_has, place};

#[test]
fn a_timeout_names_the_lock_and_both_lines() {
    let scratch = Scratch::with("stuck.c", &[]);
    let outcome = scratch.run("mkfifo in; inherit run --timeout 1s ./stuck mutex <>in");
    assert_eq!((outcome.code(), &*outcome.stdout), (Some(124), "ready\n"));
    let [takes, asks] = ["takes the ledger", "asks for the ledger"].map(|it| place("stuck.c", it));
    assert_has(
        &outcome.stderr,
        &["timed out after 1s", "ledger", &takes, &asks],
    );
}

#[test]
fn a_timeout_ends_every_descendant_and_nothing_else() {
    let scratch = Scratch::new();
    let script = r#"
        trap '' TERM
        (env -i setsid sh -c 'echo $$ >> pids; exec sleep 101' &)
        sh -c 'echo $$ >> pids; kill -STOP $$' &
        echo $$ >> pids
        exec sleep 100"#;
    std::fs::write(scratch.path("script"), script).unwrap();
    // The command inherits the process that reads its stderr as a child.
    let run = "exec inherit run --timeout 1s sh script 2> >(sleep 1; cat > log; touch read)";
    // The script waits for that reader, since its end kills whatever it has started.
    let whole =
        format!("({run}) || status=$?; until [ -e read ]; do sleep 0.01; done; exit $status");
    assert_eq!(scratch.run(&whole).code(), Some(124));
    let pids = scratch.read("pids");
    assert_eq!(pids.lines().count(), 3);
    for pid in pids.lines() {
        assert_eq!(state(pid), None, "{pid}");
        assert_has(&scratch.read("log"), &[pid]);
    }
}

#[test]
fn a_program_may_tidy_up_and_the_status_is_still_124() {
    let program = "sh -c 'trap \"echo tidy; exit 0\" TERM; sleep 100 & wait'";
    let outcome = Scratch::new().run(&format!("inherit run -q --timeout 1s {program}"));
    assert_eq!((outcome.code(), &*outcome.stdout), (Some(124), "tidy\n"));
    assert_eq!(outcome.stderr, "inherit: timed out after 1s\n");
}

#[test]
fn a_program_that_ends_in_time_keeps_its_status_and_its_orphans_are_reaped() {
    let scratch = Scratch::new();
    let program = "sh -c '(sh -c \"echo \\$\\$ > pid\" &) | cat; echo ready; read _; exit 7'";
    let mut session = Session::start(&scratch, &format!("inherit run --timeout 1h {program}"));
    session.expect("ready");
    assert!(eventually(|| state(scratch.read("pid").trim()).is_none()));
    session.press("\n");
    assert_eq!(session.finish().code(), Some(7));
    assert_eq!(session.screen.trim(), "ready");
}

#[test]
fn a_timeout_needs_a_time() {
    Scratch::new().fails("inherit run --timeout soon true", 2, "use a time");
}
