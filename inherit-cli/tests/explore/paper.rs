//! The cases of the CTPLAN paper, and the two transfers of the thesis.

use crate::subject::{Subject, check, claims_complete, place};
use crate::support::assert_has;

const EXCLUSION: &str = "violation of mutual exclusion";

#[test]
fn hyman_violates_mutual_exclusion_and_dekker_does_not() {
    let report = check("hyman.c", "", EXCLUSION);
    assert_has(&report, &["turn = me", &place("hyman.c", "enter")]);
}

#[test]
fn declared_state_clears_dekker_completely() {
    let script = "inherit explore --runs 1000 -- ./program repaired";
    let report = Subject::new("hyman.c").says(script, 0);
    assert!(claims_complete(&report), "{report}");
}

#[test]
fn the_flawed_writer_meets_a_reader_and_the_correct_one_does_not() {
    check("writer.c", "", EXCLUSION);
}

#[test]
fn philosophers_deadlock() {
    let report = check("philosophers.c", "", "deadlock");
    assert_has(&report, &[&place("philosophers.c", "second fork")]);
}

#[test]
fn a_philosopher_starves() {
    check("philosophers_starving.c", "--max-steps 400", "starvation");
}

#[test]
fn polite_philosophers_livelock() {
    check("philosophers_polite.c", "--max-steps 200", "livelock");
}

#[test]
fn algorithm_5_overdraws_with_lending_and_algorithm_4_does_not() {
    let report = check("overdraft.c", "--lend", "failed assertion");
    assert_has(&report, &["balance >= 0"]);
}

#[test]
fn both_algorithms_deadlock_without_lending() {
    let subject = Subject::new("overdraft.c");
    subject.finds("", "./program", "deadlock");
    subject.finds("", "./program repaired", "deadlock");
}

#[test]
fn lending_feeds_the_philosophers() {
    Subject::new("philosophers.c").passes("--lend", "./program");
}
