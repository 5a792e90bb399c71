//! Reports that lead to the mistake through wrappers, signal handlers and stripped libraries.

use crate::support::{BARE, Scratch, assert_frame, assert_has, place};

/// What `inherit run`, `inherit report` and the bare library say of one command.
fn reports(scratch: &Scratch, variables: &str, command: &str) -> [String; 3] {
    let run = format!("rm -f log; {variables} inherit run --log log {command}");
    [
        scratch.ok(&run).stderr,
        scratch.ok("inherit report log").stdout,
        scratch.ok(&format!("{variables} {BARE} {command}")).stderr,
    ]
}

#[track_caller]
fn assert_count(report: &str, part: &str, count: usize) {
    assert_eq!(report.matches(part).count(), count, "{part}:\n{report}");
}

/// With `journal_user`, its stripped library, and that library's debug info as `journal.debug`.
fn with_journal() -> Scratch {
    let scratch = Scratch::new();
    let id = "-Wl,--build-id=0xfeedf00d";
    scratch.build(
        "journal.c",
        "libjournal.so",
        &["-O0", "-shared", "-fPIC", id],
    );
    let library = scratch.path("libjournal.so");
    scratch.build(
        "journal_user.c",
        "journal_user",
        &["-O0", library.to_str().unwrap()],
    );
    scratch.ok("objcopy --only-keep-debug libjournal.so journal.debug; strip libjournal.so");
    scratch
}

#[test]
fn an_unoptimised_build_names_the_lines_of_each_deadlock() {
    let [live, logged, bare] = reports(&Scratch::with("wrapped.cpp", &["-O0"]), "", "./wrapped");
    for report in [&live, &logged, &bare] {
        assert_count(report, "deadlock of 2 threads", 2);
        assert_count(report, "2 times", 2);
    }
    for report in [&live, &logged] {
        for function in ["cross", "turn"] {
            assert_frame(
                report,
                "probably taken at",
                "wrapped.cpp",
                &format!("{function} holds"),
            );
            assert_frame(
                report,
                "asked for at",
                "wrapped.cpp",
                &format!("{function} wants"),
            );
        }
        let mut sites = report.lines().filter(|line| line.contains("taken at"));
        assert!(sites.all(|line| line.contains("wrapped.cpp:")));
        assert_count(report, "-O1", 0);
    }
}

#[test]
fn an_unoptimised_function_is_one_deadlock_whoever_calls_it() {
    let scratch = Scratch::with("wrapped.cpp", &["-O0"]);
    let report = scratch.ok("inherit run ./wrapped again").stderr;
    assert_count(&report, "deadlock of 2 threads", 2);
    assert_has(&report, &["happened 3 times"]);
}

#[test]
fn callers_tell_deadlocks_apart_only_behind_a_wrapper() {
    let scratch = Scratch::with("callers.c", &["-O0"]);
    for (mode, distinct) in [("plain", 2), ("try", 2), ("direct", 1)] {
        let reports = reports(&scratch, "", &format!("./callers {mode}"));
        for report in &reports {
            assert_count(report, "deadlock of 2 threads", distinct);
        }
        if distinct == 2 {
            assert_frame(&reports[0], "load", "callers.c", "load wants");
            assert_frame(&reports[0], "save", "callers.c", "save wants");
        }
    }
}

#[test]
fn a_signal_handler_is_marked_and_gets_advice_that_fits() {
    let [live, logged, bare] = reports(
        &with_journal(),
        "INHERIT_RESCUE_AFTER=20ms",
        "./journal_user signal",
    );
    for report in [&live, &logged, &bare] {
        assert_has(
            report,
            &["(signal handler)\n", "take no lock in a signal handler"],
        );
        assert_count(report, "recursive", 0);
        assert_count(report, "__libc_start", 0);
    }
    for report in [&live, &logged] {
        assert_frame(
            report,
            "(signal handler)",
            "journal_user.c",
            "handler wants",
        );
        // The handler's one call meets the lock twice.
        assert_count(report, "inherit: deadlock", 1);
        let main = place("journal_user.c", "main appends");
        assert_has(report, &[&format!("{main}\n\n")]);
    }
}

#[test]
fn a_rescue_does_not_repeat_its_suspicion() {
    let scratch = with_journal();
    let [live, logged, bare] = reports(
        &scratch,
        "INHERIT_RESCUE_AFTER=2200ms",
        "./journal_user signal",
    );
    for report in [&live, &logged, &bare] {
        let (suspicion, rest) = report.split_once("inherit: deadlock").unwrap();
        assert_has(suspicion, &["suspected hang", "#0"]);
        let rescue = rest.split("inherit: ").next().unwrap();
        assert_has(rescue, &["an earlier report", "nested a second hold"]);
        assert_count(rescue, "#0", 0);
    }
}

#[test]
fn a_stripped_library_gets_its_nearest_function_and_a_way_to_its_lines() {
    let scratch = with_journal();
    let [live, logged, bare] = reports(&scratch, "", "./journal_user");
    assert_has(&bare, &[" near journal_append\n", "DEBUGINFOD_URLS"]);
    assert_count(&bare, "libc.so", 0);
    for report in [&live, &logged] {
        assert_has(
            report,
            &[" near journal_append\n", "For lines in libjournal.so"],
        );
        assert_count(report, "libc.so", 0);
        let caveat = report
            .lines()
            .find(|it| it.contains("That is safe"))
            .unwrap();
        let lines = ["writer wants", "callback wants"].map(|it| place("journal_user.c", it));
        assert!(lines.iter().any(|line| caveat.contains(line)), "{report}");
        assert_frame(report, "asked for at", "journal_user.c", "writer wants");
    }
    let cache = "cache/debuginfod_client/feedf00d";
    let fill = format!("mkdir -p {cache}; mv journal.debug {cache}/debuginfo");
    let report = scratch.ok(&format!("{fill}; inherit report log")).stdout;
    assert_frame(&report, "taken at", "journal.c", "append holds");
    assert_count(&report, "For lines", 0);
}
