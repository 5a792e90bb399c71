//! What the preload library prints, and the variables that control it.

use inherit_tests::{Mode, Outcome};

/// Runs a program that meets two distinct deadlocks, three times each.
fn run(variables: &[(&str, &str)]) -> Outcome {
    let run = Mode::Preload.prepare("preload/reports.c", "two_deadlocks_three_times");
    let run = variables
        .iter()
        .fold(run, |run, (name, value)| run.env(name, value));
    run.finish().succeeded()
}

#[test]
fn one_notice_for_each_distinct_deadlock_and_nothing_else() {
    let outcome = run(&[]);
    let notices: Vec<_> = outcome.stderr.lines().collect();
    let expected: Vec<_> = outcome.stdout.lines().collect();
    assert_eq!(notices.len(), 2, "{outcome:?}");
    assert_eq!(notices, expected);
}

#[test]
fn switches_turn_on() {
    for on in ["1", "true", "YES", "On"] {
        assert_eq!(run(&[("INHERIT_QUIET", on)]).stderr, "");
        let outcome = run(&[("INHERIT_QUIET", on), ("INHERIT_STATS", on)]);
        assert_eq!(outcome.stderr.lines().count(), 1, "{outcome:?}");
        let stats = outcome.stats().unwrap();
        assert_eq!((stats["loans"], stats["deadlocks"]), (6, 2));
    }
}

#[test]
fn switches_turn_off() {
    for off in ["", "0", "false", "No", "OFF"] {
        let outcome = run(&[("INHERIT_QUIET", off), ("INHERIT_STATS", off)]);
        assert_eq!(outcome.notices().len(), 2, "{outcome:?}");
        assert_eq!(outcome.stderr.lines().count(), 2, "{outcome:?}");
    }
}

#[test]
fn bad_value_is_named_on_one_line_and_ignored() {
    for name in ["INHERIT_QUIET", "INHERIT_STATS"] {
        for value in ["maybe", "2", "1\n1", &"x".repeat(1000)] {
            let outcome = run(&[(name, value)]);
            let warning = format!("inherit: ignoring {name}=\"{}", &value[..1]);
            assert!(outcome.stderr.starts_with(&warning), "{outcome:?}");
            assert_eq!(outcome.notices().len(), 2, "{outcome:?}");
            assert_eq!(outcome.stderr.lines().count(), 3, "{outcome:?}");
        }
    }
}
