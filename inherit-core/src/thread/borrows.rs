//! Where a thread has live borrows of locks' data, so that a panic or a warning can name the place.
//!
//! Only the thread itself writes its entries. Nothing depends on them but those messages.

#![allow(
    clippy::disallowed_types,
    reason = "these order nothing, and would use up loom's atomics"
)]

use core::panic::Location;
use core::ptr;
use core::sync::atomic::{AtomicPtr, AtomicUsize, Ordering::Relaxed};

/// Further borrows go without an entry. Only a large `lock_all` has more.
const ENTRIES: usize = 32;

/// All zeroes is a vacant entry.
pub(crate) struct LiveBorrow {
    /// The address at which the lock counts its borrows, or zero.
    ledger: AtomicUsize,
    place: AtomicPtr<Location<'static>>,
}

impl LiveBorrow {
    #[inline(always)]
    fn is_vacant(&self) -> bool {
        self.ledger.load(Relaxed) == 0
    }

    #[inline(always)]
    pub(crate) fn end(&self) {
        self.ledger.store(0, Relaxed);
    }
}

pub(crate) struct LiveBorrows([LiveBorrow; ENTRIES]);

impl LiveBorrows {
    pub(super) fn reset(&self) {
        self.0.iter().for_each(LiveBorrow::end);
    }

    #[inline(always)]
    pub(crate) fn begin(
        &self,
        ledger: usize,
        place: &'static Location<'static>,
    ) -> Option<&LiveBorrow> {
        let entry = match &self.0 {
            [first, ..] if first.is_vacant() => first,
            _ => self.vacancy()?,
        };
        entry.place.store(ptr::from_ref(place).cast_mut(), Relaxed);
        entry.ledger.store(ledger, Relaxed);
        Some(entry)
    }

    fn vacancy(&self) -> Option<&LiveBorrow> {
        self.0.iter().find(|entry| entry.is_vacant())
    }

    /// For borrows that were forgotten.
    #[cold]
    pub(crate) fn end_all(&self, ledger: usize) {
        let entries = self.0.iter();
        entries
            .filter(|entry| entry.ledger.load(Relaxed) == ledger)
            .for_each(LiveBorrow::end);
    }

    /// The ledger and the place of each live borrow.
    pub(crate) fn all(&self) -> impl Iterator<Item = (usize, &'static Location<'static>)> {
        self.0.iter().filter_map(|entry| {
            let ledger = Some(entry.ledger.load(Relaxed)).filter(|&ledger| ledger != 0)?;
            // SAFETY: the pointer is null, or came from a `'static` reference.
            Some((ledger, unsafe { entry.place.load(Relaxed).as_ref() }?))
        })
    }
}
