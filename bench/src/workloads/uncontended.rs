//! One thread, and locks that nobody else wants.

use std::hint::black_box;

use super::{rwlock, serial};
use crate::measure::Workload;
use crate::peers::{Lock, Padded, contenders, many};
use crate::timing::{Sample, time};

pub const OPERATIONS: usize = 500_000;
const NESTED: usize = 100_000;

pub fn workloads() -> Vec<Workload> {
    let group = |name, threaded| {
        [
            serial(name, "lock", contenders!(all, lock(threaded))),
            serial(name, "trylock", contenders!(all, try_lock(threaded))),
            serial(
                name,
                "recursive, twice",
                contenders!(recursive, lock_twice(threaded)),
            ),
            serial(name, "100,000 nested", contenders!(all, nested(threaded))),
        ]
    };
    [("one thread ever", false), ("uncontended", true)]
        .into_iter()
        .flat_map(|(name, threaded)| {
            group(name, threaded)
                .into_iter()
                .chain(rwlock::uncontended(threaded))
        })
        .collect()
}

pub fn start_a_thread_if(threaded: bool) {
    if threaded {
        std::thread::spawn(|| ()).join().unwrap();
    }
}

#[inline(always)]
fn repeat<L: Lock>(threaded: bool, add_one: impl Fn(&L)) -> Sample {
    start_a_thread_if(threaded);
    let Padded(lock) = &Padded::<L>::default();
    let sample = time(|| (0..OPERATIONS).for_each(|_| add_one(black_box(lock))));
    assert_eq!(L::with(&mut lock.lock(), |data| data[0]), OPERATIONS as u64);
    sample.per(OPERATIONS)
}

fn lock<L: Lock>(threaded: bool) -> Sample {
    repeat(threaded, |lock: &L| {
        L::with(&mut lock.lock(), |data| data[0] += 1)
    })
}

fn try_lock<L: Lock>(threaded: bool) -> Sample {
    repeat(threaded, |lock: &L| {
        L::with(&mut lock.try_lock().unwrap(), |data| data[0] += 1)
    })
}

fn lock_twice<L: Lock>(threaded: bool) -> Sample {
    repeat(threaded, |lock: &L| {
        let _outer = lock.lock();
        L::with(&mut lock.lock(), |data| data[0] += 1);
    })
}

fn nested<L: Lock>(threaded: bool) -> Sample {
    const PASSES: usize = 5;
    start_a_thread_if(threaded);
    let locks = many::<L>(NESTED);
    let mut guards = Vec::with_capacity(NESTED);
    let mut pass = || {
        guards.extend(locks.iter().map(L::lock));
        while guards.pop().is_some() {}
    };
    // The first pass takes the page faults.
    pass();
    time(|| (0..PASSES).for_each(|_| pass())).per(PASSES * NESTED)
}
