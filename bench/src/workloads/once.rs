//! `pthread_once`, when its routine has already run.

use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::serial;
use crate::measure::{Contender, Workload};
use crate::peers::foreign::{GLIBC, NAMES, PRELOAD, libraries};
use crate::timing::{Sample, time};

pub fn workloads() -> Vec<Workload> {
    let contender = |library: usize| Contender::new(NAMES[library], move || completed(library));
    vec![serial(
        "once",
        "completed",
        [GLIBC, PRELOAD].map(contender).into(),
    )]
}

fn completed(library: usize) -> Sample {
    const CALLS: usize = 5_000_000;
    static RUNS: AtomicUsize = AtomicUsize::new(0);
    extern "C" fn routine() {
        RUNS.fetch_add(1, Relaxed);
    }
    let (once, mut control) = (libraries().once[library], libc::PTHREAD_ONCE_INIT);
    // SAFETY: the control is initialised, and only this library uses it.
    let mut call = || _ = unsafe { once(black_box(&mut control), routine) };
    call();
    let sample = time(|| (0..CALLS).for_each(|_| call()));
    assert_eq!(RUNS.swap(0, Relaxed), 1);
    sample.per(CALLS)
}
