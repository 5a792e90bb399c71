//! Five philosophers all pick up the left fork before any reaches for the right one.
//! With `std::sync::Mutex` nobody would eat.

use std::sync::Barrier;

use inherit_core::{InheritLock, counters};

const SEATS: usize = 5;
const MEALS: u32 = 100;

fn dine(left: &InheritLock<u32>, right: &InheritLock<u32>, table: &Barrier) {
    for _ in 0..MEALS {
        table.wait();
        let left = left.lock().unwrap();
        table.wait();
        let right = right.lock().unwrap();
        *left.borrow_mut() += 1;
        *right.borrow_mut() += 1;
    }
}

fn main() {
    let forks = &[const { InheritLock::new(0) }; SEATS];
    let table = &Barrier::new(SEATS);
    std::thread::scope(|philosophers| {
        for seat in 0..SEATS {
            philosophers.spawn(move || dine(&forks[seat], &forks[(seat + 1) % SEATS], table));
        }
    });
    assert!(
        forks
            .iter()
            .all(|fork| fork.lock().unwrap().get() == 2 * MEALS)
    );
    println!(
        "{SEATS} philosophers ate {MEALS} meals each, with {} loans",
        counters().loans
    );
}
