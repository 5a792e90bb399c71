//! Text, DOT and HTML.

use crate::support::{VERSION_1, assert_has, capture, read, read_events, ring, text};

#[test]
fn names_stay_text_in_every_output() {
    let mut event = ring(1, 3, 0xa);
    let name = "\"<b>&\x1b[2J\n\u{9b}\u{202e}\\";
    event["program"] = name.into();
    event["modules"] =
        serde_json::json!([{"path": format!("/{name}"), "build_id": "", "size": 1, "mtime": 1}]);
    let thread = &mut event["threads"][0];
    thread["name"] = name.into();
    thread["holds"]["symbol"] = name.into();
    thread["stack"][0]["symbol"] = name.into();
    thread["stack"][0]["module"] = 0.into();
    event["threads"][2] = thread.clone();
    let mut reports = read_events([event]);

    let text = text(&mut reports);
    assert_has(&text, r#"thread 500 "\"<b>&\x1b[2J\n\u{9b}\u{202e}\\" "#);
    let dot = capture(|out| reports.write_dot(out));
    assert_has(
        &dot,
        r#"label="\"\\\"<b>&amp;\\x1b[2J\\n\\u{9b}\\u{202e}\\\\\"\nthread 500""#,
    );
    let html = capture(|out| reports.write_html(out));
    assert_has(&html, r"&quot;\&quot;&lt;b&gt;&amp;\x1b[2J");
    assert!(!html.contains("<b>"));
    for output in [text, dot, html, reports.take_warnings().concat()] {
        assert!(
            output
                .chars()
                .all(|c| c != '\u{202e}' && (c == '\n' || !c.is_control()))
        );
    }
}

#[test]
fn colour_adds_only_colour() {
    let mut reports = read(VERSION_1);
    let coloured = capture(|out| reports.write_one(0, out, true));
    let pieces = coloured.split("\x1b[").skip(1);
    let stripped: String = pieces.map(|it| it.split_once('m').unwrap().1).collect();
    let plain = capture(|out| reports.write_one(0, out, false));
    assert_eq!(format!("inherit: {stripped}"), plain);
}

#[test]
fn a_long_ring_keeps_its_ends_and_its_odd_one_out() {
    let mut event = ring(1, 100, 0xa);
    event["threads"][50]["held_at"]["address"] = "0xb".into();
    let mut reports = read_events([event]);
    let text = text(&mut reports);
    let shown: Vec<_> = (text
        .lines()
        .filter_map(|line| line.strip_prefix("  thread ")))
    .map(|rest| &rest[..3])
    .collect();
    assert_eq!(shown, ["500", "501", "550", "599"]);
    assert_has(&text, "deadlock of 100 threads");
    assert_eq!(text.matches("the same stack as thread 500").count(), 2);
    assert_eq!(text.matches("48 more threads").count(), 2);
    assert_has(&capture(|out| reports.write_dot(out)), "n0_11 -> n0_0");
}

#[test]
fn the_graph_goes_from_waiter_to_lock_to_owner() {
    let dot = capture(|out| read(VERSION_1).write_dot(out));
    for line in [
        r#"n0_0 [label="\"pay\"\nthread 101""#,
        r#"n0_0 -> n0_1 [label="borrows\nlibledger.so+0x1130""#,
        r#"n0_1 [label="0x55d0c1a2b2a0""#,
        r#"n0_1 -> n0_2 [label="held by\nbank+0x1310""#,
        r#"n0_2 [label="\"audit\"\nthread 102""#,
        r#"n0_3 [label="bank::checking+0x8""#,
        r#"n0_3 -> n0_0 [label="held by\nbank+0x1210""#,
    ] {
        assert_has(&dot, line);
    }
}

#[test]
fn the_page_draws_each_cycle_and_needs_nothing_else() {
    let html = capture(|out| read(VERSION_1).write_html(out));
    assert_eq!(html.matches("<svg").count(), 2);
    assert_eq!(html.matches("<article>").count(), 3);
    assert_has(&html, "first seen 2026-09-21 14:15:00 UTC");
    for outside in ["<script", "<link", "src=", "url(", "://"] {
        assert!(!html.contains(outside), "{outside}");
    }
}

#[test]
fn waiting_is_not_called_a_loan() {
    let mut event = ring(7, 2, 0xa);
    event["action"] = "wait".into();
    let text = text(&mut read_events([event]));
    assert_has(&text, "left blocked for a debugger (gdb -p 7)");
    assert!(!text.contains("borrow") && !text.contains("avoided"));
}
