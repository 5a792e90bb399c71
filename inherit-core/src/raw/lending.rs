//! Finding all the locks that a thread of the C API holds, for a wait that releases them.
//!
//! Only locks with [`Options::RELEASE_AT_EXIT`] are meant to be where the thread's record says.

use core::cell::Cell;

pub use super::rwlock::RwAside;
use super::{Options, RawLock, RawRwLock};
use crate::sys::futex::Futex;
use crate::thread::{Holding, Record};
use crate::want::Access;

/// A lock that the caller holds, and that stays in place while it does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeldLock {
    /// A lock with one owner.
    Lock(*const RawLock),
    /// A reader-writer lock.
    RwLock(*const RawRwLock),
}

impl HeldLock {
    /// Whether the caller's hold is still there. Nothing stops a program from discarding a held lock
    /// that lies in its own memory, so ask this before following an entry of the thread's record.
    ///
    /// # Safety
    /// It must come from the caller's record, and its memory not be unmapped during this call.
    pub unsafe fn is_in_place(self) -> bool {
        let is_mapped = |address| Futex::at(address).is_mapped();
        // SAFETY: the memory is there, and these only read atomic integers from its first 16 bytes.
        unsafe {
            match self {
                Self::Lock(lock) => is_mapped(lock.addr()) && (*lock).holds() != 0,
                Self::RwLock(lock) => is_mapped(lock.addr()) && (*lock).holds() != 0,
            }
        }
    }
}

/// Passes on what the caller holds with [`Options::RELEASE_AT_EXIT`]: the locks that it owns and each
/// hold of a reader-writer lock, oldest first, and then the locks that it has borrowed. Taking them
/// back in another order could make a cycle in a program that has none.
///
/// The loan callback is shown nothing, since it must not release a lock of its cycle.
///
/// # Safety
/// `visit` must not acquire or release any lock, which would change the lists that this walks.
pub unsafe fn each_held_lock(mut visit: impl FnMut(HeldLock)) {
    let Some(me) = Record::current().filter(|me| !me.in_callback.get()) else {
        return;
    };
    let entries = me.holds.entries().iter().map(Cell::get);
    let mut shared = entries
        .filter(|entry| entry.options.has(Options::RELEASE_AT_EXIT))
        .peekable();
    let rwlock = |entry: Holding| HeldLock::RwLock(RawRwLock::at(entry.address));
    me.stack.each_released_at_exit(|depth, address| {
        while let Some(older) = shared.next_if(|entry| entry.stack_depth <= depth) {
            visit(rwlock(older));
        }
        visit(HeldLock::Lock(RawLock::at(address)));
    });
    shared.map(rwlock).for_each(&mut visit);
    for request in me.loans.items().iter().map(|loan| loan.get().request) {
        if request.options.has(Options::RELEASE_AT_EXIT) && request.want.access == Access::Lock {
            visit(HeldLock::Lock(RawLock::at(request.want.address)));
        }
    }
}
