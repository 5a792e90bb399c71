//! Every kind of guard at once, with downgrades, lending waits, and a loan callback that uses the guards.

use std::cell::RefCell;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use inherit_core::*;

use crate::support::*;

const MUTEXES: usize = 3;
const LOCKS: usize = MUTEXES + 2;
const LOANS: u64 = 10_000;
/// What a running writer adds to its lock's count, where a reader adds one.
const WRITER: u32 = 1000;

static MUTEX: [RecursiveInheritLock<u64>; 2] =
    [InheritLock::recursive(0), InheritLock::recursive_fifo(0)];
static URGENT: PriorityInheritLock<u64, Recursive> = PriorityInheritLock::recursive(0);
static TABLES: [InheritRwLock<u64>; 2] = [const { InheritRwLock::new(0) }; 2];
static RUNNING: [AtomicU32; LOCKS] = [const { AtomicU32::new(0) }; LOCKS];
/// A panic in the callback ends only that call, so faults are counted.
static FAULTS: AtomicU32 = AtomicU32::new(0);

enum AnyGuard {
    Mutex(Guard<'static, u64, Recursive>),
    Read(ReadGuard<'static, u64>),
    Write(WriteGuard<'static, u64>),
}

thread_local!(static HELD: RefCell<Vec<(usize, AnyGuard)>> = const { RefCell::new(Vec::new()) });

/// Runs for a moment under all that the thread holds.
fn run_under(held: &[(usize, AnyGuard)]) {
    let mut weights = [0; LOCKS];
    for (index, guard) in held {
        let weight = if matches!(guard, AnyGuard::Read(_)) {
            1
        } else {
            WRITER
        };
        weights[*index] = weight.max(weights[*index]);
    }
    for (running, weight) in RUNNING.iter().zip(weights).filter(|it| it.1 != 0) {
        let others = running.fetch_add(weight, SeqCst);
        FAULTS.fetch_add(u32::from(others != 0 && others + weight >= WRITER), SeqCst);
    }
    if fastrand::u8(..3) == 0 {
        thread::yield_now();
    }
    for (running, weight) in RUNNING.iter().zip(weights) {
        running.fetch_sub(weight, SeqCst);
    }
}

fn acquire() {
    let index = fastrand::usize(..LOCKS);
    let guard = match index.checked_sub(MUTEXES) {
        None => MUTEX
            .get(index)
            .unwrap_or(&URGENT)
            .lock()
            .ok()
            .map(AnyGuard::Mutex),
        Some(table) if fastrand::bool() => TABLES[table].read().ok().map(AnyGuard::Read),
        Some(table) => TABLES[table].write().ok().map(AnyGuard::Write),
    };
    HELD.with_borrow_mut(|held| held.extend(guard.map(|guard| (index, guard))));
}

fn release_or_downgrade(held: &mut Vec<(usize, AnyGuard)>) {
    if let Some(position) = fastrand::choice(0..held.len())
        && let (index, AnyGuard::Write(writer)) = held.swap_remove(position)
        && fastrand::u8(..4) != 0
    {
        held.push((index, AnyGuard::Read(writer.downgrade())));
    }
}

fn lend_some(held: &mut [(usize, AnyGuard)], inner: Guard<u32>) {
    let mut outer = (Vec::new(), Vec::new(), Vec::new());
    for (_, guard) in held.iter_mut().filter(|_| fastrand::u8(..4) != 0) {
        match guard {
            AnyGuard::Mutex(guard) => outer.0.push(guard),
            AnyGuard::Read(guard) => outer.1.push(guard),
            AnyGuard::Write(guard) => outer.2.push(guard),
        }
    }
    drop(Condvar::new().wait_lending_timeout(inner, outer, Duration::ZERO));
}

fn work(seed: u64, until_loans: u64) {
    fastrand::seed(seed);
    let inner = Lock::new(0);
    while counters().loans < until_loans && FAULTS.load(SeqCst) == 0 {
        for _ in 0..fastrand::u8(..12) {
            match fastrand::u8(..10) {
                0..5 => acquire(),
                5..7 => HELD.with_borrow_mut(release_or_downgrade),
                7..9 => drop(Condvar::new().wait_timeout(hold(&inner), Duration::ZERO)),
                _ => HELD.with_borrow_mut(|held| lend_some(held, hold(&inner))),
            }
            HELD.with_borrow(|held| run_under(held));
        }
        HELD.take();
    }
}

#[test]
fn no_mix_of_guards_gives_a_lock_two_running_holders() {
    watchdog(120, || {
        set_loan_callback(|_| {
            HELD.with(|held| drop(held.try_borrow().map(|held| run_under(&held))))
        });
        let until_loans = counters().loans + LOANS;
        thread::scope(|scope| {
            (1..=5).for_each(|seed| _ = scope.spawn(move || work(seed, until_loans)))
        });
        clear_loan_callback();
        assert_eq!(FAULTS.load(SeqCst), 0, "two running holders");
        assert!(!MUTEX.iter().any(InheritLock::is_locked) && !URGENT.is_locked());
        assert!(!TABLES.iter().any(InheritRwLock::is_locked));
    });
}
