//! Priority inversion on one core, and its cure. A low thread owns a lock that a high one wants, and
//! a middle one has other work. With an ordinary lock, the high thread waits for the middle one.

use std::sync::mpsc;
use std::{io, mem, thread};

use inherit_core::{InheritLock, PriorityInheritLock};

const LOW: i32 = 1;
const MIDDLE: i32 = 2;
const HIGH: i32 = 3;
const DIRECTOR: i32 = 4;

fn checked(status: i32) -> io::Result<()> {
    match status {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

fn run_at(sched_priority: i32) -> io::Result<()> {
    let parameters = libc::sched_param { sched_priority };
    // SAFETY: the pointer is valid for the call.
    checked(unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &parameters) })
}

fn stay_on_this_core() -> io::Result<()> {
    // SAFETY: all zeros is the empty set, and the size is that of the set.
    checked(unsafe {
        let mut cores = mem::zeroed();
        libc::CPU_SET(libc::sched_getcpu() as usize, &mut cores);
        libc::sched_setaffinity(0, size_of_val(&cores), &cores)
    })
}

/// The order in which the three threads do their work. The caller becomes the low one.
fn order(lock: &InheritLock<()>) -> Vec<&'static str> {
    let (log, events) = mpsc::channel();
    run_at(DIRECTOR).unwrap();
    thread::scope(|threads| {
        let guard = lock.lock().unwrap();
        threads.spawn(|| {
            run_at(HIGH).unwrap();
            let _guard = lock.lock().unwrap();
            log.send("high").unwrap();
        });
        threads.spawn(|| {
            run_at(MIDDLE).unwrap();
            log.send("middle").unwrap();
        });
        run_at(LOW).unwrap();
        log.send("low").unwrap();
        drop(guard);
    });
    events.try_iter().collect()
}

fn main() {
    if let Err(error) = stay_on_this_core().and_then(|()| run_at(DIRECTOR)) {
        println!("not run: SCHED_FIFO needs CAP_SYS_NICE or `ulimit -r {DIRECTOR}`: {error}");
        return;
    }
    let inverted = order(&InheritLock::new(()));
    let cured = order(&PriorityInheritLock::new(()));
    println!("InheritLock: {inverted:?}\nPriorityInheritLock: {cured:?}");
    assert_eq!(inverted, ["middle", "low", "high"]);
    assert_eq!(cured, ["low", "high", "middle"]);
}
