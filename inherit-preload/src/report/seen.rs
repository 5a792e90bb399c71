//! Telling a new hang from one that recurs, and counting.

use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};

use inherit_core::raw::{Cycle, SharedCycle, epoch};

use super::scene::Verdict;

/// A hang takes a slot for its call sites, and one for its stacks. Once the table is full, further ones
/// are counted as loans but not reported.
const CAPACITY: usize = 2 * 4096;
/// Further stacks at the same call sites are counted as one hang.
const MOST_VARIANTS: u32 = 64;

struct Slot {
    id: AtomicU64,
    count: AtomicU64,
    /// Tells this process's deadlocks from those of its ancestors.
    epoch: AtomicU32,
    is_deadlock: AtomicBool,
    /// In the slot for call sites: how many different stacks have led to them.
    variants: AtomicU32,
    /// Also there: their identity, if it needs no stacks. Otherwise zero.
    settled: AtomicU64,
}

static SEEN: [Slot; CAPACITY] = [const {
    Slot {
        id: AtomicU64::new(0),
        count: AtomicU64::new(0),
        epoch: AtomicU32::new(0),
        is_deadlock: AtomicBool::new(false),
        variants: AtomicU32::new(0),
        settled: AtomicU64::new(0),
    }
}; CAPACITY];

/// Spares a healthy process the table's pages as it exits.
static ANY: AtomicBool = AtomicBool::new(false);

/// How often this process has met one hang.
#[derive(Clone, Copy)]
pub(super) struct Tally {
    pub(super) id: u64,
    pub(super) count: u64,
}

/// Counts the cycle, unless it is new and the table is full. `stacks` is its [`identity`](super::identity).
pub(super) fn note(cycle: &SharedCycle, stacks: Option<u64>, verdict: Verdict) -> Option<Tally> {
    let sites = claim(id_of(cycle.fingerprint))?;
    let variant = stacks.and_then(|stacks| {
        let id = id_of(cycle.fingerprint.wrapping_add(stacks));
        let has_room = sites.variants.load(Relaxed) < MOST_VARIANTS;
        if has_room { claim(id) } else { find(id) }
    });
    let slot = variant.unwrap_or(sites);
    let (id, count) = (slot.id.load(Relaxed), slot.count.fetch_add(1, Relaxed) + 1);
    if count == 1 {
        sites.variants.fetch_add(1, Relaxed);
    }
    if count == 1 && verdict != Verdict::Suspicion {
        slot.is_deadlock.store(true, Relaxed);
        slot.epoch.store(epoch(), Relaxed);
        ANY.store(true, Relaxed);
    }
    Some(Tally { id, count })
}

/// Whether [`note`] has counted a cycle with these call sites.
pub(crate) fn has_seen(cycle: &Cycle) -> bool {
    find(id_of(cycle.fingerprint())).is_some()
}

/// The identity that [`settle`] has given to these call sites.
pub(super) fn settled(cycle: &SharedCycle) -> Option<u64> {
    let hash = find(id_of(cycle.fingerprint))?.settled.load(Relaxed);
    (hash != 0).then_some(hash)
}

pub(super) fn settle(cycle: &SharedCycle, hash: u64) {
    if let Some(sites) = claim(id_of(cycle.fingerprint)) {
        sites.settled.store(hash, Relaxed);
    }
}

/// Notes that a report shows these stacks, and says whether one has done so before.
pub(super) fn was_shown(stacks: u64) -> bool {
    claim(id_of(stacks)).is_some_and(|slot| slot.count.fetch_add(1, Relaxed) > 0)
}

fn claim(id: u64) -> Option<&'static Slot> {
    slots_for(id).find(|slot| match slot.id.load(Relaxed) {
        0 => (slot.id.compare_exchange(0, id, Relaxed, Relaxed))
            .err()
            .is_none_or(|won| won == id),
        found => found == id,
    })
}

fn find(id: u64) -> Option<&'static Slot> {
    let mut used = slots_for(id).take_while(|slot| slot.id.load(Relaxed) != 0);
    used.find(|slot| slot.id.load(Relaxed) == id)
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
