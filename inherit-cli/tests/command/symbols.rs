//! What a report says about the program.

use crate::support::{Scratch, assert_frame, assert_has};

#[test]
fn a_c_program_down_to_file_and_line() {
    let report = Scratch::crossed().ok("inherit run ./crossed").stderr;
    assert_has(
        &report,
        &["poster", "auditor", "ledger_lock", "journal_lock"],
    );
    for (function, mark) in [
        ("post", "post holds"),
        ("append_entry", "post wants"),
        ("post", "post calls"),
        ("audit", "audit holds"),
        ("audit", "audit wants"),
        ("work", "work calls"),
    ] {
        assert_frame(&report, function, "crossed.c", mark);
    }
}

#[test]
fn a_cpp_program_down_to_file_and_line() {
    let outcome = Scratch::with("accounts.cpp", &[]).ok("inherit run ./accounts");
    assert_eq!(outcome.stdout, "checking 80, savings 120\n");
    assert_has(
        &outcome.stderr,
        &["bank::checking+0x8", "bank::savings+0x8"],
    );
    for (function, mark) in [
        ("bank::Account<long>::pay", "pay holds"),
        ("bank::Account<long>::pay", "pay wants"),
        ("bank::transfer", "checking pays"),
        ("bank::transfer", "savings pays"),
    ] {
        assert_frame(&outcome.stderr, function, "accounts.cpp", mark);
    }
    assert!(!outcome.stderr.contains("_ZN"), "{}", outcome.stderr);
}

#[test]
fn a_stripped_program_gets_offsets_that_lead_to_the_lines() {
    let scratch = Scratch::crossed();
    let report = scratch
        .ok("strip -o bare crossed; inherit run ./bare")
        .stderr;
    assert_has(&report, &["poster", "auditor"]);
    assert!(!report.contains("crossed.c"), "{report}");
    let calls = report.split("bare+0x").skip(1).map(|rest| {
        let digits = rest.split(|c: char| !c.is_ascii_hexdigit()).next().unwrap();
        format!(" {:x}", u64::from_str_radix(digits, 16).unwrap() - 1)
    });
    let script = format!("addr2line -fpe crossed{}", calls.collect::<String>());
    let lines = scratch.ok(&script).stdout;
    assert_frame(&lines, "audit", "crossed.c", "audit holds");
    assert_frame(&lines, "audit", "crossed.c", "audit wants");
}

#[test]
fn a_cycle_through_the_allocator() {
    let outcome = Scratch::with("allocator.c", &[]).ok("inherit run ./allocator");
    assert_eq!(outcome.stdout, "both allocated\n");
    assert_has(&outcome.stderr, &["heap_lock", "cache_lock"]);
    for (function, mark) in [
        ("malloc", "malloc holds"),
        ("trim_cache", "malloc wants"),
        ("work", "cache holds"),
        ("work", "cache allocates"),
    ] {
        assert_frame(&outcome.stderr, function, "allocator.c", mark);
    }
}

#[test]
fn thread_names_with_quotes_markup_and_escape_codes() {
    let scratch = Scratch::crossed();
    let names = r#"'<blink>"q"&\' $'\e[31mred\a\n\xff'"#;
    let live = scratch.ok(&format!("inherit run --log log ./crossed 1 {names}"));
    let [text, dot, html] = ["text", "dot", "html"].map(|format| {
        scratch
            .ok(&format!("inherit report log -f {format}"))
            .stdout
    });
    for output in [&live.stderr, &text, &dot, &html] {
        assert_has(output, &["blink", "[31mred"]);
        assert!(!output.contains(['\x1b', '\x07']), "{output:?}");
    }
    assert_has(&text, &["<blink>"]);
    assert_has(&html, &["&lt;blink&gt;"]);
    assert!(!html.contains("<blink>"));
    assert!(!dot.contains(r#""q""#), "{dot}");
}
