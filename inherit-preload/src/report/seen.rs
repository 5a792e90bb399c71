//! Telling a new hang from one that recurs, and counting.

use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};

use inherit_core::raw::{Cycle, SharedCycle, epoch};

use super::scene::Verdict;

/// Beyond this many distinct hangs, further ones are counted as loans but not reported.
const CAPACITY: usize = 4096;

struct Slot {
    id: AtomicU64,
    count: AtomicU64,
    /// Tells this process's deadlocks from those of its ancestors.
    epoch: AtomicU32,
    is_deadlock: AtomicBool,
}

static SEEN: [Slot; CAPACITY] = [const {
    Slot {
        id: AtomicU64::new(0),
        count: AtomicU64::new(0),
        epoch: AtomicU32::new(0),
        is_deadlock: AtomicBool::new(false),
    }
}; CAPACITY];

/// Spares a healthy process the table's pages as it exits.
static ANY: AtomicBool = AtomicBool::new(false);

/// How often this process has met one cycle of call sites.
#[derive(Clone, Copy)]
pub(super) struct Tally {
    pub(super) id: u64,
    pub(super) count: u64,
}

/// Counts the cycle, unless it is new and the table is full.
pub(super) fn note(cycle: &SharedCycle, verdict: Verdict) -> Option<Tally> {
    let id = id_of(cycle.fingerprint);
    let claim = |slot: &&Slot| match slot.id.load(Relaxed) {
        0 => (slot.id.compare_exchange(0, id, Relaxed, Relaxed))
            .err()
            .is_none_or(|won| won == id),
        found => found == id,
    };
    let slot = slots_for(id).find(claim)?;
    let count = slot.count.fetch_add(1, Relaxed) + 1;
    if count == 1 && verdict != Verdict::Suspicion {
        slot.is_deadlock.store(true, Relaxed);
        slot.epoch.store(epoch(), Relaxed);
        ANY.store(true, Relaxed);
    }
    Some(Tally { id, count })
}

/// Whether [`note`] has counted such a cycle.
pub(crate) fn has_seen(cycle: &Cycle) -> bool {
    let id = id_of(cycle.fingerprint());
    let mut ids = slots_for(id).map(|slot| slot.id.load(Relaxed));
    ids.find(|&found| found == id || found == 0) == Some(id)
}

/// Where to look for `id`, in order.
fn slots_for(id: u64) -> impl Iterator<Item = &'static Slot> {
    let (before, after) = SEEN.split_at(id as usize % CAPACITY);
    after.iter().chain(before)
}

/// The distinct deadlocks of this process.
pub(super) fn deadlocks() -> impl Iterator<Item = Tally> {
    let slots = if ANY.load(Relaxed) { &SEEN[..] } else { &[] };
    let ours = slots
        .iter()
        .filter(|slot| slot.is_deadlock.load(Relaxed) && slot.epoch.load(Relaxed) == epoch());
    ours.map(|slot| Tally {
        id: slot.id.load(Relaxed),
        count: slot.count.load(Relaxed),
    })
}

/// Never zero, and new in the child of a fork.
fn id_of(fingerprint: u64) -> u64 {
    const ODD: u64 = 0xd6e8_feb8_6659_fd93;
    fingerprint
        .wrapping_add(u64::from(epoch()).wrapping_mul(ODD))
        .max(1)
}
