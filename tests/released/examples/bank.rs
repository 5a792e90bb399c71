//! Tellers move money between accounts, and lock them in whatever order a transfer names them.
//! With `std::sync::Mutex` this deadlocks.

use inherit_core::{InheritLock, counters};

const ACCOUNTS: usize = 4;
const OPENING_BALANCE: u64 = 1_000;

fn transfer(from: &InheritLock<u64>, to: &InheritLock<u64>, amount: u64) {
    // Take the locks first, then touch the data: `from` may be lent while we wait for `to`.
    let (from, to) = (from.lock().unwrap(), to.lock().unwrap());
    if from.get() >= amount {
        *from.borrow_mut() -= amount;
        *to.borrow_mut() += amount;
    }
}

fn main() {
    let accounts = [const { InheritLock::new(OPENING_BALANCE) }; ACCOUNTS];
    std::thread::scope(|tellers| {
        for from in 0..ACCOUNTS {
            let accounts = &accounts;
            tellers.spawn(move || {
                for step in (1..ACCOUNTS).cycle().take(300_000) {
                    transfer(&accounts[from], &accounts[(from + step) % ACCOUNTS], 10);
                }
            });
        }
    });
    let balances = accounts.map(|account| account.into_inner().unwrap());
    assert_eq!(
        balances.iter().sum::<u64>(),
        OPENING_BALANCE * ACCOUNTS as u64
    );
    println!("balances {balances:?}, after {} loans", counters().loans);
}
