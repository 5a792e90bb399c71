//! Limits, and programs that do not behave.

use std::ops::ControlFlow;
use std::time::Duration;

use inherit_explore::search::{Settings, explore};
use inherit_explore::{Ending, Halt, Order, Program, Run, RunError, Stray};

use crate::machine::Code::*;
use crate::machine::Script;
use crate::{search, within};

/// Its runs are changed by a function that knows their number.
struct Awkward(u64, fn(u64, &mut Run));

impl Program for Awkward {
    fn run(&mut self, order: &Order) -> Result<Run, RunError> {
        let mut run = Script::new(vec![vec![Lock(0), Unlock(0)]; 3], &[]).run(order)?;
        self.1(self.0, &mut run);
        self.0 += 1;
        Ok(run)
    }
}

fn spinning() -> Script {
    Script::new(vec![vec![Yield, If(0, 0, -1)], vec![Mark, Set(0, 1)]], &[])
}

#[test]
fn a_spin_loop_gives_a_bound_and_is_never_complete() {
    let verdict = search(&mut spinning(), &within(2000));
    assert_eq!(verdict.runs, 2000);
    assert!(!verdict.coverage.complete && verdict.coverage.bound >= Some(2));
}

#[test]
fn time_and_the_caller_end_the_search() {
    let no_time = Settings {
        time: Duration::ZERO,
        ..within(100)
    };
    assert_eq!(search(&mut spinning(), &no_time).runs, 1);
    let verdict = explore(
        &mut spinning(),
        &within(100),
        &mut |progress| match progress.runs {
            7 => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        },
    );
    assert_eq!(verdict.unwrap().runs, 7);
}

#[test]
fn an_endless_program_is_cut() {
    let mut script = Script::new(vec![vec![Mark, Jump(-1)]], &[]);
    let verdict = search(
        &mut script,
        &Settings {
            most_steps: 50,
            ..within(100)
        },
    );
    assert!(verdict.coverage.cut_runs > 0 && !verdict.coverage.complete);
}

#[test]
fn a_flaw_that_does_not_repeat_is_only_counted() {
    let mut program = Awkward(0, |number, run| {
        if number == 5 {
            run.ending = Ending::Exited(1);
        }
    });
    let verdict = search(&mut program, &within(500));
    assert!(verdict.finding.is_none() && !verdict.coverage.complete);
    assert_eq!(
        (verdict.coverage.unconfirmed_flaws, verdict.coverage.bound),
        (1, None)
    );
}

#[test]
fn output_that_varies_by_itself_is_no_flaw() {
    let mut program = Awkward(0, |number, run| run.stdout_hash = number);
    let verdict = search(
        &mut program,
        &Settings {
            compare_output: true,
            ..within(100)
        },
    );
    assert!(verdict.finding.is_none() && verdict.coverage.diverged_runs > 0);
}

#[test]
fn runs_that_diverge_are_counted() {
    let mut program = Awkward(0, |number, run| {
        if number % 3 == 2 {
            run.steps.truncate(1);
            run.ending = Ending::Halted(Halt::Diverged);
        }
    });
    let coverage = search(&mut program, &within(500)).coverage;
    assert!(coverage.diverged_runs > 0 && !coverage.complete && coverage.bound.is_none());
}

#[test]
fn it_gives_up_if_most_runs_stray() {
    let mut program = Awkward(0, |_, run| run.ending = Ending::Strayed(0, Stray::Spinning));
    let verdict = search(&mut program, &within(500));
    assert!(verdict.runs < 12 && verdict.coverage.gave_up && !verdict.coverage.complete);
    assert_eq!(verdict.coverage.stuck.len(), 1);
}

#[test]
fn only_an_unsupported_first_run_is_an_error() {
    let mut program = Awkward(0, |number, run| {
        if number % 2 == 0 {
            run.ending = Ending::Halted(Halt::Unsupported);
        }
    });
    let result = explore(
        &mut program,
        &within(10),
        &mut |_| ControlFlow::Continue(()),
    );
    assert!(matches!(result, Err(RunError::Unsupported(_))));
    assert_eq!(
        search(&mut program, &within(10)).coverage.unsupported_runs,
        5
    );
}

#[test]
fn nothing_is_claimed_if_something_was_out_of_control() {
    let mut program = Awkward(0, |_, run| run.note = "it starts a child process".into());
    let coverage = search(&mut program, &within(500)).coverage;
    assert!(!coverage.complete && coverage.bound.is_none());
    assert_eq!(coverage.notes.len(), 1);
}
