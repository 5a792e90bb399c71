//! `inherit explore` and `inherit replay` as commands: their files, statuses, signals and words.

use crate::support::{Scratch, assert_has};

/// Two threads take two mutexes in opposite orders. It is C++, to put a library before each call.
const CROSSING: &str = r#"#include <cstdio>
#include <mutex>
#include <thread>
std::mutex left, right;
void both(std::mutex &first, std::mutex &second) {
    std::lock_guard<std::mutex> outer(first);
    std::lock_guard<std::mutex> inner(second);
}
int main() {
    std::fputs("starting\033[2J\n", stderr);
    std::thread other([] { both(right, left); });
    both(left, right);
    other.join();
}
"#;

const BUILD: &str = "c++ -g -pthread -o crossing crossing.cpp";

/// With the program, and its plan in `bug.plan`. Also gives the verdict.
fn explored() -> (Scratch, String) {
    let scratch = Scratch::new();
    std::fs::write(scratch.path("crossing.cpp"), CROSSING).unwrap();
    let script = format!("{BUILD}; inherit explore --plan bug.plan -- ./crossing");
    let verdict = verdict(&scratch, &script, 1, "deadlock");
    (scratch, verdict)
}

#[track_caller]
fn verdict(scratch: &Scratch, script: &str, status: i32, start: &str) -> String {
    let outcome = scratch.run(script);
    assert_eq!(
        (outcome.code(), &*outcome.stderr),
        (Some(status), ""),
        "{outcome:?}"
    );
    assert!(outcome.stdout.starts_with(start), "{outcome:?}");
    outcome.stdout
}

#[test]
fn a_plan_has_the_users_names_and_lines_also_behind_a_wrapper() {
    let (scratch, found) = explored();
    let parts = [
        "[preempts thread",
        "thread 0 waits to lock right at crossing.cpp:7 in both(",
        "held by thread 1 since step",
    ];
    assert_has(&found, &parts);
    assert_has(&found, &["inherit replay bug.plan -- ./crossing"]);
    assert!(!scratch.read("bug.plan").contains("0x"));
    let unsaved = verdict(
        &scratch,
        "inherit explore env A=1 ./crossing",
        1,
        "deadlock",
    );
    assert_has(&unsaved, &parts);
    assert_has(&unsaved, &["--plan FILE"]);
    let replayed = verdict(
        &scratch,
        "inherit replay bug.plan ./crossing",
        1,
        "deadlock",
    );
    assert_has(&replayed, &parts);
    assert_has(&replayed, &[r"| starting\x1b[2J"]);
}

#[test]
fn a_replay_minds_objects_but_not_lines_or_symbols() {
    let (scratch, _) = explored();
    let replay = "inherit replay bug.plan -- ./crossing";
    let moved = format!("sed -i '1i // A new line.' crossing.cpp; {BUILD}; {replay}");
    assert_has(
        &verdict(&scratch, &moved, 1, "deadlock"),
        &["crossing.cpp:8"],
    );
    assert_has(
        &verdict(
            &scratch,
            &format!("strip crossing; {replay}"),
            1,
            "deadlock",
        ),
        &["mutex 2"],
    );
    let repaired =
        format!("sed -i 's/(right, left)/(left, right)/' crossing.cpp; {BUILD}; {replay}");
    let left = verdict(&scratch, &repaired, 2, "the program left the plan at step");
    assert_has(&left, &["different object: lock left"]);
    let ended = verdict(
        &scratch,
        "inherit replay bug.plan true",
        2,
        "the program left the plan at step 1",
    );
    assert_has(&ended, &["quit"]);
}

#[test]
fn stop_leaves_the_process_until_we_are_told_to_end() {
    let (scratch, _) = explored();
    let script = "inherit replay bug.plan --stop -- ./crossing > out & \
                  until grep -qs 'gdb -p' out; do sleep 0.01; done; \
                  process=$(sed -n 's/.*gdb -p //p' out); grep State /proc/$process/status; \
                  kill $!; wait $! || echo status $?; \
                  test ! -e /proc/$process";
    assert_eq!(scratch.ok(script).stdout, "State:\tT (stopped)\nstatus 1\n");
}

#[test]
fn an_interrupted_search_gives_its_verdict() {
    let scratch = Scratch::new();
    let source = "#include <pthread.h>\n#include <stdio.h>\npthread_mutex_t m;\n\
        void *work(void *p) { for (int i = 0; i < 50; i++) { pthread_mutex_lock(&m); pthread_mutex_unlock(&m); } return p; }\n\
        int main(void) { pthread_t t; fputs(\"run\\n\", fopen(\"runs\", \"a\"));\n\
        pthread_create(&t, 0, work, 0); work(0); return pthread_join(t, 0); }";
    std::fs::write(scratch.path("long.c"), source).unwrap();
    let script = "cc -pthread -o long long.c; inherit explore --time 1h -- ./long & \
                  until [ -s runs ]; do sleep 0.01; done; kill -INT $!; wait $!";
    assert_has(
        &verdict(&scratch, script, 0, "no flaw found"),
        &["was interrupted"],
    );
}

#[test]
fn a_plans_path_is_checked_first_and_kept_if_nothing_is_found() {
    let scratch = Scratch::new();
    scratch.ok("echo precious > old.plan");
    for path in [
        "absent/a.plan",
        "tmp",
        "old.plan/a",
        "old.plan --input old.plan",
    ] {
        scratch.fails(
            &format!("inherit explore --plan {path} -- touch ran"),
            2,
            "cannot save a plan in",
        );
    }
    for path in ["old.plan", "new.plan"] {
        verdict(
            &scratch,
            &format!("inherit explore --plan {path} true"),
            0,
            "no flaw found",
        );
    }
    assert_eq!(
        scratch.ok("ls -A; cat old.plan").stdout,
        "cache\nold.plan\ntmp\nprecious\n"
    );
    verdict(
        &scratch,
        "inherit explore --plan old.plan false",
        1,
        "exit status 1",
    );
    verdict(&scratch, "inherit replay old.plan true", 0, "no flaw found");
}

#[test]
fn what_cannot_run_has_status_2() {
    let scratch = Scratch::with("crossed.c", &["-static"]);
    for (arguments, message) in [
        ("explore ./crossed", "./crossed is statically linked"),
        ("explore ./absent", "./absent: cannot start"),
        ("explore --input absent.txt true", "absent.txt"),
        ("explore --time 0 true", "use a time"),
        ("replay absent.plan true", "cannot read absent.plan"),
        ("replay crossed true", "crossed: line 1:"),
    ] {
        scratch.fails(&format!("inherit {arguments}"), 2, message);
    }
    let blocked = "mkfifo pipe; inherit explore --patience 100ms cat pipe";
    assert_has(
        &verdict(&scratch, blocked, 2, "could not explore"),
        &["thread 0 blocked"],
    );
}
