//! What it costs to borrow a lock and return it.

use std::sync::{Barrier, mpsc};

use super::serial;
use crate::measure::Workload;
use crate::peers::{Lock, contenders, many};
use crate::timing::{Sample, time};

pub fn workloads() -> Vec<Workload> {
    let ring = |threads| {
        serial(
            "loan",
            format!("cycle of {threads}"),
            contenders!(ours, loan(threads)),
        )
    };
    [2, 10, 100, 1000].map(ring).into()
}

fn is_asleep(thread: libc::pid_t) -> bool {
    let call = std::fs::read_to_string(format!("/proc/self/task/{thread}/syscall")).unwrap();
    call.starts_with(&format!("{} ", libc::SYS_futex))
}

fn loan<L: Lock>(threads: usize) -> Sample {
    const LOANS: usize = 200;
    let (locks, all_hold) = (many::<L>(threads), Barrier::new(threads));
    let (about_to_block, blocked) = mpsc::sync_channel(threads);
    std::thread::scope(|scope| {
        let _conveyor = locks[0].lock();
        for index in 1..threads {
            let (locks, all_hold, about_to_block) = (&locks, &all_hold, &about_to_block);
            scope.spawn(move || {
                let _own = locks[index].lock();
                all_hold.wait();
                // SAFETY: the call has no arguments.
                about_to_block.send(unsafe { libc::gettid() }).unwrap();
                drop(locks[(index + 1) % threads].lock());
            });
        }
        all_hold.wait();
        for thread in blocked.iter().take(threads - 1).collect::<Vec<_>>() {
            while !is_asleep(thread) {
                std::thread::yield_now();
            }
        }
        drop(locks[1].lock());
        time(|| (0..LOANS).for_each(|_| drop(locks[1].lock()))).per(LOANS)
    })
}
