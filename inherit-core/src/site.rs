//! Where in the program a lock was asked for, in one word.
//!
//! ```text
//! 63  62  61  60      29 28         0
//! [ 0 | 0 |  a code address, or zero  ]   a call from C
//! [ 0 | 1 | 1 |  code   | location / 8 ]   a call from Rust: both as offsets, see `base`
//! [ 0 | 1 | 0 |  address of location   ]   a call from Rust, too far from the crate for that
//! ```
//!
//! The stack of held locks uses the highest bit.

use core::panic::Location;
use core::ptr;

use crate::layout::format;

const HAS_LOCATION: usize = 1 << 62;
const HAS_OFFSETS: usize = 1 << 61;
const OFFSET_BITS: u32 = 32;
const LOCATION_BITS: u32 = OFFSET_BITS - align_of::<Location>().trailing_zeros();

/// Where in the program a lock was asked for. `Site(address)` is that of a code address, or unknown if
/// it is zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct Site(pub usize);

static ANCHOR: u64 = 0;
/// Just too large for a relocation's 32 bits. Folded into one, it would overflow at link time.
const BELOW_ANCHOR: usize = (1 << (OFFSET_BITS - 1)) + align_of::<Location>();

/// Offsets count from here, so that they reach all of the module that holds this copy of the crate.
#[inline(always)]
fn base() -> usize {
    ptr::from_ref(&ANCHOR).addr().wrapping_sub(BELOW_ANCHOR)
}

/// An address in the function that this call is inlined into.
#[inline(always)]
fn code_here() -> Option<usize> {
    #[cfg(target_arch = "x86_64")]
    {
        let address;
        // SAFETY: only reads the instruction pointer.
        unsafe {
            core::arch::asm!("lea {}, [rip]", out(reg) address, options(nomem, nostack, preserves_flags));
        }
        Some(address)
    }
    #[cfg(not(target_arch = "x86_64"))]
    None
}

impl Site {
    pub(crate) const fn layout() -> format::Sites<*const ()> {
        let sample = Location::caller();
        assert!(sample.line() != sample.column());
        format::Sites {
            has_location: HAS_LOCATION,
            has_offsets: HAS_OFFSETS,
            anchor: (&raw const ANCHOR).cast(),
            below_anchor: BELOW_ANCHOR,
            location_mask: (1 << LOCATION_BITS) - 1,
            location_alignment: align_of::<Location>(),
            location_size: size_of::<Location>(),
            sample: ptr::from_ref(sample).cast(),
            sample_file: sample.file().as_ptr().cast(),
            sample_file_bytes: sample.file().len(),
            sample_line: sample.line() as usize,
        }
    }

    /// The place of this call or, from a `#[track_caller]` function, of the call of that.
    #[inline(always)]
    #[track_caller]
    pub fn here() -> Self {
        Self::of(Location::caller(), code_here())
    }

    #[inline(always)]
    fn of(location: &'static Location<'static>, code: Option<usize>) -> Self {
        let address = ptr::from_ref(location).expose_provenance();
        let offset = address.wrapping_sub(base());
        match code.map(|code| code.wrapping_sub(base())) {
            Some(code) if (code | offset) >> OFFSET_BITS == 0 => {
                let offsets = (code << LOCATION_BITS) | (offset / align_of::<Location>());
                Self(HAS_LOCATION | HAS_OFFSETS | offsets)
            }
            _ => Self(HAS_LOCATION | address),
        }
    }

    /// The form that means the same to every copy of the crate.
    pub(crate) fn without_offsets(self) -> Self {
        if self.0 & HAS_OFFSETS == 0 {
            return self;
        }
        let offset = (self.0 & ((1 << LOCATION_BITS) - 1)) * align_of::<Location>();
        Self(HAS_LOCATION | base().wrapping_add(offset))
    }

    /// An address in the caller's module that tells this site from others, or zero.
    pub fn address(self) -> usize {
        self.without_offsets().0 & !HAS_LOCATION
    }

    /// An address in the code that made the call, or zero.
    pub(crate) fn code(self) -> usize {
        match (self.0 & HAS_LOCATION != 0, self.0 & HAS_OFFSETS != 0) {
            (false, _) => self.0,
            (true, true) => {
                base().wrapping_add((self.0 >> LOCATION_BITS) & ((1 << OFFSET_BITS) - 1))
            }
            (true, false) => 0,
        }
    }

    /// Unlike a code address, this needs neither inlining nor debug information.
    ///
    /// # Safety
    /// The site must be one that this copy's acquires have recorded.
    pub(crate) unsafe fn location(self) -> Option<&'static Location<'static>> {
        // SAFETY: an acquire's caller gives a code address, or what `here` made.
        (self.0 & HAS_LOCATION != 0)
            .then(|| unsafe { &*ptr::with_exposed_provenance(self.address()) })
    }
}

#[cfg(test)]
#[cfg(not(loom))]
mod tests {
    use super::*;

    #[test]
    fn a_site_keeps_its_location_and_any_code_address_within_reach() {
        let location = Location::caller();
        let last = base().wrapping_add((1 << OFFSET_BITS) - 1);
        for (code, kept) in [(base(), base()), (last, last), (last + 1, 0)] {
            let site = Site::of(location, Some(code));
            assert_eq!((site.code(), site.0 >> 63), (kept, 0));
            for site in [site, site.without_offsets()] {
                // SAFETY: it was made as an acquire makes it.
                assert!(ptr::eq(unsafe { site.location() }.unwrap(), location));
            }
        }
    }
}
