//! Short-lived threads that move between domains and give up at random.

use std::sync::Barrier;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use inherit_core::numa::{RawMutex, Topology};
use lock_api::{RawMutex as _, RawMutexTimed};

use crate::support::watched;

const THREADS: usize = 8;

/// Only the lock orders the accesses to `owner`.
#[derive(Default)]
struct Tally {
    owner: AtomicU64,
    turns: AtomicU64,
    timeouts: AtomicU64,
}

fn attempt(lock: &RawMutex) -> bool {
    match fastrand::u8(..8) {
        0 => lock.try_lock(),
        1 => lock.try_lock_for(Duration::from_secs(3600)),
        2..5 => lock.try_lock_for(Duration::from_nanos(fastrand::u64(..100_000))),
        _ => lock.lock_while(|| fastrand::u8(..20) != 0),
    }
}

fn contend(lock: &RawMutex, tally: &Tally, me: u64) {
    for _ in 0..fastrand::u32(1..100) {
        if !attempt(lock) {
            tally.timeouts.fetch_add(1, Relaxed);
            continue;
        }
        let before = tally.owner.swap(me, Relaxed);
        if fastrand::u8(..32) == 0 {
            thread::sleep(Duration::from_micros(1));
        }
        let after = tally.owner.swap(0, Relaxed);
        tally.turns.fetch_add(1, Relaxed);
        // SAFETY: this thread holds the lock.
        unsafe { lock.unlock() };
        assert_eq!((before, after), (0, me), "two owners at once");
    }
}

/// Each wave's threads are replaced once on the way, so new ones get seats that are still queued.
fn stress(topology: &Topology) {
    let (lock, tally) = (RawMutex::new(topology), Tally::default());
    let (start, together) = (Instant::now(), Barrier::new(THREADS));
    let has_seen_enough = || tally.turns.load(Relaxed).min(tally.timeouts.load(Relaxed)) >= 500;
    while start.elapsed() < Duration::from_millis(700) || !has_seen_enough() {
        thread::scope(|scope| {
            for me in 1..=THREADS as u64 {
                let (lock, tally, together) = (&lock, &tally, &together);
                scope.spawn(move || {
                    together.wait();
                    for _ in 0..2 {
                        scope
                            .spawn(move || contend(lock, tally, me))
                            .join()
                            .unwrap();
                    }
                });
            }
        });
        assert!(lock.is_idle(), "a node was not recycled");
    }
}

/// Every acquire finds its thread in another leaf.
pub fn roaming(children: &[usize], thresholds: &[u32]) -> Topology {
    let topology = Topology::from_shape(children, || fastrand::usize(..)).unwrap();
    topology.with_thresholds(thresholds).unwrap()
}

#[test]
fn three_levels_exclude_and_recycle_every_node() {
    watched(|| {
        for thresholds in [[2, 3], [1, 1], [u32::MAX, u32::MAX]] {
            stress(&roaming(&[2, 2], &thresholds));
        }
    });
}

#[test]
fn so_do_one_level_and_five() {
    watched(|| {
        stress(&Topology::single());
        stress(&roaming(&[2, 1, 2, 2], &[2, 2, 2, 2]));
    });
}

#[test]
fn so_does_a_topology_that_knows_few_of_the_cpus() {
    watched(|| stress(&Topology::from_cpu_lists(&[&["60000", "1"]]).unwrap()));
}
