//! Threads that wait for each other on conditions.

use super::{parallel, serial};
use crate::measure::Workload;
use crate::peers::{Data, Monitor, Padded, contenders};
use crate::timing::{Sample, on_core, time_team};

pub fn workloads() -> Vec<Workload> {
    vec![
        parallel("conditions", "ping-pong", contenders!(all, ping_pong())),
        parallel("conditions", "queue, 1 to 1", contenders!(all, queue(1))),
        parallel("conditions", "queue, 4 to 4", contenders!(all, queue(4))),
        parallel(
            "conditions",
            "broadcast to 32",
            contenders!(all, broadcast()),
        ),
        serial(
            "one core, conditions",
            "ping-pong",
            contenders!(all, ping_pong_on_one_core()),
        ),
        serial(
            "one core, conditions",
            "queue, 4 to 4",
            contenders!(all, queue_on_one_core()),
        ),
    ]
}

/// Waits on `condition` until `step` has done its part.
fn when<'a, M: Monitor>(
    lock: &'a M,
    condition: &M::Condition,
    step: impl Fn(&mut Data) -> bool,
) -> M::Guard<'a> {
    let mut guard = lock.lock();
    while !M::with(&mut guard, &step) {
        guard = M::wait(condition, guard);
    }
    guard
}

/// Adds one to `count` if `allowed`, and says whether it did.
fn add_if(allowed: bool, count: &mut u64) -> bool {
    *count += u64::from(allowed);
    allowed
}

fn ping_pong<M: Monitor>() -> Sample {
    const TURNS: usize = 4000;
    let (Padded(lock), Padded(changed)) = &<(Padded<M>, Padded<M::Condition>)>::default();
    let sample = time_team(2, |player| {
        for _ in 0..TURNS / 2 {
            let _guard = when(lock, changed, |data| {
                add_if(data[0] % 2 == player as u64, &mut data[0])
            });
            M::signal(changed);
        }
    });
    sample.per(TURNS)
}

fn ping_pong_on_one_core<M: Monitor>() -> Sample {
    on_core(0, ping_pong::<M>)
}

/// The data counts the items put and taken.
fn queue<M: Monitor>(pairs: usize) -> Sample {
    const ITEMS: usize = 20_000;
    const CAPACITY: u64 = 16;
    let (Padded(lock), Padded([not_full, not_empty])) =
        &<(Padded<M>, Padded<[M::Condition; 2]>)>::default();
    let sample = time_team(2 * pairs, |index| {
        for _ in 0..ITEMS / pairs {
            if index < pairs {
                let _guard = when(lock, not_full, |[put, taken]| {
                    add_if(*put - *taken < CAPACITY, put)
                });
                M::signal(not_empty);
            } else {
                let _guard = when(lock, not_empty, |[put, taken]| add_if(*taken < *put, taken));
                M::signal(not_full);
            }
        }
    });
    assert_eq!(M::with(&mut lock.lock(), |data| *data), [ITEMS as u64; 2]);
    sample.per(ITEMS)
}

fn queue_on_one_core<M: Monitor>() -> Sample {
    on_core(0, || queue::<M>(4))
}

/// The data counts the rounds begun and the answers to them.
fn broadcast<M: Monitor>() -> Sample {
    const WAITERS: u64 = 32;
    const ROUNDS: u64 = 100;
    let (Padded(lock), Padded([begun, answered])) =
        &<(Padded<M>, Padded<[M::Condition; 2]>)>::default();
    let sample = time_team(WAITERS as usize + 1, |index| {
        for round in 0..ROUNDS {
            if index == 0 {
                let _guard = when(lock, answered, |[rounds, answers]| {
                    add_if(*answers == round * WAITERS, rounds)
                });
                M::broadcast(begun);
            } else {
                let mut guard = when(lock, begun, |[rounds, answers]| {
                    add_if(*rounds > round, answers)
                });
                if M::with(&mut guard, |data| data[1] % WAITERS == 0) {
                    M::signal(answered);
                }
            }
        }
    });
    sample.per(ROUNDS as usize)
}
