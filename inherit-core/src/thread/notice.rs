//! What a thread is waiting for, as told to a reader outside the process. The runtime never acts on it.
//!
//! Unlike an [edge](super::Edge), every wait has one: also a timed one, and a signal handler's.

use core::cell::Cell;
use core::mem::offset_of;

use crate::layout::format::detail;
use crate::request::{Options, Patience};
use crate::rw_word::Preference;
use crate::want::Want;

/// All zeroes says that the thread does not wait.
#[derive(Clone, Copy, Default)]
pub(crate) struct Notice {
    address: usize,
    detail: u64,
}

impl Notice {
    #[inline]
    pub(crate) fn of(want: Want) -> Self {
        let is_polite = matches!(want.preference, Preference::Writers | Preference::Fair);
        let notice = Self {
            address: want.address,
            detail: want.access as u64 | detail::WAITS,
        };
        notice.with_if(detail::BEHIND_WRITERS, is_polite)
    }

    #[inline]
    pub(crate) fn of_acquire(want: Want, options: Options, patience: Patience) -> Self {
        Self::of(want)
            .with_if(detail::TIMED, patience.deadline().is_some())
            .with_if(detail::ANY_MAY_UNLOCK, options.has(Options::SEMAPHORE))
    }

    /// `flag` is one of [`detail`].
    #[inline]
    pub(crate) fn with_if(mut self, flag: u64, wanted: bool) -> Self {
        self.detail |= if wanted { flag } else { 0 };
        self
    }
}

/// The notice of one thread's innermost wait.
pub(crate) struct Notices {
    current: Cell<Notice>,
    posted: Cell<u32>,
}

impl Notices {
    pub(super) const ADDRESS: usize = offset_of!(Self, current) + offset_of!(Notice, address);
    pub(super) const DETAIL: usize = offset_of!(Self, current) + offset_of!(Notice, detail);

    /// What a wait that begins now must [`Notices::restore`], however it ends.
    #[inline]
    pub(crate) fn current(&self) -> Notice {
        self.current.get()
    }

    #[inline]
    pub(crate) fn restore(&self, outer: Notice) {
        self.current.set(outer);
    }

    #[inline]
    pub(super) fn post(&self, mut notice: Notice) {
        self.posted.update(|count| count.wrapping_add(1));
        notice.detail |= u64::from(self.posted.get()) << detail::SERIAL_SHIFT;
        self.current.set(notice);
    }

    /// Adds a flag to the current notice, which stays that of the same wait.
    pub(crate) fn amend_if(&self, flag: u64, wanted: bool) {
        self.current.update(|notice| notice.with_if(flag, wanted));
    }
}
