//! Checks histories of real threads against an executable specification of alerts.

mod history;
mod real;
mod specification;

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use history::Call::{self, *};
use history::History;
use inherit_core::AlertStatus::{Alerted, Signalled};
use specification::Specification::{JustRight, TooWeak};

const HISTORIES: u64 = 1_000;
const WATCHDOG: Duration = Duration::from_secs(30);

#[test]
fn real_histories_are_just_right() {
    let (sender, histories) = mpsc::sync_channel(0);
    thread::spawn(move || (0..HISTORIES).try_for_each(|seed| sender.send(real::run(seed))));
    let mut results = [
        AlertWait(Signalled),
        AlertWait(Alerted),
        TestAlert(true),
        TestAlert(false),
    ]
    .map(|call| (call, 0));
    for seed in 0..HISTORIES {
        let history = histories
            .recv_timeout(WATCHDOG)
            .expect("a run hung or panicked");
        if !history.meets(JustRight) {
            let verdict = match history.meets(TooWeak) {
                true => "only the too weak specification",
                false => "neither specification",
            };
            panic!("the history of seed {seed} meets {verdict}: {history:?}");
        }
        for (wanted, count) in &mut results {
            *count += history
                .0
                .iter()
                .flatten()
                .filter(|(call, _)| call == wanted)
                .count();
        }
    }
    println!("{results:?}");
    assert!(results.iter().all(|(_, count)| *count > 0));
}

/// Whether the too weak and the just right specification allow this: threads 0 and up begin to
/// wait, one more makes `calls` while it holds the mutex, and the waits end as in `waits`.
fn verdicts(calls: &[Call], waits: &[Call]) -> [bool; 2] {
    let waiter = |(wait, at): (&Call, u32)| {
        vec![
            (Acquire, at..at + 1),
            (*wait, at + 2..100 + at),
            (Release, 101 + at..102 + at),
        ]
    };
    let mut threads: Vec<_> = waits.iter().zip((0..).step_by(3)).map(waiter).collect();
    let calls = [&[Acquire], calls, &[Release]].concat().into_iter();
    threads.push(calls.zip((50..).step_by(2).map(|at| at..at + 1)).collect());
    let history = History(threads);
    [TooWeak, JustRight].map(|specification| history.meets(specification))
}

#[test]
fn only_the_too_weak_specification_loses_a_signal() {
    let alerted = AlertWait(Alerted);
    assert_eq!(verdicts(&[Signal, Alert(0)], &[alerted]), [true, false]);
    assert_eq!(
        verdicts(&[Signal, Alert(0), Alert(1)], &[alerted; 2]),
        [true, false]
    );
}

#[test]
fn an_alert_before_a_signal_allows_either_outcome() {
    for status in [Signalled, Alerted] {
        assert_eq!(
            verdicts(&[Alert(0), Signal], &[AlertWait(status)]),
            [true; 2]
        );
    }
}

#[test]
fn no_specification_ends_a_wait_without_cause() {
    assert_eq!(verdicts(&[Alert(0)], &[AlertWait(Signalled)]), [false; 2]);
    assert_eq!(verdicts(&[Signal], &[AlertWait(Alerted)]), [false; 2]);
}
