//! The verdict comes first, and says no more than is known.

use super::*;
use crate::support::{assert_frame, assert_has};

fn stuck() -> Scratch {
    Scratch::with("verdicts.c", &[])
}

#[test]
fn each_way_of_hanging_has_its_verdict() {
    let scratch = stuck();
    let across = "deadlock: a proven cycle of 2 threads, across processes";
    let ways = [
        (
            "cycle",
            1,
            "deadlock: a proven cycle of 2 threads",
            "the same order",
        ),
        (
            "cycle_without_main",
            1,
            "deadlock: a proven cycle of 2 threads",
            "the mutex left",
        ),
        (
            "relock",
            1,
            "deadlock: a thread waits for itself",
            "--rescue-after",
        ),
        (
            "semaphore",
            0,
            "suspected hang: a thread seems to wait for itself",
            "may yet unlock",
        ),
        (
            "exited",
            1,
            "deadlock: the holder of a lock is gone",
            "has exited",
        ),
        (
            "forked",
            1,
            "deadlock: the holder of a lock is gone",
            "did not survive the fork",
        ),
        (
            "standstill",
            0,
            "standstill",
            "before its holder waits on the semaphore answer",
        ),
        (
            "in_malloc",
            0,
            "suspected hang: a thread seems to wait for itself",
            "malloc's lock",
        ),
        ("shared_mutexes", 1, across, "of process"),
        ("file_locks", 1, across, "/parts"),
        ("full_pipe", 1, across, "the full pipe"),
        (
            "own_pipe",
            1,
            "deadlock: a thread waits for itself",
            "writing end",
        ),
        (
            "self_pipe",
            0,
            "suspected hang",
            "a signal handler may yet write",
        ),
    ];
    std::thread::scope(|threads| {
        for start in [String::new(), under_library()] {
            let scratch = &scratch;
            threads.spawn(move || {
                for (way, status, verdict, part) in ways {
                    let folder = format!("{way}{}", start.len());
                    fs::create_dir(scratch.path(&folder)).unwrap();
                    let command = format!("env -C {folder} {start} ../verdicts {way}");
                    assert_has(
                        &Target::start(scratch, &command).explain(status, verdict),
                        &[part],
                    );
                }
            });
        }
    });
}

#[test]
fn a_reader_is_a_guess_without_the_library_and_known_with_it() {
    let scratch = stuck();
    let bare =
        Target::start(&scratch, "./verdicts reader").explain(0, "suspected hang: a probable cycle");
    assert_has(&bare, &["read-write lock table", "probably held by"]);
    let command = format!("{} ./verdicts reader", under_library());
    let known = Target::start(&scratch, &command).explain(1, "deadlock: a proven cycle");
    assert_has(&known, &["holds table for reading, taken at"]);
}

#[test]
fn the_only_thread_is_taken_for_the_holder() {
    let scratch = stuck();
    let text = Target::start(&scratch, "./verdicts upgrade")
        .explain(0, "suspected hang: a thread seems to wait for itself");
    assert_has(&text, &["read-write lock table", "has no other thread"]);
}

#[test]
fn a_signal_handler_is_marked_and_gets_its_own_advice() {
    let scratch = stuck();
    let text = Target::start(&scratch, "./verdicts in_malloc").explain(0, "suspected hang");
    assert_frame(&text, "(signal handler)", "verdicts.c", "handler allocates");
    assert!(
        text.contains("set a flag") && !text.contains("recursive"),
        "{text}"
    );
}

#[test]
fn three_hundred_workers_take_a_few_lines() {
    let scratch = stuck();
    let target = Target::start(&scratch, "./verdicts crowd");
    let text = target.explain(1, "deadlock");
    assert_has(
        &text,
        &["300 threads \"worker\"", "each waits for the mutex left"],
    );
    assert!(text.lines().count() < 70, "{text}");
    assert!(text.find("\"one\"") < text.find("\"worker\""), "{text}");
    assert_eq!(target.threads().0.len(), 303);
}

#[test]
fn every_format_has_the_cycle_and_keeps_a_threads_name_as_text() {
    let scratch = stuck();
    let target = Target::start(&scratch, "./verdicts cycle");
    for (format, part) in [
        ("text", "<b>"),
        ("json", "\"verdict\""),
        ("dot", "->"),
        ("html", "&lt;b&gt;"),
    ] {
        assert_eq!(
            target.inspect(&format!("-f {format} -o out")).code(),
            Some(1)
        );
        let text = scratch.read("out");
        assert_has(
            &text,
            &[part, "left", "right", "verdicts.c:", "a proven cycle"],
        );
        assert!(
            !text.contains('\x1b') && (format != "html" || !text.contains("<b>\"")),
            "{text}"
        );
    }
    assert_frame(
        &target.explain(1, "deadlock"),
        "cross",
        "verdicts.c",
        "second is wanted",
    );
    scratch.fails(
        &format!("inherit inspect {} -o no/where", target.pid()),
        2,
        "cannot write no/where",
    );
}
