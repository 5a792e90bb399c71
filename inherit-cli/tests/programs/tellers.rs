//! Closes a cycle of the crate's locks twice, and prints what its own callback sees. It is also a plugin.

use std::sync::Barrier;
use std::thread;

use inherit_core::{InheritLock, InheritRwLock};

static LEDGER: InheritLock<()> = InheritLock::new(());
static RATES: InheritRwLock<()> = InheritRwLock::new(());
static MEETING: Barrier = Barrier::new(2);

#[inline(never)]
#[rustfmt::skip]
fn deposit() {
    let _ledger = LEDGER.lock().unwrap(); /* deposit holds */
    MEETING.wait();
    let _rates = RATES.write().unwrap(); /* deposit wants */
}

#[inline(never)]
#[rustfmt::skip]
fn audit() {
    let _rates = RATES.read().unwrap(); /* audit holds */
    MEETING.wait();
    let _ledger = LEDGER.lock().unwrap(); /* audit wants */
}

fn main() {
    inherit_core::set_loan_callback(|cycle| println!("{cycle}"));
    for _ in 0..2 {
        let start = |name: &str, work: fn()| thread::Builder::new().name(name.into()).spawn(work);
        for thread in [start("teller", deposit), start("audi\ntor", audit)] {
            thread.unwrap().join().unwrap();
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn run_plugin() {
    main();
}
