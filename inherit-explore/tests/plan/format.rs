//! Saving and reading.

use std::time::Duration;

use inherit_explore::plan::{Object, Plan};
use inherit_explore::search::Flaw;
use inherit_explore::{Ending, Op};

use crate::runs::{plan, run};

/// Plans like this one are in users' hands: never change the file.
const VERSION_1: &str = include_str!("version-1.plan");

fn read(text: &str) -> Plan {
    Plan::read(text.as_bytes()).unwrap()
}

#[test]
fn version_1_reads_and_is_written_back() {
    let plan = read(VERSION_1);
    let order = plan.order();
    assert!(order.setup.lending);
    assert_eq!(order.setup.most_delay, 1_500_000_000);
    assert_eq!(plan.patience, Duration::from_secs(2));
    assert_eq!((plan.cycle_start, &*plan.starved), (Some(3), &[1][..]));
    assert_eq!(
        (order.choices[3].thread, order.choices[3].op),
        (1, Op::TryLock)
    );
    assert_eq!(plan.steps[3].object, Some(Object::Numbered("mutex", 1)));
    let expected = plan.expected.clone().unwrap();
    assert_eq!(
        expected.start,
        b"total: 3 \xe2\x82\xac\n\x1b[2J\xff \"#\" \\"
    );
    assert_eq!(expected.hash, Some(u64::MAX));
    assert_eq!(plan.to_string(), VERSION_1);
}

#[test]
fn editors_change_nothing() {
    for text in [
        format!("\u{feff}{}", VERSION_1.replace('\n', "\r\n")),
        format!(
            "# kept for a test\n{}",
            VERSION_1.replace('\n', " \t\n\n  ")
        ),
        VERSION_1.trim_end().to_owned(),
    ] {
        assert_eq!(read(&text), read(VERSION_1));
    }
}

#[test]
fn every_truncation_shows() {
    for length in 0..VERSION_1.trim_end().len() {
        assert!(
            Plan::read(&VERSION_1.as_bytes()[..length]).is_err(),
            "{length}"
        );
    }
}

#[test]
fn damage_is_named_with_its_line() {
    for (good, bad, line, problem) in [
        ("inherit plan", "#!/bin/sh\nexit", 2, "not a plan"),
        (
            "plan 1",
            "plan 2 with more",
            1,
            "version 2, and needs a newer inherit",
        ),
        ("lending on", "lending yes", 3, "`on` or `off`"),
        ("lending on", "", 16, "without a `lending` line"),
        ("patience 2s", "patience 2", 5, "a time"),
        ("patience 2s", "lending off", 5, "second `lending`"),
        ("\\xff", "\\q", 8, "escape"),
        ("0x28\"", "0x28", 11, "closing quote"),
        ("0 lock", "0 lo\x1bck", 11, "found `lo\\x1bck`"),
        ("3 thread 1", "4 thread 1", 12, "expected step 3"),
        ("3 thread 1", "3 thread 256", 12, "below 256"),
        ("mutex 1", "mutex 1 2", 14, "end of the line"),
        ("end 5", "end 6", 16, "counts 6 steps"),
        ("end 5", "end 5\nend 5", 17, "after its `end`"),
    ] {
        let error = Plan::read(VERSION_1.replace(good, bad).as_bytes()).unwrap_err();
        assert_eq!(error.line, line, "{error}");
        assert!(error.to_string().contains(problem), "{error}");
    }
    assert!(Plan::read(std::io::BufReader::new(std::io::repeat(0))).is_err());
}

#[test]
fn every_operation_and_output_survives_saving() {
    let deeds: Vec<_> = Op::ALL.iter().map(|&op| (0, op, 1)).collect();
    let mut flawed = run(&deeds, &[], Ending::Exited(0));
    flawed.stdout = b"flawed".to_vec();
    for stdout in [
        Vec::new(),
        (0..=255).collect(),
        "'\u{202e}\u{feff}".into(),
        flawed.stdout.clone(),
    ] {
        let mut other = flawed.clone();
        (other.stdout, other.stdout_hash) = (stdout, 7);
        let saved = plan(
            &flawed,
            Flaw::Output {
                other: other.clone().into(),
            },
        );
        let plan = read(&saved.to_string());
        assert_eq!(plan, saved);
        assert!(plan.judge(&flawed, None).is_some());
        assert_eq!(plan.judge(&other, None), None);
    }
}
