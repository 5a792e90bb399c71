//! The part of a loan that changes while it lasts.

use core::cell::Cell;
use core::sync::atomic::Ordering::Relaxed;

/// What a borrower has made of its loan.
#[derive(Clone, Copy, Default)]
pub(crate) struct LoanUse {
    /// Acquires beyond the first.
    pub(crate) depth: u32,
    /// Whether it was lent on since the borrower last asked. Set while the borrower is pinned (I3).
    pub(crate) lent: bool,
    /// The acquire that made it has not returned, so no release can be meant for it yet.
    pub(super) is_new: bool,
    /// It has ended, and only its entry is left. Set under the forest lock.
    pub(crate) is_over: bool,
    /// Its guards were forgotten, and another lock has taken its lock's place. Set under the forest lock.
    pub(crate) is_stale: bool,
}

impl LoanUse {
    /// The bits of a packed use that say that it is over or stale.
    pub(super) const VOID: u64 = Self {
        depth: 0,
        lent: false,
        is_new: false,
        is_over: true,
        is_stale: true,
    }
    .pack()
    .0;

    /// How many releases are owed.
    pub(crate) fn holds(self) -> u32 {
        if self.is_over { 0 } else { self.depth + 1 }
    }

    pub(super) const fn pack(self) -> PackedUse {
        let (lent, is_new) = (self.lent as u64, self.is_new as u64);
        let (is_over, is_stale) = (self.is_over as u64, self.is_stale as u64);
        let flags = lent | is_new << 1 | is_over << 2 | is_stale << 3;
        PackedUse(self.depth as u64 | flags << 32)
    }

    fn unpack(bits: u64) -> Self {
        let [lent, is_new, is_over, is_stale] = [32, 33, 34, 35].map(|bit| bits >> bit & 1 != 0);
        Self {
            depth: bits as u32,
            lent,
            is_new,
            is_over,
            is_stale,
        }
    }
}

/// A [`LoanUse`] in a thread's list.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
pub(crate) struct PackedUse(u64);

/// Its borrower uses it without the forest lock, and a thread that releases the lock in the
/// borrower's place changes it with that lock. Nothing else is ordered by it.
#[derive(Clone, Copy)]
#[allow(
    clippy::disallowed_types,
    reason = "the facade's atomics cannot move, as the items of a list do"
)]
pub(crate) struct SharedUse<'a>(&'a core::sync::atomic::AtomicU64);

impl<'a> SharedUse<'a> {
    #[allow(clippy::disallowed_types, reason = "as for the type")]
    pub(super) fn new(item: &'a Cell<PackedUse>) -> Self {
        // SAFETY: the item is aligned. Only its thread moves it, and under the forest lock (I4).
        Self(unsafe { core::sync::atomic::AtomicU64::from_ptr(item.as_ptr().cast()) })
    }

    pub(crate) fn get(self) -> LoanUse {
        LoanUse::unpack(self.0.load(Relaxed))
    }

    /// Gives the value before.
    pub(crate) fn update(self, change: impl Fn(&mut LoanUse)) -> LoanUse {
        let change = |bits| {
            let mut used = LoanUse::unpack(bits);
            change(&mut used);
            Some(used.pack().0)
        };
        let (Ok(before) | Err(before)) = self.0.fetch_update(Relaxed, Relaxed, change);
        LoanUse::unpack(before)
    }

    /// Undoes a nested acquire, if there is one.
    pub(crate) fn shallow(self) -> bool {
        let before = self.update(|used| used.depth = used.depth.saturating_sub(1));
        before.depth != 0
    }
}
