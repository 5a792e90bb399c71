//! The Rust crate's copy, in the test's own process.

use std::sync::mpsc;
use std::time::Duration;
use std::{fs, thread};

use inherit_core::{Condvar, InheritLock, InheritRwLock, PriorityInheritLock};
use inherit_inspect::runtime::{Access, Hold, Site};

use crate::process::{Process, eventually, own_tid};

const LONG: Duration = Duration::from_secs(600);

/// Gives the new thread's id. The thread stays when `body` is over.
pub fn start(body: impl FnOnce() + Send + 'static) -> u32 {
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || {
        sender.send(own_tid()).unwrap();
        body();
        loop {
            thread::park();
        }
    });
    receiver.recv().unwrap()
}

fn own_hold(address: usize, line: u32) -> Hold {
    let file = file!().into();
    Hold {
        tid: own_tid(),
        is_gone: false,
        address: address as u64,
        site: Some(Site::Line { file, line }),
        is_shared: false,
        is_loan: false,
    }
}

#[test]
fn a_wait_names_its_lock_and_the_holders_line_until_it_is_over() {
    static LOCK: InheritLock<()> = InheritLock::new(());
    let process = Process::own();
    let (guard, line) = (LOCK.lock().unwrap(), line!());
    let hold = [own_hold(LOCK.address(), line)];
    let untimed = start(|| drop(LOCK.lock()));
    let timed = start(|| drop(LOCK.try_lock_for(LONG)));
    for tid in [untimed, timed] {
        let (awaited, holders) = process.wait_of(tid);
        assert_eq!(
            (awaited.access, awaited.address),
            (Access::Lock, hold[0].address)
        );
        assert_eq!(awaited.is_timed, tid == timed);
        assert!(!awaited.any_may_unlock && !awaited.is_preload);
        assert_eq!(holders, hold);
        assert_eq!(process.wait_of(tid).0, awaited);
    }
    assert_eq!(process.holds(own_tid()), hold);
    drop(guard);
    assert_eq!(process.holds(own_tid()), []);
    for tid in [untimed, timed] {
        eventually(|| process.look().awaited(tid).is_none().then_some(()));
    }
}

#[test]
fn a_timed_wait_for_a_priority_lock_is_seen() {
    static LOCK: PriorityInheritLock<()> = PriorityInheritLock::new(());
    let (_guard, line) = (LOCK.lock().unwrap(), line!());
    let (awaited, holders) = Process::own().wait_of(start(|| drop(LOCK.try_lock_for(LONG))));
    assert!(awaited.is_timed);
    assert_eq!(holders, [own_hold(LOCK.address(), line)]);
}

#[test]
fn a_reader_waits_behind_a_writer_that_waits_for_a_reader() {
    static LOCK: InheritRwLock<()> = InheritRwLock::new(());
    let process = Process::own();
    let (_guard, line) = (LOCK.read().unwrap(), line!());
    let writer = start(|| drop(LOCK.write()));
    let (awaited, holders) = process.wait_of(writer);
    assert_eq!(awaited.access, Access::Write);
    let read = Hold {
        is_shared: true,
        ..own_hold(awaited.address as usize, line)
    };
    assert_eq!(holders, [read]);
    // A writer says that it waits just before the word does.
    eventually(|| {
        thread::spawn(|| LOCK.try_read().is_err())
            .join()
            .unwrap()
            .then_some(())
    });
    let (awaited, holders) = process.wait_of(start(|| drop(LOCK.read())));
    assert_eq!(awaited.access, Access::Read);
    assert!(matches!(holders[..], [Hold { tid, site: None, .. }] if tid == writer));
}

#[test]
fn each_condition_wait_has_its_own_serial() {
    static LOCK: InheritLock<()> = InheritLock::new(());
    static CONDITION: Condvar = Condvar::new();
    let process = Process::own();
    let tid = start(|| {
        let guard = CONDITION.wait(LOCK.lock().unwrap()).unwrap();
        drop(CONDITION.wait(guard));
    });
    let (first, holders) = process.wait_of(tid);
    assert_eq!((first.access, first.is_timed), (Access::Condition, false));
    assert_eq!((holders, process.holds(tid)), (vec![], vec![]));
    CONDITION.notify_one();
    let second = eventually(|| Some(process.wait_of(tid).0).filter(|it| it.serial != first.serial));
    assert_eq!(second.address, first.address);
}

#[test]
fn a_lent_lock_has_its_lender_and_its_borrower() {
    static A: InheritLock<()> = InheritLock::new(());
    static B: InheritLock<()> = InheritLock::new(());
    let process = Process::own();
    let _a = A.lock().unwrap();
    let lender = start(|| drop((B.lock(), A.lock())));
    process.wait_of(lender);
    // Asleep, it has looked for a cycle, so this thread will be the one to close it.
    let stat = || fs::read_to_string(format!("/proc/self/task/{lender}/stat")).unwrap();
    eventually(|| stat().contains(") S ").then_some(()));
    let (_b, line) = (B.lock().unwrap(), line!());
    let (_, mut holders) = process.wait_of(start(|| drop(B.lock())));
    holders.sort_by_key(|hold| hold.is_loan);
    let loan = Hold {
        is_loan: true,
        ..own_hold(B.address(), line)
    };
    assert_eq!(holders[0].tid, lender);
    assert_eq!(holders[1..], [loan]);
}
