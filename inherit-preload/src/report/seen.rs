//! Telling a new hang from one that recurs, and counting.

use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};

use inherit_core::raw::{Cycle, SharedCycle, SharedMember, epoch};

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
    let id = fingerprint(cycle);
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
    let id = fingerprint(&cycle.shared());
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

/// A sum, so that it does not matter which member closed the cycle. Never zero, and new in
/// the child of a fork. A suspicion differs from the rescue that follows it.
fn fingerprint(cycle: &SharedCycle) -> u64 {
    let kind = (cycle.hang as u64) << 1 | u64::from(cycle.goes_on);
    let mut sum = mix(u64::from(epoch()) << 8 | kind);
    cycle.for_each_member(|SharedMember { member, .. }| {
        let sites = mix(mix(member.held_at.0 as u64) ^ member.wanted_at.0 as u64);
        sum = sum.wrapping_add(sites);
    });
    sum.max(1)
}

fn mix(value: u64) -> u64 {
    let product = u128::from(value) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}
