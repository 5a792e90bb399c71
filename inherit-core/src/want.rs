//! What a blocked thread waits for, and why that makes it wait for another thread.

use core::ptr;

use crate::request::Options;
use crate::rw_word::{Mode, Preference, RwWord};
use crate::site::Site;
use crate::sys::atomic::AtomicU32;
use crate::word::LockWord;

/// The kind of thing that a thread waits for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u8)]
pub enum Access {
    /// An inheritance lock.
    #[default]
    Lock,
    /// A reader-writer lock, to read.
    Read,
    /// A reader-writer lock, to write.
    Write,
    /// A lock that others implement, whose word names its owner's thread id.
    Foreign,
    /// The end of an initialisation.
    Once,
    /// The end of a thread.
    Join,
    /// A signal.
    Condition,
}

impl Access {
    pub(crate) fn can_borrow(self) -> bool {
        matches!(self, Self::Lock | Self::Read | Self::Write | Self::Foreign)
    }

    pub(crate) fn mode(self) -> Option<Mode> {
        match self {
            Self::Read => Some(Mode::Read),
            Self::Write => Some(Mode::Write),
            _ => None,
        }
    }
}

impl From<Mode> for Access {
    #[inline(always)]
    fn from(mode: Mode) -> Self {
        match mode {
            Mode::Read => Self::Read,
            Mode::Write => Self::Write,
        }
    }
}

/// Why a thread is waited for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u8)]
pub enum Role {
    /// It holds the lock.
    #[default]
    Owner,
    /// It holds the reader-writer lock for reading.
    Reader,
    /// It holds the reader-writer lock for writing.
    Writer,
    /// It waits to write, and readers must let it go first.
    QueuedWriter,
    /// It runs the initialisation.
    Initialiser,
    /// It is being joined.
    Joined,
    /// It has a loan that keeps the other thread asleep.
    Borrower,
}

/// The thing that a thread waits for. It stays alive while that thread's edge is frozen (I1).
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Want {
    /// For a join, the thread's id.
    pub(crate) address: usize,
    pub(crate) access: Access,
    pub(crate) preference: Preference,
}

impl Want {
    pub(crate) fn new(address: usize, access: Access) -> Self {
        Self {
            address,
            access,
            ..Self::default()
        }
    }

    pub(crate) fn of_lock(lock: &LockWord) -> Self {
        Self::new(lock.address(), Access::Lock)
    }

    pub(crate) fn is(self, address: usize, access: Access) -> bool {
        self.address == address && self.access == access
    }

    /// # Safety
    /// The thing must stay alive for `'a`.
    pub(crate) unsafe fn target<'a>(self) -> Target<'a> {
        let pointer = ptr::with_exposed_provenance::<()>(self.address);
        // SAFETY: the caller's promise, and the access says what is at the address.
        unsafe {
            match self.access {
                Access::Lock => Target::Lock(&*pointer.cast()),
                Access::Read => Target::RwLock(&*pointer.cast(), Mode::Read),
                Access::Write => Target::RwLock(&*pointer.cast(), Mode::Write),
                Access::Foreign => Target::Foreign(&*pointer.cast()),
                Access::Once => Target::Once,
                Access::Join => Target::Thread(self.address as u32),
                Access::Condition => Target::Signal,
            }
        }
    }
}

/// A [`Want`] that can be looked at.
#[derive(Clone, Copy)]
pub(crate) enum Target<'a> {
    Lock(&'a LockWord),
    RwLock(&'a RwWord, Mode),
    Foreign(&'a AtomicU32),
    Once,
    Thread(u32),
    Signal,
}

/// Acquires a foreign lock again, after its loan was returned for a wait.
pub(crate) type Retake = unsafe fn(*const u32, Site);

/// One call that may have to wait.
#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub(crate) want: Want,
    pub(crate) site: Site,
    pub(crate) options: Options,
    pub(crate) retake: Option<Retake>,
}

impl Request {
    pub(crate) fn new(want: Want, site: Site, options: Options) -> Self {
        Self {
            want,
            site,
            options,
            retake: None,
        }
    }
}
