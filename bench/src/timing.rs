//! Clocks, busy work, and timing a team of threads without their start-up.

use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

/// Nanoseconds for each operation.
#[derive(Clone, Copy)]
pub struct Sample {
    pub wall: f64,
    pub cpu: f64,
}

impl Sample {
    pub fn per(self, operations: usize) -> Self {
        Self {
            wall: self.wall / operations as f64,
            cpu: self.cpu / operations as f64,
        }
    }
}

fn thread_cpu_ns() -> f64 {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: `time` is writable.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
    time.tv_sec as f64 * 1e9 + time.tv_nsec as f64
}

pub fn time(body: impl FnOnce()) -> Sample {
    let (cpu, start) = (thread_cpu_ns(), Instant::now());
    body();
    Sample {
        wall: start.elapsed().as_nanos() as f64,
        cpu: thread_cpu_ns() - cpu,
    }
}

/// From the first thread's start to the last one's end, and the CPU time of all.
pub fn time_team(threads: usize, body: impl Fn(usize) + Sync) -> Sample {
    let ready = AtomicUsize::new(0);
    let member = |index| {
        spread(index);
        // No thread sleeps here, so all start at once.
        ready.fetch_add(1, Relaxed);
        while ready.load(Relaxed) < threads {
            std::thread::yield_now();
        }
        let start = Instant::now();
        let sample = time(|| body(index));
        (start, Instant::now(), sample.cpu)
    };
    let spans: Vec<_> = std::thread::scope(|scope| {
        let team: Vec<_> = (0..threads)
            .map(|index| scope.spawn(move || member(index)))
            .collect();
        team.into_iter()
            .map(|thread| thread.join().unwrap())
            .collect()
    });
    let first = spans.iter().map(|span| span.0).min().unwrap();
    let last = spans.iter().map(|span| span.1).max().unwrap();
    Sample {
        wall: (last - first).as_nanos() as f64,
        cpu: spans.iter().map(|span| span.2).sum(),
    }
}

/// Moves the caller to one of its cores and leaves it free to move on. New threads often share a
/// core for longer than a sample lasts.
fn spread(index: usize) {
    on_core(index, || ());
}

/// Runs `body`, and the threads that it starts, on one of the allowed cores.
pub fn on_core<R>(index: usize, body: impl FnOnce() -> R) -> R {
    let size = size_of::<libc::cpu_set_t>();
    // SAFETY: all zeroes is an empty set, and both sets have that size.
    unsafe {
        let (mut allowed, mut one) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sched_getaffinity(0, size, &mut allowed);
        let cores: Vec<_> = (0..size * 8)
            .filter(|&core| libc::CPU_ISSET(core, &allowed))
            .collect();
        libc::CPU_SET(cores[index % cores.len()], &mut one);
        libc::sched_setaffinity(0, size, &one);
        let result = body();
        libc::sched_setaffinity(0, size, &allowed);
        result
    }
}

/// A chain of dependent multiplications. A step is about 1.3 ns at 3 GHz.
#[inline(never)]
pub fn work(steps: u32) {
    let mut value = black_box(3u64);
    for _ in 0..steps {
        value = value.wrapping_mul(value) ^ 1;
    }
    black_box(value);
}

/// How many cores two busy threads get just now: between 1 and 2.
pub fn cores_given() -> f64 {
    let busy = |threads| time_team(threads, |_| work(8_000_000)).wall;
    2.0 * busy(1) / busy(2)
}
