//! Counts the hand-offs that cross a domain of a declared topology, and times the locks on this
//! machine. Build it with optimisation.

#[path = "../tests/numa/full_queue.rs"]
mod full_queue;

use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use full_queue::{crossings, owners, two_sockets};
use inherit_core::numa::{Mutex, RawMutex, Topology, TopologyError};
use inherit_core::{InheritLock, NumaInheritLock};

const HANDOFFS: usize = 4096;
const THREAD_COUNTS: [usize; 3] = [1, 2, 8];
const RUN: Duration = Duration::from_millis(100);
const RUNS: usize = 5;

fn main() -> Result<(), TopologyError> {
    let (flat, tree) = (Topology::single(), two_sockets());
    println!("Of {HANDOFFS} hand-offs with full queues, to another: socket, cache");
    for (name, topology) in [
        ("flat queue", &flat),
        ("thresholds 4, 16", &tree.clone().with_thresholds(&[4, 16])?),
        ("thresholds 64, 64", &tree),
    ] {
        let owners = owners(topology, HANDOFFS + 1);
        let (sockets, caches) = (crossings(&owners.sockets), crossings(&owners.caches));
        println!("{name:<32}{sockets:>8}{caches:>8}");
    }

    println!("\nThis machine: {:?}", Topology::system()?);
    println!("Nanoseconds for an acquire and a release, with {THREAD_COUNTS:?} threads");
    let plain = InheritLock::new(0);
    time("InheritLock", || add_one(&plain));
    let spread = Topology::from_cpu_lists(&[&["0,2", "1,3"], &["0", "2", "1", "3"]])?;
    for (shape, topology) in [("one level", &flat), ("three levels", &spread)] {
        let lock = NumaInheritLock::new(0, topology);
        time(&format!("NumaInheritLock, {shape}"), || add_one(&lock));
        let mutex = Mutex::from_raw(RawMutex::new(topology), 0_u64);
        time(&format!("numa::Mutex, {shape}"), || *mutex.lock() += 1);
    }
    Ok(())
}

fn add_one(lock: &InheritLock<u64>) {
    *lock.lock().unwrap().borrow_mut() += 1;
}

/// Prints the median run for each number of threads.
fn time(name: &str, operation: impl Fn() + Sync) {
    print!("{name:<32}");
    for threads in THREAD_COUNTS {
        let mut runs = [(); RUNS].map(|()| nanos_each(threads, &operation));
        runs.sort_by(f64::total_cmp);
        print!("{:>8.0}", runs[RUNS / 2]);
    }
    println!();
}

/// Wall time over the operations of all threads.
fn nanos_each(threads: usize, operation: &(impl Fn() + Sync)) -> f64 {
    const BATCH: u64 = 100;
    let (together, start) = (Barrier::new(threads), Instant::now());
    let repeat = || {
        together.wait();
        let mut done = 0;
        while start.elapsed() < RUN {
            (0..BATCH).for_each(|_| operation());
            done += BATCH;
        }
        done
    };
    let done: u64 = thread::scope(|scope| {
        let threads: Vec<_> = (0..threads).map(|_| scope.spawn(repeat)).collect();
        threads.into_iter().map(|one| one.join().unwrap()).sum()
    });
    start.elapsed().as_nanos() as f64 / done as f64
}
