//! Telling a new deadlock from one that recurs.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use inherit_core::raw::{Cycle, Member};

/// Beyond this many distinct deadlocks, further ones are counted as loans but not reported.
const CAPACITY: usize = 4096;

static SEEN: [AtomicU64; CAPACITY] = [const { AtomicU64::new(0) }; CAPACITY];

/// Whether this is the first cycle through these call sites.
pub(super) fn is_new(cycle: &Cycle) -> bool {
    let key = fingerprint(cycle);
    for probe in 0..CAPACITY {
        let slot = &SEEN[(key as usize).wrapping_add(probe) % CAPACITY];
        match slot.compare_exchange(0, key, Relaxed, Relaxed) {
            Ok(_) => return true,
            Err(found) if found == key => return false,
            Err(_) => {}
        }
    }
    false
}

pub(super) fn count() -> usize {
    SEEN.iter().filter(|slot| slot.load(Relaxed) != 0).count()
}

/// A sum, so that it does not matter which member closed the cycle. Never zero.
fn fingerprint(cycle: &Cycle) -> u64 {
    let sites = |member: Member| mix(mix(member.held_at.0 as u64) ^ member.wanted_at.0 as u64);
    let members = cycle.blocked().chain([cycle.borrower()]);
    members.map(sites).fold(0, u64::wrapping_add).max(1)
}

fn mix(value: u64) -> u64 {
    let product = u128::from(value) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}
