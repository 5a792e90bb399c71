//! Allocators that lock from inside `malloc`, preloaded before and after `libinherit.so`.

use inherit_tests::{Mode, Outcome, library};

fn run(case: &str, preloaded: &str) -> Outcome {
    let run = Mode::Glibc.prepare("hosts/allocator.c", case);
    let run = run.env("LD_PRELOAD", preloaded).env("INHERIT_STATS", "1");
    run.finish().succeeded()
}

fn check(allocator: &str) {
    let work = |preloaded: &str| {
        let outcome = run("threads_and_forks", preloaded);
        let provider = outcome.stdout.trim_end();
        assert!(provider.ends_with(allocator), "{outcome:?}");
        outcome
    };
    work(allocator);
    let ours = library("libinherit.so").display().to_string();
    for order in [format!("{ours}:{allocator}"), format!("{allocator}:{ours}")] {
        let stats = work(&order).stats().unwrap();
        assert!(stats["acquires"] >= 1000, "{order}: {stats:?}");
        assert_eq!(stats["loans"], 0, "{order}");
        assert_eq!(run("deadlock", &order).notices().len(), 1, "{order}");
    }
}

#[test]
fn jemalloc() {
    check("libjemalloc.so.2");
}

#[test]
fn tcmalloc() {
    check("libtcmalloc_minimal.so.4");
}

#[test]
fn mimalloc() {
    check("libmimalloc.so.2");
}
