//! Runs each `CASE` under `tests/c`, in each of its modes, as a test of its own.

use inherit_tests::Case;
use libtest_mimic::{Arguments, Completion, Trial};

fn main() {
    let trial = |case: Case| {
        Trial::ignorable_test(case.title(), move || {
            let skipped = case.check();
            Ok(skipped.map_or(Completion::Completed, Completion::ignored_with))
        })
    };
    let trials = Case::discover().into_iter().map(trial).collect();
    libtest_mimic::run(&Arguments::from_args(), trials).exit();
}
