//! The room that a lock with a rare option has outside its 16 bytes. Other locks have none.
//!
//! The lock's last spare byte says where it is: a power of two from the lock's start, before or after.
//! One more bit of that byte says whether the lock may have a [proxy](crate::proxy).

use core::ptr;

use crate::raw::RawLock;
use crate::sys::atomic::Ordering::Relaxed;
use crate::word::LockWord;

const BEFORE: u8 = 1 << 7;
pub(crate) const MAY_HAVE_PROXY: u8 = 1 << 6;

/// The spare byte for an annex at `offset` from its lock.
pub(crate) const fn encode(offset: isize) -> u8 {
    assert!(offset.unsigned_abs().is_power_of_two());
    offset.trailing_zeros() as u8 | if offset < 0 { BEFORE } else { 0 }
}

/// The annex of the lock that starts with `word`. The lock must have one.
pub(crate) fn of<T>(word: &LockWord) -> *const T {
    // SAFETY: every word is the start of a raw lock, which its acquire has exposed.
    let byte =
        unsafe { &*ptr::with_exposed_provenance::<RawLock>(word.address()) }.spare[3].load(Relaxed);
    let distance = 1 << (byte & !(BEFORE | MAY_HAVE_PROXY));
    ptr::with_exposed_provenance(match byte & BEFORE {
        0 => word.address() + distance,
        _ => word.address() - distance,
    })
}
