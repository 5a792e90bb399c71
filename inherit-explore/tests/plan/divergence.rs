//! Programs that have changed since their plan was saved.

use inherit_explore::Op::{Create, Lock, Start, Yield};
use inherit_explore::search::Flaw;
use inherit_explore::{Ending, Halt};

use crate::runs::{Deed, plan, run, scene};

const PLANNED: [Deed; 4] = [
    (0, Create, 1),
    (0, Lock, 100),
    (1, Start, 1),
    (1, Lock, 200),
];
const DIVERGED: Ending = Ending::Halted(Halt::Diverged);

fn departure(steps: &[Deed], waiting: &[Deed], ending: Ending) -> Option<(usize, String)> {
    let plan = plan(
        &run(&PLANNED, &[], Ending::Halted(Halt::Deadlock)),
        Flaw::Deadlock,
    );
    let divergence = plan.divergence(&scene(&run(steps, waiting, ending)))?;
    Some((divergence.index, divergence.account.join("\n")))
}

#[test]
fn other_addresses_and_later_steps_are_no_departure() {
    let steps = [
        (0, Create, 1),
        (0, Lock, 900),
        (1, Start, 1),
        (1, Lock, 800),
        (1, Yield, 0),
    ];
    assert_eq!(departure(&steps, &[], Ending::Exited(0)), None);
}

#[test]
fn each_way_of_leaving_is_told() {
    let again = [&PLANNED[..3], &[(1, Lock, 100)]].concat();
    for (steps, waiting, ending, index, words) in [
        (
            &again[..],
            &[][..],
            Ending::Exited(0),
            3,
            "different object: lock mutex 1",
        ),
        (
            &PLANNED[..3],
            &[(1, Lock, 100)],
            DIVERGED,
            3,
            "different object",
        ),
        (
            &PLANNED[..3],
            &[(1, Yield, 0)],
            DIVERGED,
            3,
            "is about to do: yield",
        ),
        (
            &PLANNED[..3],
            &[(1, Lock, 200)],
            DIVERGED,
            3,
            "cannot go on",
        ),
        (&PLANNED[..3], &[], DIVERGED, 3, "thread 1 has ended"),
        (&PLANNED[..2], &[], DIVERGED, 2, "thread 1 does not exist"),
        (
            &PLANNED[..1],
            &[],
            Ending::Exited(3),
            1,
            "ended early. The program exited with status 3",
        ),
    ] {
        let (at, account) = departure(steps, waiting, ending).unwrap();
        assert!(at == index && account.contains(words), "{at}: {account}");
    }
}

#[test]
fn a_cycle_can_be_left_in_a_later_round() {
    let steps = [(0, Lock, 100), (0, Yield, 0), (0, Yield, 0)];
    let plan = plan(
        &run(&steps[..2], &[], DIVERGED),
        Flaw::Livelock { cycle_start: 1 },
    );
    let left = plan.divergence(&scene(&run(&steps, &[(0, Lock, 200)], DIVERGED)));
    assert_eq!(left.unwrap().index, 3);
}
