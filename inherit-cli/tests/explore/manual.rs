//! The manual's worked example does what the manual shows.

use std::fs;

use crate::support::{Scratch, assert_has};

const MANUAL: &str = include_str!("../../../docs/explore.md");

fn blocks(language: &str) -> impl Iterator<Item = &'static str> {
    let fenced = MANUAL.split("```").skip(1).step_by(2);
    fenced.filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

/// Without figures, which vary with the machine, and with single spaces.
fn wording(text: &str) -> String {
    let words = text.split([' ', '\n', '(']).filter(|word| !word.is_empty());
    let plain = words.filter(|word| !word.starts_with(|c: char| c.is_ascii_digit()));
    plain.collect::<Vec<_>>().join(" ")
}

#[test]
fn the_worked_example_prints_what_is_shown() {
    let scratch = Scratch::new();
    fs::write(scratch.path("bank.c"), blocks("c").next().unwrap()).unwrap();
    let sessions = blocks("console").flat_map(|block| block.split("$ ").skip(1));
    let commands: Vec<_> = sessions.filter_map(|text| text.split_once('\n')).collect();
    assert!(commands.len() >= 4, "{commands:?}");
    for (command, shown) in commands {
        let outcome = scratch.run(&format!("exec 2>&1; {command}"));
        assert!(matches!(outcome.code(), Some(0 | 1)), "{outcome:?}");
        assert_eq!(shown.is_empty(), outcome.stdout.is_empty(), "{outcome:?}");
        for line in shown.lines().filter(|line| line.trim() != "...") {
            assert_has(&wording(&outcome.stdout), &[&wording(line)]);
        }
    }
}
