//! What loading the preload library adds to a process.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::serial;
use crate::measure::{Contender, Workload};
use crate::timing::{Sample, time};

pub fn workloads(libraries: &Path) -> Vec<Workload> {
    let library = libraries.join("libinherit.so");
    let contenders = vec![
        Contender::new("glibc", || start(None)),
        Contender::new("preload", move || start(Some(&library))),
    ];
    vec![serial("process", "start and end /bin/true", contenders)]
}

fn children_cpu_ns() -> f64 {
    // SAFETY: all zeroes is a valid `rusage`, and the call only writes it.
    let usage = unsafe {
        let mut usage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_CHILDREN, &mut usage);
        usage
    };
    let ns = |time: libc::timeval| time.tv_sec as f64 * 1e9 + time.tv_usec as f64 * 1e3;
    ns(usage.ru_utime) + ns(usage.ru_stime)
}

fn start(preload: Option<&PathBuf>) -> Sample {
    const STARTS: usize = 50;
    let mut command = Command::new("/bin/true");
    command
        .env_clear()
        .envs(preload.map(|library| ("LD_PRELOAD", library)));
    let before = children_cpu_ns();
    let sample = time(|| (0..STARTS).for_each(|_| assert!(command.status().unwrap().success())));
    Sample {
        cpu: children_cpu_ns() - before,
        ..sample
    }
    .per(STARTS)
}
