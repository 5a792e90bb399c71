//! Many threads and one lock.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::{parallel, serial};
use crate::measure::{Workload, percentile};
use crate::peers::{Lock, Padded, contenders, many};
use crate::timing::{Sample, on_core, time, time_team, work};

/// A name, the steps of work inside the lock, the steps between, and the operations in a sample.
const SECTIONS: [(&str, u32, u32, usize); 6] = [
    ("empty", 0, 0, 640_000),
    ("empty, work between", 0, 200, 96_000),
    ("short", 50, 0, 128_000),
    ("short, work between", 50, 200, 64_000),
    ("long", 4000, 0, 3_840),
    ("long, work between", 4000, 4000, 3_200),
];

pub fn workloads() -> Vec<Workload> {
    let mut all = Vec::new();
    for threads in [2, 8, 64] {
        for (section, inside, between, operations) in SECTIONS {
            let name = format!("{threads} threads, {section}");
            all.push(parallel(
                "hot lock",
                name,
                contenders!(all, hot(threads, inside, between, operations)),
            ));
        }
    }
    for (section, inside, between, operations) in SECTIONS {
        let contenders = contenders!(all, on_one_core(inside, between, 2 * operations));
        all.push(serial(
            "one core",
            format!("8 threads, {section}"),
            contenders,
        ));
    }
    all.push(parallel(
        "waiting",
        "95th percentile behind a hog",
        contenders!(all, behind_hog()),
    ));
    all.push(serial(
        "waiting",
        "blocked for 20 ms",
        contenders!(all, blocked()),
    ));
    for threads in [1, 2, 8, 64] {
        all.push(parallel(
            "independent pairs",
            format!("{threads} threads"),
            contenders!(all, own_pairs(threads)),
        ));
    }
    all
}

fn hot<L: Lock>(threads: usize, inside: u32, between: u32, operations: usize) -> Sample {
    let Padded(lock) = &Padded::<L>::default();
    let sample = time_team(threads, |_| {
        for _ in 0..operations / threads {
            L::with(&mut lock.lock(), |data| {
                data[0] += 1;
                if inside > 0 {
                    work(inside);
                }
            });
            if between > 0 {
                work(between);
            }
        }
    });
    assert_eq!(L::with(&mut lock.lock(), |data| data[0]), operations as u64);
    sample.per(operations)
}

fn on_one_core<L: Lock>(inside: u32, between: u32, operations: usize) -> Sample {
    on_core(0, || hot::<L>(8, inside, between, operations))
}

/// The hog holds the lock for 100 µs and retakes it at once. It gives way after 50 ms, so that an
/// unfair lock ends too.
fn behind_hog<L: Lock>() -> Sample {
    const VISITS: usize = 40;
    const HOLD: Duration = Duration::from_micros(100);
    const LONGEST_RUN: usize = 500;
    let (lock, done) = (L::default(), AtomicBool::new(false));
    let waits = std::sync::Mutex::new(Vec::new());
    let hog = || {
        while !done.load(Relaxed) {
            let run = L::with(&mut lock.lock(), |data| {
                let start = Instant::now();
                while start.elapsed() < HOLD {}
                data[0] += 1;
                data[0] as usize
            });
            if run >= LONGEST_RUN {
                std::thread::sleep(HOLD);
            }
        }
    };
    let visitor = || {
        for _ in 0..VISITS {
            std::thread::sleep(Duration::from_micros(fastrand::u64(500..1000)));
            let wait = time(|| L::with(&mut lock.lock(), |data| data[0] = 0));
            waits.lock().unwrap().push(wait);
        }
        done.store(true, Relaxed);
    };
    time_team(2, |index| if index == 0 { hog() } else { visitor() });
    let waits = waits.into_inner().unwrap();
    Sample {
        wall: percentile(waits.iter().map(|wait| wait.wall), 0.95),
        cpu: percentile(waits.iter().map(|wait| wait.cpu), 0.95),
    }
}

fn blocked<L: Lock>() -> Sample {
    let lock = L::default();
    let guard = lock.lock();
    std::thread::scope(|scope| {
        let waiter = scope.spawn(|| {
            // A thread's first use of a lock library may set things up.
            drop(L::default().lock());
            time(|| drop(lock.lock()))
        });
        std::thread::sleep(Duration::from_millis(20));
        drop(guard);
        waiter.join().unwrap()
    })
}

fn own_pairs<L: Lock>(threads: usize) -> Sample {
    const OPERATIONS: usize = 1_280_000;
    let pairs = many::<Padded<[L; 2]>>(threads);
    let sample = time_team(threads, |index| {
        let [first, second] = &pairs[index].0;
        for _ in 0..OPERATIONS / threads {
            let _outer = first.lock();
            L::with(&mut second.lock(), |data| data[0] += 1);
        }
    });
    sample.per(OPERATIONS)
}
