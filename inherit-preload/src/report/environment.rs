//! Carrying `inherit run --fail-on-loan` into a program that is run with an environment of its own.
//!
//! The missing variables are put at the end, where the loader's last `LD_PRELOAD` wins. A mark behind
//! them says how many they are, and the library takes them out again before the program starts.

use std::ffi::{CStr, c_char};
use std::{ptr, slice};

use super::List;
use crate::settings;

pub(crate) type Text = *const c_char;
pub(crate) type Texts = *const Text;

pub(super) const PRELOAD: &CStr = c"LD_PRELOAD";
/// By the number of additions, less one.
const MARKS: [&CStr; 3] = [c"INHERIT_ADDED=1", c"INHERIT_ADDED=2", c"INHERIT_ADDED=3"];
/// The new environment is built on the stack, since a child of `vfork` would leave a mapping behind.
/// Most fit in the smaller number of words, which spares small stacks.
const FEW_WORDS: usize = 128;
const MOST_WORDS: usize = 1024;

/// # Safety
/// `texts` must be null, or a null-terminated array that outlives the result.
pub(super) unsafe fn entries<'a>(texts: Texts) -> &'a [Text] {
    if texts.is_null() {
        return &[];
    }
    // SAFETY: the caller's promise.
    unsafe {
        let count = (0..).take_while(|&index| !(*texts.add(index)).is_null());
        slice::from_raw_parts(texts, count.count())
    }
}

/// `name=value`, for good.
pub(super) fn lasting_entry(name: &CStr, value: &[u8]) -> Option<&'static CStr> {
    let mut entry = List::of(name.to_bytes());
    for piece in [b"=", value, b"\0"] {
        entry.extend(piece);
    }
    CStr::from_bytes_with_nul(entry.leak()).ok()
}

/// An environment, and what it is to gain.
pub(super) struct Extension<'a> {
    pub(super) given: &'a [Text],
    /// The parts of the new `LD_PRELOAD`: its value in `given`, and the library.
    pub(super) preload: [&'a [u8]; 2],
    pub(super) others: [Option<&'a CStr>; 2],
}

impl Extension<'_> {
    fn preload_entry(&self) -> [&[u8]; 6] {
        let [given, library] = self.preload;
        [PRELOAD.to_bytes(), b"=", given, b":", library, b"\0"]
    }

    /// Those of `given`, the additions, the mark and null.
    fn most_pointers(&self) -> usize {
        self.given.len() + MARKS.len() + 2
    }

    fn words(&self) -> usize {
        let bytes: usize = self.preload_entry().iter().map(|piece| piece.len()).sum();
        self.most_pointers() + bytes.div_ceil(size_of::<Text>())
    }

    pub(super) fn fits(&self) -> bool {
        self.words() <= MOST_WORDS
    }

    /// Calls `run` with the new environment, which must [fit](Self::fits).
    pub(super) fn apply<R>(&self, run: impl FnOnce(Texts) -> R) -> R {
        if self.words() <= FEW_WORDS {
            self.apply_within::<FEW_WORDS, R>(run)
        } else {
            self.apply_within::<MOST_WORDS, R>(run)
        }
    }

    #[inline(never)]
    fn apply_within<const WORDS: usize, R>(&self, run: impl FnOnce(Texts) -> R) -> R {
        let mut room: [Text; WORDS] = [ptr::null(); WORDS];
        let (pointers, rest) = room.split_at_mut(self.most_pointers());
        // SAFETY: any bytes make a raw pointer, and the other way round.
        let text = unsafe { rest.align_to_mut::<u8>().1 };
        for (place, byte) in (text.iter_mut()).zip(self.preload_entry().into_iter().flatten()) {
            *place = *byte;
        }
        let others = || self.others.iter().flatten().map(|entry| entry.as_ptr());
        let entries = (self.given.iter().copied())
            .chain([text.as_ptr().cast()])
            .chain(others())
            .chain([MARKS[others().count()].as_ptr()]);
        for (place, entry) in pointers.iter_mut().zip(entries) {
            *place = entry;
        }
        run(pointers.as_ptr())
    }
}

/// Takes an [`Extension`] out of this process's environment, in place, as `unsetenv` would.
///
/// # Safety
/// No other thread may be changing the environment.
pub(super) unsafe fn remove_extension() {
    let start = settings::environment();
    // SAFETY: the environment is a writable array of strings, and the caller has it to itself.
    unsafe {
        let text = |entry: &Text| CStr::from_ptr(*entry);
        let all = entries(start);
        let find_mark =
            |(index, entry)| Some((index, MARKS.iter().position(|it| *it == text(entry))?));
        let Some((mark, others)) = all.iter().enumerate().find_map(find_mark) else {
            return;
        };
        // A program that the library could not enter may have passed them on in another order.
        let is_addition = |entry: &&Text| {
            let entry = text(entry).to_bytes();
            entry.starts_with(b"INHERIT_") || entry.starts_with(PRELOAD.to_bytes())
        };
        let earlier = all[..mark].iter().rev();
        let additions = earlier.take(others + 1).take_while(is_addition).count();
        let count = all.len();
        let tail = &mut slice::from_raw_parts_mut(start.cast_mut(), count)[mark - additions..];
        tail[..=additions].fill(ptr::null());
        tail.rotate_left(additions + 1);
    }
}
