//! Flaws that the reduced search alone would miss, or never get to.

use inherit_explore::search::{Flaw, Settings};

use crate::machine::Code::*;
use crate::machine::{Code, Script};
use crate::{search, within};

/// Eight threads and 300 steps. One fails if a second acts between its two sections, and a third before that.
fn large() -> Script {
    let busy = |mutex| [Lock(mutex), Unlock(mutex)].repeat(9);
    let around = |mutex, middle: &[Code]| [&busy(mutex), middle, &busy(mutex)].concat();
    let mut workers: Vec<_> = (0..5).map(|n| around(1 + n % 2, &[])).collect();
    workers.push(around(
        3,
        &[
            Lock(0),
            Set(0, 1),
            Unlock(0),
            Lock(0),
            If(0, 3, 2),
            Jump(2),
            Abort,
            Set(0, 0),
            Unlock(0),
        ],
    ));
    for (mutex, value) in [(4, 1), (5, 2)] {
        workers.push(around(
            mutex,
            &[Lock(0), If(0, value, 2), Jump(2), Add(0), Unlock(0)],
        ));
    }
    Script::new(workers, &[])
}

#[test]
fn a_flaw_in_a_large_program_is_found_and_shrunk() {
    for seed in 0..3 {
        let verdict = search(
            &mut large(),
            &Settings {
                seed,
                ..within(2500)
            },
        );
        let finding = verdict.finding.unwrap();
        assert_eq!(finding.flaw, Flaw::Crash { signal: 6 });
        assert!(finding.preemptions <= 3, "{}", finding.preemptions);
    }
}

#[test]
fn the_same_seed_gives_the_same_runs() {
    let [first, second] = [(); 2].map(|()| search(&mut large(), &within(1200)));
    assert_eq!(first.runs, second.runs);
    assert_eq!(first.finding.unwrap().run, second.finding.unwrap().run);
}

#[test]
fn a_race_under_two_different_locks_is_found() {
    let writer = vec![Lock(0), Set(0, 1), Unlock(0), Set(0, 0)];
    let reader = vec![Lock(1), If(0, 0, 2), Abort, Unlock(1)];
    let verdict = search(&mut Script::new(vec![writer, reader], &[]), &within(5000));
    assert_eq!(verdict.finding.unwrap().preemptions, 1);
    assert!(!verdict.coverage.complete);
    assert_eq!(verdict.coverage.bound, Some(0));
}

#[test]
fn output_is_compared_only_on_request() {
    let mut script = Script::new(vec![vec![Stamp(0)]; 2], &[]);
    assert!(
        search(&mut script, &within(5000))
            .coverage
            .unreduced_complete
    );
    let settings = Settings {
        compare_output: true,
        ..within(5000)
    };
    let finding = search(&mut script, &settings).finding.unwrap();
    assert!(
        matches!(finding.flaw, Flaw::Output { other } if other.stdout_hash != finding.run.stdout_hash)
    );
}

#[test]
fn a_small_correct_program_is_soon_finished() {
    let worker = [Lock(0), Add(0), Unlock(0)].repeat(2);
    let verdict = search(
        &mut Script::new(vec![worker; 3], &[If(0, 6, 2), Abort]),
        &within(50_000),
    );
    assert!(verdict.finding.is_none() && verdict.coverage.complete);
    assert!(!verdict.coverage.unreduced_complete && verdict.coverage.unreduced_bound.is_some());
    assert!(verdict.runs < 2000, "{}", verdict.runs);
}
