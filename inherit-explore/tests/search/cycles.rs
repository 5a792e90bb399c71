//! Programs that declare their state.

use inherit_explore::search::{Flaw, replay};
use inherit_explore::{Choice, Order};

use crate::machine::Code::*;
use crate::machine::{Code, Script, UNDECLARED};
use crate::{search, within};

const TURN: usize = 2;

fn forever(mut body: Vec<Code>) -> Vec<Code> {
    body.push(Jump(-(body.len() as isize)));
    body
}

fn pair(thread: fn(usize, usize) -> Vec<Code>) -> Script {
    Script::new(vec![forever(thread(0, 1)), forever(thread(1, 0))], &[]).declaring()
}

fn dekker(me: usize, other: usize) -> Vec<Code> {
    [
        &[Mark, Set(me, 1)][..],
        &[Mark, If(other, 0, 11), Yield, If(TURN, me as u64, -3)],
        &[
            Mark,
            Set(me, 0),
            Yield,
            If(TURN, other as u64, -1),
            Mark,
            Set(me, 1),
            Jump(-10),
            Abort,
        ],
        &[
            Enter,
            Progress,
            Leave,
            Set(TURN, other as u64),
            Mark,
            Set(me, 0),
        ],
    ]
    .concat()
}

fn hyman(me: usize, other: usize) -> Vec<Code> {
    [
        &[Mark, Set(me, 1), Mark, If(TURN, me as u64, 6)][..],
        &[
            Yield,
            If(other, 1, -1),
            Mark,
            Set(TURN, me as u64),
            Jump(-6),
        ],
        &[Enter, Leave, Set(me, 0)],
    ]
    .concat()
}

/// Steps back whenever the other wants to enter too.
fn polite(me: usize, other: usize) -> Vec<Code> {
    vec![
        Mark,
        Set(me, 1),
        Mark,
        If(other, 1, 2),
        Progress,
        Yield,
        Set(me, 0),
    ]
}

#[test]
fn dekker_is_searched_completely() {
    let verdict = search(&mut pair(dekker), &within(20_000));
    assert!(verdict.finding.is_none(), "{:?}", verdict.finding);
    assert!(verdict.coverage.complete && verdict.coverage.states > 50);
    assert!(verdict.runs < 3000 && verdict.coverage.cut_runs == 0);
}

#[test]
fn hyman_violates_exclusion() {
    let verdict = search(&mut pair(hyman), &within(5000));
    assert_eq!(verdict.finding.unwrap().flaw, Flaw::Exclusion);
}

#[test]
fn a_waiter_is_not_starved_by_the_choice_of_who_gets_a_lock() {
    let philosopher = |a, b| forever(vec![Lock(a), Lock(b), Progress, Unlock(b), Unlock(a)]);
    let table = vec![philosopher(0, 1), philosopher(1, 2), philosopher(0, 2)];
    let verdict = search(&mut Script::new(table, &[]).declaring(), &within(20_000));
    assert!(verdict.finding.is_none() && verdict.coverage.complete);
}

#[test]
fn a_livelock_is_found_and_replays() {
    let verdict = search(&mut pair(polite), &within(5000));
    let finding = verdict.finding.unwrap();
    let Flaw::Livelock { cycle_start } = finding.flaw else {
        panic!("{:?}", finding.flaw);
    };
    let choices = finding.run.steps.iter().map(Choice::from).collect();
    let order = Order {
        choices,
        ..Order::default()
    };
    let (run, flaw) = replay(&mut pair(polite), &order, Some(cycle_start)).unwrap();
    assert_eq!(flaw, Some(Flaw::Livelock { cycle_start }));
    assert_eq!(run, finding.run);
}

/// A thread that tries for a lock, and one that waits for it. The first gives up after `tries`.
fn trying(tries: u64) -> Script {
    let first = vec![
        Add(UNDECLARED),
        If(UNDECLARED, tries, 6),
        Try(0, 3),
        Set(UNDECLARED, 0),
        Progress,
        Unlock(0),
        Jump(-6),
    ];
    let second = forever(vec![Lock(0), Progress, Unlock(0)]);
    Script::new(vec![first, second], &[]).declaring()
}

#[test]
fn a_thread_that_only_tries_is_starved() {
    let flaw = search(&mut trying(u64::MAX), &within(5000))
        .finding
        .unwrap()
        .flaw;
    assert!(matches!(flaw, Flaw::Starvation { starved, .. } if starved == [1]));
}

#[test]
fn an_undeclared_counter_gives_no_finding_and_no_claim() {
    let verdict = search(&mut trying(1000), &within(300));
    assert!(verdict.finding.is_none(), "{:?}", verdict.finding);
    assert!(verdict.coverage.state_is_partial && !verdict.coverage.complete);
}

#[test]
fn a_flaw_behind_an_undeclared_counter_is_found() {
    let counting = vec![
        Mark,
        Add(UNDECLARED),
        If(UNDECLARED, 500, 2),
        Jump(-3),
        Abort,
    ];
    let verdict = search(
        &mut Script::new(vec![counting], &[]).declaring(),
        &within(300),
    );
    assert_eq!(verdict.finding.unwrap().flaw, Flaw::Crash { signal: 6 });
}
