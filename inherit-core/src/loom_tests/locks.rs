//! Locks with data that shows when their exclusion fails.

use core::cell::RefCell;
use core::ptr;

use loom::cell::UnsafeCell;

use super::search::keep;
use crate::raw::{
    AcquireError, Hold, Mode, Native, Options, Patience, Preference, RawLock, RawRwLock, Site,
};
use crate::thread::Record;
use crate::word::Flag;

pub(super) struct Data {
    /// Shows a missing ordering between two holders.
    value: UnsafeCell<u32>,
    /// Shows two running holders, even if their accesses happen to be ordered.
    users: RefCell<Vec<(*const Record, Mode)>>,
}

impl Data {
    pub(super) fn new() -> Self {
        Self {
            value: UnsafeCell::new(0),
            users: RefCell::default(),
        }
    }

    pub(super) fn add(&self, amount: u32) -> u32 {
        // SAFETY: loom fails the test before it runs an access that races.
        self.value.with_mut(|value| unsafe {
            *value += amount;
            *value
        })
    }
}

/// Either kind of lock. Each stays in place for the whole execution.
pub(super) trait Guarded {
    fn data(&self) -> &Data;
    fn is_free(&self) -> bool;
    fn acquire_as(&self, mode: Mode, patience: Patience) -> Result<Hold, AcquireError>;
    fn release_as(&self, mode: Mode);
}

pub(super) struct Lock {
    pub(super) raw: RawLock,
    options: Options,
    data: Data,
}

impl Lock {
    pub(super) fn new(options: Options) -> &'static Self {
        keep(Self {
            raw: RawLock::new(),
            options,
            data: Data::new(),
        })
    }

    pub(super) fn has(&self, flag: Flag) -> bool {
        self.raw.word.load().has(flag)
    }

    /// Adds to the data, and returns the sum.
    pub(super) fn add(&self, amount: u32) -> u32 {
        self.data.add(amount)
    }

    pub(super) fn acquire(&self, patience: Patience) -> Result<Hold, AcquireError> {
        // SAFETY: the lock stays in place for the whole execution.
        unsafe { self.raw.acquire::<Native>(Site(0), self.options, patience) }
    }

    pub(super) fn release(&self) {
        // SAFETY: the lock is alive, and has no guards.
        unsafe { RawLock::release(&self.raw, self.options) }.unwrap();
    }
}

impl Guarded for Lock {
    fn data(&self) -> &Data {
        &self.data
    }

    fn is_free(&self) -> bool {
        !self.raw.is_in_use()
    }

    fn acquire_as(&self, _: Mode, patience: Patience) -> Result<Hold, AcquireError> {
        self.acquire(patience)
    }

    fn release_as(&self, _: Mode) {
        self.release();
    }
}

pub(super) struct RwLock {
    pub(super) raw: RawRwLock,
    preference: Preference,
    data: Data,
}

impl RwLock {
    pub(super) fn new(preference: Preference) -> &'static Self {
        keep(Self {
            raw: RawRwLock::new(),
            preference,
            data: Data::new(),
        })
    }

    pub(super) fn read(&'static self) -> Request {
        Request(self, Mode::Read)
    }

    pub(super) fn write(&'static self) -> Request {
        Request(self, Mode::Write)
    }
}

impl Guarded for RwLock {
    fn data(&self) -> &Data {
        &self.data
    }

    fn is_free(&self) -> bool {
        !self.raw.is_in_use()
    }

    fn acquire_as(&self, mode: Mode, patience: Patience) -> Result<Hold, AcquireError> {
        let (raw, preference) = (&self.raw, self.preference);
        // SAFETY: the lock stays in place for the whole execution.
        unsafe { raw.acquire::<Native>(mode, Site(0), Options::PLAIN, preference, patience) }
    }

    fn release_as(&self, mode: Mode) {
        // SAFETY: the lock is alive, and has no guards.
        unsafe { RawRwLock::release(&self.raw, Some(mode), Options::PLAIN, self.preference) }
            .unwrap();
    }
}

/// A lock, and how it is to be held.
#[derive(Clone, Copy)]
pub(super) struct Request(&'static dyn Guarded, Mode);

impl From<&'static Lock> for Request {
    fn from(lock: &'static Lock) -> Self {
        Self(lock, Mode::Write)
    }
}

impl Request {
    pub(super) fn lock(self) -> &'static dyn Guarded {
        self.0
    }

    pub(super) fn is(self, other: Self) -> bool {
        ptr::addr_eq(self.0, other.0) && self.1 == other.1
    }

    pub(super) fn acquire(self, patience: Patience) -> Result<Hold, AcquireError> {
        self.0.acquire_as(self.1, patience)
    }

    pub(super) fn release(self) {
        self.0.release_as(self.1);
    }

    pub(super) fn touch(self) {
        match self.1 {
            Mode::Read => self.0.data().value.with(|_| ()),
            Mode::Write => _ = self.0.data().add(0),
        }
    }

    pub(super) fn begin_use(self, me: *const Record) {
        let mut users = self.0.data().users.borrow_mut();
        let may_share = |&(user, mode)| user == me || (mode, self.1) == (Mode::Read, Mode::Read);
        assert!(users.iter().all(may_share), "two running holders");
        users.push((me, self.1));
        self.touch();
    }

    pub(super) fn end_use(self, me: *const Record) {
        self.touch();
        let mut users = self.0.data().users.borrow_mut();
        let mine = users.iter().position(|&user| user == (me, self.1));
        users.remove(mine.unwrap());
    }
}
