//! Keeping a program that deadlocks all the time from thrashing.
//!
//! When many threads take few locks in any order, nearly every lock comes to be owned by a sleeper,
//! and every acquire costs a context switch: 64 threads on 16 accounts ran 190 times slower than with
//! `std::scoped_lock`. The cure is fewer threads in the game. While loans are frequent, a thread that
//! holds nothing, and has just borrowed or finds its lock taken, first naps until a slot of its own.
//! The nap is bounded, and a program that never deadlocks never naps.
//!
//! Times are in cycles of the rough clock. A race on them only shifts a nap.

use core::time::Duration;

use crate::sys::atomic::{AtomicU64, MAY_SPIN, Ordering::Relaxed};
use crate::sys::clock::cycles;
use crate::sys::futex;
use crate::thread::Record;

const MICROSECOND: u64 = 2500;
/// How long a loan is remembered. More than one in this time builds up pressure.
const LOAN_WEIGHT: u64 = 1000 * MICROSECOND;
/// The pressure, eight loans' worth, above which threads nap.
const CONGESTED: u64 = 8 * LOAN_WEIGHT;
/// The time between admissions. At 60 µs, Tyche with 100 threads still thrashed, at 15 times the time
/// of transactional memory. From 100 to 150 µs it took about 0.8, and longer slots leave cores idle.
const SLOT: u64 = 120 * MICROSECOND;
/// A thread whose slot comes this soon after a loan takes another.
const CALM: u64 = 200 * MICROSECOND;
/// Bounds the pressure, the line of slots, and the time after which a thread takes no further slot.
const HORIZON: u64 = 20_000 * MICROSECOND;

static LAST_LOAN: AtomicU64 = AtomicU64::new(0);
static PRESSURE_UNTIL: AtomicU64 = AtomicU64::new(0);
static NEXT_SLOT: AtomicU64 = AtomicU64::new(0);

/// Moves `time` on by `step`, from now at the earliest. Returns how far ahead it then is.
fn advance(time: &AtomicU64, step: u64) -> u64 {
    let now = cycles();
    let ahead = time.load(Relaxed).saturating_sub(now).min(HORIZON) + step;
    time.store(now + ahead, Relaxed);
    ahead
}

/// Counts the caller's new loan. Under congestion, it stands back before it next begins to lock.
pub(crate) fn note_loan(me: &Record) {
    if MAY_SPIN {
        LAST_LOAN.store(cycles(), Relaxed);
        if advance(&PRESSURE_UNTIL, LOAN_WEIGHT) > CONGESTED {
            me.stack.begin_detour();
        }
    }
}

/// Whether a caller on the slow path should [`nap`]: there is congestion, and it holds nothing.
#[inline]
pub(crate) fn should_stand_back(me: &Record) -> bool {
    if !MAY_SPIN {
        return false;
    }
    // The upper bound guards against a clock that has jumped back.
    let congested = |pressure| (CONGESTED..=HORIZON + LOAN_WEIGHT).contains(&pressure);
    let until = PRESSURE_UNTIL.load(Relaxed);
    let congested = until != 0 && congested(until.wrapping_sub(cycles()));
    let holds_nothing = me.holds_nothing();
    if holds_nothing || !congested {
        me.stack.end_detour();
    }
    congested && holds_nothing
}

#[cold]
pub(crate) fn nap() {
    let start = cycles();
    loop {
        futex::nap(Duration::from_micros(
            advance(&NEXT_SLOT, SLOT) / MICROSECOND,
        ));
        let now = cycles();
        if now.wrapping_sub(LAST_LOAN.load(Relaxed)) > CALM || now.wrapping_sub(start) > HORIZON {
            return;
        }
    }
}
