//! The loans of a program that is linked to the C library.

use inherit_tests::library;

use crate::support::{Scratch, assert_frame};

#[test]
fn they_are_reported_with_source_lines_and_fail_the_run() {
    for name in ["libinherit_lock.a", "libinherit_lock.so"] {
        let scratch = Scratch::with("c_api.c", &[library(name).to_str().unwrap()]);
        let report = scratch.ok("inherit run ./c_api").stderr;
        for function in ["post", "audit"] {
            for mark in ["holds", "wants"] {
                assert_frame(&report, function, "c_api.c", &format!("{function} {mark}"));
            }
        }
        assert_eq!(report.matches("deadlock of 2").count(), 1, "{report}");
        let outcome = scratch.run("inherit run --fail-on-loan ./c_api");
        assert_eq!(outcome.code(), Some(66), "{name}: {outcome:?}");
    }
}
