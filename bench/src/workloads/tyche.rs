//! The thesis's Tyche: each thread takes and releases random recursive locks, led by a Collatz sequence.
//!
//! The steps are worked out beforehand, and are the same for every contender. A thread does several
//! such jobs, or it would be finished before the next one had begun.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::parallel;
use crate::measure::{Contender, Workload};
use crate::peers::{Lock, Padded, contenders, foreign, many};
use crate::timing::{Sample, time_team};

const JOBS: usize = 2000;

/// A lock's index times two, plus one to release it.
type Job = Vec<u8>;

pub fn workloads() -> Vec<Workload> {
    let cell = |locks, threads| {
        let mut contenders = vec![Contender::new("GCC TM", move || {
            with_transactions(locks, threads)
        })];
        contenders.extend(contenders!(
            [
                foreign::PreloadRecursive,
                foreign::CApiRecursive,
                native::InheritRecursive
            ],
            with_locks(locks, threads)
        ));
        parallel(
            "Tyche",
            format!("{locks} locks, {threads} threads"),
            contenders,
        )
    };
    let row = |locks| {
        (10..=100)
            .step_by(10)
            .map(move |threads| cell(locks, threads))
    };
    [5, 10, 15, 25, 50].into_iter().flat_map(row).collect()
}

fn jobs(locks: u8) -> Vec<Job> {
    let mut random = fastrand::Rng::with_seed(locks.into());
    let mut job = || {
        let (mut steps, mut held) = (Vec::new(), Vec::new());
        let mut number = random.u32(1..=1000);
        while number != 1 {
            if !number.is_multiple_of(3) {
                held.push(2 * random.u8(..locks));
                steps.extend(held.last());
            } else {
                steps.extend(held.pop().map(|step| step + 1));
            }
            number = if number.is_multiple_of(2) {
                number / 2
            } else {
                3 * number + 1
            };
        }
        steps.extend(held.iter().rev().map(|step| step + 1));
        steps
    };
    (0..JOBS).map(|_| job()).collect()
}

/// Times `share` on each thread's jobs, and checks that `total` then counts every acquire.
fn run(
    locks: u8,
    threads: usize,
    share: impl Fn(&mut dyn Iterator<Item = &Job>) + Sync,
    total: impl Fn() -> u64,
) -> Sample {
    let jobs = jobs(locks);
    let sample = time_team(threads, |index| {
        share(&mut jobs.iter().skip(index).step_by(threads))
    });
    assert_eq!(
        total(),
        jobs.iter().map(|job| job.len() as u64 / 2).sum::<u64>()
    );
    sample.per(JOBS)
}

fn with_locks<L: Lock>(locks: u8, threads: usize) -> Sample {
    let cells = many::<Padded<L>>(locks.into());
    let share = |jobs: &mut dyn Iterator<Item = &Job>| {
        let mut held = Vec::with_capacity(200);
        for job in jobs {
            for step in job {
                if step % 2 == 0 {
                    let mut guard = cells[usize::from(step / 2)].0.lock();
                    L::with(&mut guard, |data| data[0] += 2);
                    held.push(guard);
                } else {
                    L::with(&mut held.pop().unwrap(), |data| data[0] -= 1);
                }
            }
        }
    };
    let total = || {
        cells
            .iter()
            .map(|cell| L::with(&mut cell.0.lock(), |data| data[0]))
            .sum()
    };
    run(locks, threads, share, total)
}

fn with_transactions(locks: u8, threads: usize) -> Sample {
    let cells = many::<Padded<AtomicU64>>(locks.into());
    let stride = size_of::<Padded<AtomicU64>>() / size_of::<u64>();
    let share = |jobs: &mut dyn Iterator<Item = &Job>| {
        for job in jobs {
            let first = cells.as_ptr().cast::<u64>().cast_mut();
            // SAFETY: every step names one of the cells, which only transactions touch meanwhile.
            unsafe {
                (foreign::libraries().tyche_transaction)(first, stride, job.as_ptr(), job.len())
            };
        }
    };
    run(locks, threads, share, || {
        cells.iter().map(|cell| cell.0.load(Relaxed)).sum()
    })
}
