//! Telling hangs apart by their stacks, where their call sites lie in lock wrappers.

use inherit_core::raw::{SharedCycle, SharedMember};

use super::inspect::{Call, QuickUnwinder};
use super::terms;

/// More than the wrappers around any lock, even unoptimised.
const MOST_CALLS: usize = 16;

/// Where the threads of a hang took and wanted their locks.
pub(super) struct Identity {
    /// A sum, so that it does not matter which of them met the hang.
    pub(super) hash: u64,
    /// If not, every hang with these call sites has this hash.
    pub(super) needs_stacks: bool,
}

/// Call it on the side stack.
pub(super) fn of(cycle: &SharedCycle) -> Identity {
    fn mix(hash: u64, address: usize) -> u64 {
        let product = u128::from(hash ^ address as u64) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    }
    let (unwinder, mut sum) = (QuickUnwinder::new(), 0u64);
    let mut needs_stacks = false;
    cycle.for_each_member(|shared| {
        let mut hash = mix(1, shared.member.held_at.address());
        needs_stacks |= for_each_call(&unwinder, cycle, shared, |call| hash = mix(hash, call));
        sum = sum.wrapping_add(hash);
    });
    Identity {
        hash: sum,
        needs_stacks,
    }
}

/// How many calls on a member's stack count in [`of`].
pub(super) fn depth(cycle: &SharedCycle, shared: &SharedMember) -> usize {
    let mut depth = 0;
    for_each_call(&QuickUnwinder::new(), cycle, shared, |_| depth += 1);
    depth
}

/// Visits the calls from a member's request up to the function that took what it holds: how that
/// function was reached is no part of the mistake. A wrapper has returned, so then the stack goes on
/// until it repeats. Says whether it had to look beyond the request.
fn for_each_call(
    unwinder: &QuickUnwinder,
    cycle: &SharedCycle,
    shared: &SharedMember,
    mut visit: impl FnMut(usize),
) -> bool {
    let member = &shared.member;
    let (site, held_at) = (member.wanted_at.address(), member.held_at.address());
    visit(site);
    // A Rust caller names its own line, through any wrapper that tracks its caller.
    if site == 0 || shared.wanted_on.get().is_some() || (held_at == 0 && !is_shared(cycle, site)) {
        return false;
    }
    let (request, hold) = (unwinder.call(site), unwinder.call(held_at));
    let is_holder = |call: &Call| hold.function != 0 && call.function == hold.function;
    // One wrapper may have several calls, as when it tries the lock before it waits.
    let may_be_wrapper =
        terms::access(member).is_for_lock() && (site == held_at || request.callee != hold.callee);
    if is_holder(&request) && !may_be_wrapper {
        return false;
    }
    let mut seen = [site; MOST_CALLS];
    let callers = (unwinder
        .calls(member.frame)
        .skip_while(|call| call.address != site))
    .skip(1);
    for (index, call) in (1..MOST_CALLS).zip(callers) {
        if seen.contains(&call.address) {
            break;
        }
        seen[index] = call.address;
        visit(call.address);
        if is_holder(&call) {
            break;
        }
    }
    true
}

/// Whether a member took its lock at this site, which suggests a wrapper.
fn is_shared(cycle: &SharedCycle, site: usize) -> bool {
    let mut is_shared = false;
    cycle.for_each_member(|other| is_shared |= other.member.held_at.address() == site);
    is_shared
}
