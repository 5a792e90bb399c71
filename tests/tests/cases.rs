//! Runs each `CASE` under `tests/c`, in each of its modes, as a test of its own.

use inherit_tests::Case;
use libtest_mimic::{Arguments, Trial};

fn main() {
    let trial = |case: Case| {
        Trial::test(case.title(), move || {
            case.check();
            Ok(())
        })
    };
    let trials = Case::discover().into_iter().map(trial).collect();
    libtest_mimic::run(&Arguments::from_args(), trials).exit();
}
