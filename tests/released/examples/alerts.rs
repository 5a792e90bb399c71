//! A worker serves jobs until it is alerted. It needs no flag that says "stop".

use std::sync::mpsc;

use inherit_core::{AlertStatus, Condvar, InheritLock, ThreadHandle};

const JOBS: u32 = 100;

static WAITING_JOBS: InheritLock<u32> = InheritLock::new(0);
static POSTED: Condvar = Condvar::new();
static TAKEN: Condvar = Condvar::new();

fn serve() -> u32 {
    let (mut jobs, mut served) = (WAITING_JOBS.lock().unwrap(), 0);
    loop {
        served += std::mem::take(&mut *jobs.borrow_mut());
        TAKEN.notify_one();
        match POSTED.alert_wait(jobs).unwrap() {
            (guard, AlertStatus::Signalled) => jobs = guard,
            // This wait has used up no signal, so no other worker would miss a job.
            (_, AlertStatus::Alerted) => return served,
        }
    }
}

fn main() {
    let (sender, handle) = mpsc::channel();
    let worker = std::thread::spawn(move || {
        sender.send(ThreadHandle::current()).unwrap();
        serve()
    });
    for _ in 0..JOBS {
        let jobs = WAITING_JOBS.lock().unwrap();
        jobs.set(1);
        POSTED.notify_one();
        drop(TAKEN.wait_while(jobs, |jobs| *jobs > 0).unwrap());
    }
    handle.recv().unwrap().alert();
    let served = worker.join().unwrap();
    assert_eq!(served, JOBS);
    println!("the worker served {served} jobs, and was then alerted");
}
