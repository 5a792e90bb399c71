//! One read-write lock, with and without rivals.

use std::hint::black_box;

use super::uncontended::{OPERATIONS, start_a_thread_if};
use super::{parallel, serial};
use crate::measure::Workload;
use crate::peers::rwlock::RwLock;
use crate::peers::{Padded, contenders};
use crate::timing::{Sample, time, time_team, work};

pub fn uncontended(threaded: bool) -> Vec<Workload> {
    let group = match threaded {
        true => "rwlock, uncontended",
        false => "rwlock, one thread ever",
    };
    vec![
        serial(group, "read", contenders!(rwlocks, read(threaded))),
        serial(group, "write", contenders!(rwlocks, write(threaded))),
    ]
}

pub fn contended() -> Vec<Workload> {
    let mut all = Vec::new();
    for threads in [2, 8] {
        for (mix, period) in [("1 write in 100", 100), ("1 write in 2", 2)] {
            all.push(parallel(
                "hot rwlock",
                format!("{threads} threads, {mix}"),
                contenders!(rwlocks, hot(threads, period)),
            ));
        }
    }
    all
}

fn read<L: RwLock>(threaded: bool) -> Sample {
    start_a_thread_if(threaded);
    let Padded(lock) = &Padded::<L>::default();
    lock.writing(|data| data[0] = 1);
    let mut sum = 0;
    let sample = time(|| {
        sum = (0..OPERATIONS)
            .map(|_| black_box(lock).reading(|data| data[0]))
            .sum();
    });
    assert_eq!(sum, OPERATIONS as u64);
    sample.per(OPERATIONS)
}

fn write<L: RwLock>(threaded: bool) -> Sample {
    start_a_thread_if(threaded);
    let Padded(lock) = &Padded::<L>::default();
    let sample =
        time(|| (0..OPERATIONS).for_each(|_| black_box(lock).writing(|data| data[0] += 1)));
    assert_eq!(lock.reading(|data| data[0]), OPERATIONS as u64);
    sample.per(OPERATIONS)
}

/// Each thread writes once in `period` operations. A reader must never see half a write.
fn hot<L: RwLock>(threads: usize, period: usize) -> Sample {
    const OPERATIONS: usize = 64_000;
    const STEPS_INSIDE: u32 = 50;
    const STEPS_BETWEEN: u32 = 50;
    let Padded(lock) = &Padded::<L>::default();
    let sample = time_team(threads, |index| {
        for operation in 0..OPERATIONS / threads {
            if (operation + index) % period == 0 {
                lock.writing(|data| {
                    data[0] += 1;
                    black_box(&mut *data);
                    work(STEPS_INSIDE);
                    data[1] += 1;
                });
            } else {
                lock.reading(|data| {
                    assert_eq!(data[0], data[1]);
                    work(STEPS_INSIDE);
                });
            }
            work(STEPS_BETWEEN);
        }
    });
    assert_eq!(lock.reading(|data| data[1]), (OPERATIONS / period) as u64);
    sample.per(OPERATIONS)
}
