//! Outputs of reports that come from no log, and the folding of stacks.

use std::fs;
use std::process::Command;

use inherit_report::model::{self, Entry, Fact, Frame, Report, Row, Shape, Step};
use inherit_report::{AddressSpace, CodeAddress, Format, MappedFile, write};
use serde_json::Value;

use crate::support::{VERSION_1, assert_has, capture, read, read_events, ring, text};

fn document(report: &Report, format: Format) -> String {
    capture(|out| write(out, report, format, false))
}

#[test]
fn every_format_has_the_warnings_and_needs_no_graph() {
    let fact = Fact {
        verb: "<v>".into(),
        note: Some("<n>".into()),
        ..Fact::default()
    };
    let entry = Entry {
        title: "<t>".into(),
        role: Some("<r>".into()),
        facts: vec![fact],
        ..Entry::default()
    };
    let report = Report {
        headline: "<h>".into(),
        summary: vec!["<s>".into()],
        entries: vec![entry],
        warnings: vec!["<w>".into()],
        ..Report::default()
    };
    let expected = "inherit: <h>\n\n  <s>\n\n  <t> (<r>)\n    <v>; <n>\ninherit: warning: <w>\n";
    assert_eq!(document(&report, Format::Text), expected);
    let json: Value = serde_json::from_str(&document(&report, Format::Json)).unwrap();
    assert_eq!(
        (&json["version"], &json["warnings"][0]),
        (&1.into(), &"<w>".into())
    );
    assert_has(&document(&report, Format::Dot), "warning: <w>");
    let html = document(&report, Format::Html);
    for letter in "hstrvnw".chars() {
        assert_has(&html, &format!("&lt;{letter}&gt;"));
    }
    assert!(!html.contains("<svg"));
}

#[test]
fn a_path_may_end_and_a_guess_is_dashed() {
    let step = |key: &str, edge: &[&str]| Step {
        shape: Shape::Thread,
        key: key.into(),
        label: vec![key.into()],
        edge: edge.iter().map(|&it| it.into()).collect(),
        closes: false,
        is_guess: key == "b",
    };
    let paths = vec![vec![
        step("a", &["wants"]),
        step("b", &["held by"]),
        step("c", &[]),
    ]];
    let report = Report {
        paths,
        ..Report::default()
    };
    let (dot, html) = (
        document(&report, Format::Dot),
        document(&report, Format::Html),
    );
    assert_eq!(
        (dot.matches("->").count(), html.matches("<polygon").count()),
        (2, 2)
    );
    assert_has(&dot, r#"n0_1 -> n0_2 [label="held by", style=dashed]"#);
    assert_eq!(html.matches(r#"class="edge guess""#).count(), 1);
}

#[test]
fn a_log_as_json() {
    let json: Value =
        serde_json::from_str(&capture(|out| read(VERSION_1).write_json(out))).unwrap();
    assert_eq!(
        (&json["version"], &json["occurrences"]),
        (&1.into(), &1028.into())
    );
    let first = &json["reports"][0];
    assert_eq!(
        (&first["verdict"], &first["count"]),
        (&"deadlock".into(), &1027.into())
    );
    let thread = &first["entries"][0]["threads"][0];
    assert_eq!(
        (&thread["name"], &thread["holders"][0]["tid"]),
        (&"pay".into(), &102.into())
    );
}

#[test]
fn recursion_and_the_middle_of_a_deep_stack_are_folded() {
    let rows = |places: Vec<usize>| -> Vec<String> {
        let frame = |place: usize| {
            let mut frame = Frame::default();
            frame.location = place.to_string();
            frame
        };
        let stack: Vec<_> = places.into_iter().map(frame).collect();
        let shown = |row| match row {
            Row::Frame(number, _) => format!("#{number}"),
            Row::Folded(text) => text,
        };
        model::rows(&stack).into_iter().map(shown).collect()
    };
    let folded = rows([vec![0], [1, 2].repeat(50), vec![3]].concat());
    assert_eq!(
        folded,
        [
            "#0",
            "#1",
            "#2",
            "… frames 1 to 2 repeat 49 more times",
            "#101"
        ]
    );
    assert_eq!(
        rows((0..200).collect())[38..41],
        ["#38", "… 153 more frames", "#192"]
    );
}

#[test]
fn a_long_template_name_keeps_its_function() {
    let mut event = ring(1, 2, 0xa);
    let symbol = format!("_ZN4bank6LedgerIJ{}EE4postEv", "8Currency".repeat(100));
    event["threads"][0]["stack"][0]["symbol"] = symbol.into();
    assert_has(
        &text(&mut read_events([event])),
        "#0  bank::Ledger<…>::post() at 0xa\n",
    );
}

#[test]
fn an_installed_library_names_its_debug_package() {
    let root = tempfile::tempdir().unwrap();
    let (lists, name) = (
        root.path().join("var/lib/dpkg/info"),
        "/usr/lib/libmedia.so.1",
    );
    fs::create_dir_all(&lists).unwrap();
    fs::write(
        lists.join("libmedia1:amd64.list"),
        format!("/usr\n{name}\n"),
    )
    .unwrap();
    let path = root.path().join("library");
    let mut compiler = Command::new("cc");
    compiler.args([
        "-shared",
        "-s",
        "-Wl,--build-id=0xabcd1234",
        "-xc",
        "/dev/null",
        "-o",
    ]);
    assert!(compiler.arg(&path).status().unwrap().success());

    let file = MappedFile {
        start: 0x10000,
        name: name.into(),
        path,
    };
    let mut space = AddressSpace::of(vec![file], Some(root.path().into()));
    let stack = space.stack(&[CodeAddress {
        address: 0x11001,
        is_return: true,
        is_signal_return: false,
    }]);
    assert_eq!(stack[0].location, "libmedia.so.1+0x1001");
    let hints = space.hints(&[&stack]).join("\n");
    for part in ["libmedia1-dbgsym", "debuginfo abcd1234", "DEBUGINFOD_URLS="] {
        assert_has(&hints, part);
    }
}
