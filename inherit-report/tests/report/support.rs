//! Making up events, and capturing outputs.

use std::io::{self, Write};

use inherit_report::Reports;
use serde_json::{Value, json};

/// Every release must go on reading this file as it is.
pub const VERSION_1: &str = include_str!("fixtures/version-1.jsonl");

/// A ring in which thread `i` holds lock `0x1000 + i`, and every call is at `site`.
pub fn ring(pid: u64, threads: u64, site: u64) -> Value {
    let place = |address: u64| json!({"address": format!("{address:#x}")});
    let threads: Vec<Value> = (0..threads)
        .map(|i| {
            json!({"tid": 500 + i, "name": "worker", "held_at": place(site), "stack": [place(site)],
                "holds": place(0x1000 + i), "wants": place(0x1000 + (i + 1) % threads)})
        })
        .collect();
    json!({"version": 1, "event": "deadlock", "pid": pid, "time": 0, "program": "/bin/ring",
        "id": format!("{site:016x}"), "action": "lend", "modules": [], "threads": threads})
}

pub fn count(pid: u64, site: u64, count: u64) -> Value {
    json!({"version": 1, "event": "count", "pid": pid, "id": format!("{site:016x}"), "count": count})
}

pub fn read(log: impl AsRef<[u8]>) -> Reports {
    let mut reports = Reports::new();
    reports.read(log.as_ref()).unwrap();
    reports
}

pub fn read_events(events: impl IntoIterator<Item = Value>) -> Reports {
    read(String::from_iter(
        events.into_iter().map(|event| format!("{event}\n")),
    ))
}

pub fn capture(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> String {
    let mut bytes = Vec::new();
    write(&mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

pub fn text(reports: &mut Reports) -> String {
    capture(|out| reports.write_text(out, false))
}

#[track_caller]
pub fn assert_has(output: &str, part: &str) {
    assert!(output.contains(part), "no `{part}` in:\n{output}");
}
