//! Describing this copy to a reader outside the process, such as `inherit inspect`.

pub(crate) mod format;

use core::ptr;

use crate::forest::Loan;
use crate::proxy::Proxy;
use crate::rw_word::RwWord;
use crate::site::Site;
use crate::sys::{copies, process};
use crate::thread::{Holds, List, Record, Stack, table};
use crate::want::Access;
use crate::word::LockWord;

const _: () = {
    use format::access::*;
    assert!(Access::Lock as u8 == LOCK && Access::Foreign as u8 == FOREIGN);
    assert!(Access::Read as u8 == READ && Access::Write as u8 == WRITE);
    assert!(Access::Once as u8 == ONCE && Access::Join as u8 == JOIN);
    assert!(Access::Condition as u8 == CONDITION);
};

#[repr(transparent)]
struct Offered(format::Layout<*const ()>);

// SAFETY: nothing in the process follows the pointers.
unsafe impl Sync for Offered {}

// SAFETY: the type is `repr(C)`, and is in the list of note types.
unsafe impl copies::Table for Offered {
    const NOTE_TYPE: u32 = format::NOTE_TYPE;
    const VERSION: u32 = format::VERSION;
}

static LAYOUT: Offered = Offered(format::Layout {
    table: table::layout(),
    epochs: {
        let [current, no_page, survivor_seen] = process::epoch_statics();
        format::Epochs {
            current,
            no_page,
            survivor_seen,
        }
    },
    record: Record::LAYOUT,
    list: List::<u8>::LAYOUT,
    stack: Stack::LAYOUT,
    holds: Holds::LAYOUT,
    loan: Loan::LAYOUT,
    lock: LockWord::LAYOUT,
    rwlock: RwWord::LAYOUT,
    proxies: Proxy::layout(),
    sites: Site::layout(),
});
crate::offer_table!(LAYOUT: Offered);

/// Makes a linker that takes the caller from an archive take the note too.
#[inline(never)]
pub(crate) fn link() {
    // SAFETY: the static is initialised.
    unsafe { ptr::read_volatile(&raw const LAYOUT.0.record.size) };
}
