//! The forms that a log may take, and how its events are counted.

use std::io::{self, BufReader};

use inherit_report::{Reports, parse_line};

use crate::support::{VERSION_1, assert_has, count, read, read_events, ring, text};

fn error(log: impl AsRef<[u8]>) -> String {
    Reports::new().read(log.as_ref()).unwrap_err().to_string()
}

#[test]
fn version_1_is_grouped_and_counted() {
    let mut reports = read(VERSION_1);
    assert_eq!((reports.len(), reports.occurrences()), (2, 1028));
    assert_eq!((reports.count(0), reports.count(1)), (1027, 1));
    assert_eq!(text(&mut reports), include_str!("fixtures/version-1.txt"));
}

#[test]
fn version_1_has_every_kind_of_hang() {
    let mut reports = read(include_str!("fixtures/version-1-hangs.jsonl"));
    let expected = include_str!("fixtures/version-1-hangs.txt");
    assert_eq!(text(&mut reports), expected);
}

#[test]
fn standing_aside_is_one_warning_for_each_reason_and_no_deadlock() {
    let line = |reason| {
        format!(r#"{{"version":1,"event":"aside","program":"a\u001bb","reason":"{reason}"}}"#)
    };
    let mut reports = read(["drd", "drd", "newer"].map(line).join("\n"));
    assert_eq!((reports.len(), reports.occurrences()), (0, 0));
    let [known, unknown] = &reports.take_warnings()[..] else {
        panic!("expected two warnings");
    };
    assert!(known.contains(r"aside in a\x1bb, because DRD"), "{known}");
    assert!(unknown.contains("does not know"), "{unknown}");
}

#[test]
fn line_endings_marks_and_blank_lines_change_nothing() {
    let expected = text(&mut read(VERSION_1));
    for log in [
        VERSION_1.replace('\n', "\r\n"),
        VERSION_1.replace('\n', "\n\n \t\r\n"),
        format!("\u{feff}{VERSION_1}"),
        VERSION_1.trim_end().to_owned(),
    ] {
        assert_eq!(text(&mut read(log)), expected);
    }
}

#[test]
fn the_last_line_may_be_cut_anywhere() {
    let first = format!("{}\n", ring(1, 2, 0xa));
    let last = VERSION_1.lines().nth(5).unwrap().as_bytes();
    for length in 1..last.len() {
        for ending in ["", "\r\n\n"] {
            let mut reports = read([first.as_bytes(), &last[..length], ending.as_bytes()].concat());
            assert_eq!(reports.occurrences(), 1);
            assert_eq!(
                reports.take_warnings(),
                ["line 2 was cut short, and is left out"]
            );
        }
    }
}

#[test]
fn anything_else_names_its_line() {
    let good = ring(1, 2, 0xa).to_string();
    for (bad, cause) in [
        (good[..40].to_owned(), "ends in the middle"),
        ("hello".into(), "not an event"),
        (good.replace("\"version\":1", "\"version\":2"), "version 2"),
        (good.replace("\"pid\"", "\"pod\""), "missing field `pid`"),
        (good.replace("0x1000", "4096"), "an address like"),
        (good.replace("lend", "\\u001b[2J"), "`\\x1b[2J`"),
        (good.replace("\"0xa\"", "\"0xa\",\"module\":0"), "module 0"),
        (ring(1, 0, 0xa).to_string(), "no threads"),
        (good.repeat(2), "trailing characters"),
    ] {
        let message = error(format!("{good}\n\n{bad}\n{good}\n"));
        assert!(message.starts_with("line 3: "), "{message}");
        assert_has(&message, cause);
    }
    assert_has(&error(b"\xff\xfe{\0"), "UTF-16");
    assert_eq!(error(b"{\"caf\xe9\":1}"), "line 1: the text is not UTF-8");
}

#[test]
fn an_endless_line_is_refused() {
    let endless = BufReader::new(io::repeat(b' '));
    let message = Reports::new().read(endless).unwrap_err().to_string();
    assert_eq!(message, "line 1: too long for an event (over 16 MiB)");
}

#[test]
fn only_a_new_cycle_gets_an_index() {
    let mut reports = Reports::new();
    let events = [
        ring(1, 2, 0xa),
        count(1, 0xa, 2),
        ring(2, 2, 0xa),
        ring(2, 2, 0xb),
    ];
    let parsed = events.map(|event| parse_line(event.to_string().as_bytes(), 1));
    let indexes = parsed.map(|event| reports.add(event.unwrap().unwrap()));
    assert_eq!(indexes, [Some(0), None, None, Some(1)]);
}

#[test]
fn a_count_may_overtake_its_deadlock() {
    let mut reports = read_events([count(1, 0xa, 4), ring(1, 2, 0xa), count(1, 0xa, 2)]);
    assert_eq!((reports.count(0), reports.take_warnings().len()), (4, 0));
    let warnings = read_events([count(1, 0xa, 4)]).take_warnings();
    assert_has(&warnings[0], "match no deadlock");
}

#[test]
fn a_reused_process_id_counts_afresh() {
    let run = |times| [ring(1, 2, 0xa), count(1, 0xa, times)];
    let report = text(&mut read_events([run(8), run(2)].concat()));
    assert_has(&report, "10 times in 2 processes");
}

#[test]
fn cycles_beyond_the_limit_are_only_counted() {
    let cycles = (1..=1005).map(|site| ring(1, 1, site));
    let mut reports = read_events(cycles.chain([count(1, 1005, 6)]));
    assert_eq!((reports.len(), reports.occurrences()), (1000, 1010));
    assert_has(&reports.take_warnings()[0], "only the first 1000");
}
