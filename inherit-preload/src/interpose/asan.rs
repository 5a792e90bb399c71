//! Letting AddressSanitizer start behind this library.
//!
//! Its shared runtime refuses to, lest an earlier library hide its allocator. This one hides nothing
//! that it needs, and says so in the runtime's default options.

use std::ffi::c_char;
use std::sync::atomic::{AtomicU8, AtomicUsize, Ordering::Relaxed};

use super::elf::{LinkMap, Name, Text};

const OURS: &[u8] = b"verify_asan_link_order=0:";
const MOST_BYTES: usize = 4096;

/// The definition that ours hides: the runtime's own, or that of one of the program's libraries.
static HIDDEN: AtomicUsize = AtomicUsize::new(0);
static JOINED: [AtomicU8; MOST_BYTES] = [const { AtomicU8::new(0) }; MOST_BYTES];

pub(super) fn find_options_after(ours: &LinkMap) {
    let name = &const { Name::new("__asan_default_options") };
    let address = |module: &LinkMap| Some(module.symbols().find(name, None)?.address());
    HIDDEN.store(ours.later().find_map(address).unwrap_or(0), Relaxed);
}

/// The runtime calls this as it starts, so it must call nothing that the runtime wraps.
#[unsafe(no_mangle)]
extern "C" fn __asan_default_options() -> *const c_char {
    type Signature = extern "C" fn() -> *const c_char;
    // SAFETY: this is the function's signature.
    let hidden = unsafe { std::mem::transmute::<usize, Option<Signature>>(HIDDEN.load(Relaxed)) };
    let theirs = hidden.map(|options| options()).filter(|it| !it.is_null());
    let theirs = theirs.unwrap_or(c"".as_ptr());
    // SAFETY: the options are a terminated string that stays.
    let text = unsafe { Text::at(theirs) };
    let bytes = || OURS.iter().copied().chain(text.bytes());
    if bytes().count() >= MOST_BYTES {
        return theirs;
    }
    for (place, byte) in JOINED.iter().zip(bytes()) {
        place.store(byte, Relaxed);
    }
    JOINED.as_ptr().cast()
}
