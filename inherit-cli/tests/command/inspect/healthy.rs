//! A program that works is neither accused nor harmed.

use super::*;

/// Ends the program's input, and checks that it has noticed nothing.
fn finish(mut target: Target) {
    drop(target.child.stdin.take());
    assert!(
        eventually(|| crate::session::state(target.pid()) == Some('Z')),
        "it hangs"
    );
    let stat = fs::read_to_string(format!("/proc/{}/stat", target.pid())).unwrap();
    assert_eq!(stat.split_whitespace().last(), Some("0"), "its exit status");
}

#[test]
fn a_busy_program_that_forks_and_starts_threads_is_not_accused_and_notices_nothing() {
    let scratch = Scratch::with("healthy.c", &[]);
    for start in [String::new(), under_library()] {
        let target = Target::start(&scratch, &format!("{start} ./healthy"));
        let texts: Vec<_> = (0..8).map(|_| target.explain(0, "nothing is")).collect();
        assert!(
            texts.iter().any(|text| text.contains("compute at")),
            "{texts:?}"
        );
        finish(target);
    }
}

#[test]
fn a_wait_that_can_still_end_is_not_a_deadlock() {
    let scratch = Scratch::with("patient.c", &[]);
    for (way, verdict) in [
        ("until_alarm", "suspected hang"),
        ("until_timer", "suspected hang"),
        ("shared_semaphore", "suspected hang"),
        ("splicing", "nothing is stuck"),
        ("vmsplice_reads", "nothing is stuck"),
        ("until_reader_leaves", "nothing is stuck"),
        ("writer_without_main", "nothing is stuck"),
    ] {
        Target::start(&scratch, &format!("./patient {way}")).explain(0, verdict);
    }
}

#[test]
fn a_long_read_that_never_sleeps_is_not_cut_short() {
    let scratch = Scratch::with("patient.c", &[]);
    let target = Target::start(&scratch, "./patient long_reads");
    for _ in 0..4 {
        target.explain(0, "nothing is stuck");
    }
    finish(target);
}

#[test]
fn the_target_goes_on_if_the_command_is_killed_at_any_moment() {
    let scratch = Scratch::with("healthy.c", &[]);
    let target = Target::start(&scratch, "./healthy");
    let is_traced = |task: fs::DirEntry| {
        fs::read_to_string(task.path().join("status"))
            .is_ok_and(|status| !status.contains("TracerPid:\t0\n"))
    };
    let mut killed_as_tracer = 0;
    let done = eventually(|| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_inherit"));
        let mut inspector = command
            .args(["inspect", &target.pid().to_string()])
            .stdout(Stdio::null())
            .spawn()
            .unwrap();
        while inspector.try_wait().unwrap().is_none() {
            if fs::read_dir(format!("/proc/{}/task", target.pid()))
                .unwrap()
                .flatten()
                .take(2)
                .any(is_traced)
            {
                inspector.kill().unwrap();
                killed_as_tracer += 1;
                inspector.wait().unwrap();
            }
        }
        killed_as_tracer >= 3
    });
    assert!(
        done,
        "it was killed only {killed_as_tracer} times while it traced"
    );
    finish(target);
}

#[test]
fn a_process_that_exits_or_runs_another_program_while_it_is_read_is_not_stuck() {
    let scratch = Scratch::new();
    for script in ["exit", "exec sleep 60", "sleep 60 & exit"] {
        let mut target = Target::start(
            &scratch,
            &format!("sh -c 'echo ready; read line; {script}'"),
        );
        let mut command = Command::new(env!("CARGO_BIN_EXE_inherit"));
        let inspector = command
            .args(["inspect", &target.pid().to_string()])
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        // It has the target's memory open from its first look on.
        let has_looked = || {
            let files = fs::read_dir(format!("/proc/{}/fd", inspector.id()))
                .into_iter()
                .flatten()
                .flatten();
            files
                .filter_map(|file| fs::read_link(file.path()).ok())
                .any(|file| file.ends_with("mem"))
        };
        assert!(eventually(
            || has_looked() || crate::session::state(inspector.id()) == Some('Z')
        ));
        drop(target.child.stdin.take());
        let output = inspector.wait_with_output().unwrap();
        let text = String::from_utf8(output.stdout).unwrap();
        assert!(
            output.status.success() && text.starts_with("inherit: nothing is stuck"),
            "{text}"
        );
    }
}
