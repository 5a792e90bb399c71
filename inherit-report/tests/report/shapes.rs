//! Hangs that are not one ring: several lenders, and paths that end.

use inherit_report::parse_line;
use serde_json::{Value, json};

use crate::support::{assert_has, capture, read_events, ring, text};

/// Thread 500 borrows `0x2000` to write, from readers that all want its lock.
fn readers(count: u64) -> Value {
    let mut event = ring(1, count + 1, 0xa);
    let threads = event["threads"].as_array_mut().unwrap();
    threads[0]["wants"]["address"] = "0x2000".into();
    threads[0]["access"] = "write".into();
    for reader in &mut threads[1..] {
        reader["holds"]["address"] = "0x2000".into();
        reader["wants"]["address"] = "0x1000".into();
        (reader["role"], reader["lends"]) = ("reader".into(), true.into());
        reader["waits_for"] = 0.into();
    }
    event
}

fn arrows(dot: &str) -> Vec<&str> {
    let lines = dot.lines().filter(|line| line.contains(" -> "));
    lines
        .map(|it| it.trim().split(" [").next().unwrap())
        .collect()
}

#[test]
fn each_lender_has_a_path_and_the_paths_share_their_locks() {
    let mut reports = read_events([readers(2)]);
    assert_eq!(text(&mut reports).matches("(lender)").count(), 2);
    let dot = capture(|out| reports.write_dot(out));
    let wanted = [(0, 1), (1, 2), (2, 3), (3, 0), (1, 4), (4, 3)];
    assert_eq!(
        arrows(&dot),
        wanted.map(|(from, to)| format!("n0_{from} -> n0_{to}"))
    );
    let html = capture(|out| reports.write_html(out));
    assert_eq!(html.matches("<svg").count(), 2);
}

#[test]
fn a_crowd_of_lenders_is_counted_and_not_called_a_chain() {
    let text = text(&mut read_events([readers(50)]));
    assert_has(&text, "… 48 more threads …");
    assert_has(&text, "The same goes for 48 more threads.");
}

#[test]
fn a_suspicion_is_grouped_but_is_no_deadlock() {
    let suspicion = |pid| {
        let mut event = ring(pid, 2, 0xa);
        (event["event"], event["action"]) = ("suspicion".into(), "wait".into());
        event["hang"] = "owner_exited".into();
        event["threads"][0]["holds"]["address"] = "0x0".into();
        event["threads"][1] = json!({"tid": 0, "name": "", "access": "nothing", "lends": false,
            "holds": {"address": "0x1001"}, "held_at": {"address": "0x0"},
            "wants": {"address": "0x0"}, "stack": []});
        event
    };
    let mut reports = read_events([suspicion(1), suspicion(2)]);
    assert_eq!((reports.len(), reports.occurrences()), (1, 0));
    let text = text(&mut reports);
    assert_has(&text, "suspected hang in ring (2 times in 2 processes");
    assert_has(&text, "an unknown thread\n    holds 0x1001\n    is gone\n");
    let dot = capture(|out| reports.write_dot(out));
    assert_eq!(arrows(&dot), ["n0_0 -> n0_1", "n0_1 -> n0_2"]);
}

#[test]
fn waits_that_never_lead_back_are_drawn_all_the_same() {
    for (thread, blocker) in [(1, 1), (5, 3), (9, 1)] {
        let mut event = ring(1, 10, 0xa);
        event["threads"][thread]["waits_for"] = blocker.into();
        let mut reports = read_events([event]);
        assert!(!capture(|out| reports.write_dot(out)).contains("-> n0_0"));
        assert_has(&capture(|out| reports.write_html(out)), "</svg>");
    }
}

#[test]
fn bad_fields_are_named() {
    for (field, value, cause) in [
        ("waits_for", json!(2), "`waits_for` is 2"),
        ("role", json!("boss"), "one of owner, reader"),
    ] {
        let mut event = ring(1, 2, 0xa);
        event["threads"][0][field] = value;
        let error = parse_line(event.to_string().as_bytes(), 1).unwrap_err();
        assert_has(&error.to_string(), cause);
    }
}
