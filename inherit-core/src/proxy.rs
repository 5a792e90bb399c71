//! Locks that stand in for movable ones.
//!
//! A thread that has returned a loan for a wait must hold the lock again when the wait ends (rule 6).
//! But it cannot touch a Rust lock then: its guard may have been forgotten, and the lock moved or freed.
//! So the loan is first moved to a *proxy*, a lock that never moves. The lender owns both, and every
//! later acquire goes to the proxy, until its last hold has ended. [`crate::raw::Movable`] does that.
//!
//! Proxies are reused but never unmapped, so any thread may walk their list.

use core::cell::{Cell, UnsafeCell};
use core::mem::offset_of;
use core::ptr;

use crate::forest::Forest;
use crate::layout::format;
use crate::raw::RawLock;
use crate::sys::atomic::{AtomicPtr, AtomicU64, Ordering::*};
use crate::sys::gate::Gate;
use crate::sys::memory;
use crate::thread::{Record, Token, table};
use crate::word::{Flag, State};

static NEWEST: AtomicPtr<Proxy> = AtomicPtr::new(ptr::null_mut());

/// All zeroes is an unused proxy. The forest lock guards the `Cell`s.
#[repr(C)]
pub(crate) struct Proxy {
    gate: Gate,
    /// Replaced only while the proxy is unused.
    lock: UnsafeCell<RawLock>,
    /// Never changes once the proxy is in the list.
    older: Cell<*const Proxy>,
    /// The address of the movable lock.
    stands_for: AtomicU64,
    /// Whether acquires of that lock come here.
    is_current: Cell<bool>,
    /// Acquires that are not undone yet, also those returned for a wait. The first owner's count as one.
    holds: Cell<u64>,
    /// Threads that are acquiring it.
    waiters: Cell<u64>,
    /// The lender, for as long as it holds the movable lock too.
    first_owner: Cell<Option<Token>>,
    /// The first owner's exit handler has released the proxy, but a later destructor may use its guard.
    is_owner_exiting: Cell<bool>,
}

impl Proxy {
    pub(crate) const fn layout() -> format::Proxies<*const ()> {
        format::Proxies {
            newest: (&raw const NEWEST).cast(),
            older: offset_of!(Self, older),
            lock: offset_of!(Self, lock),
            stands_for: offset_of!(Self, stands_for),
        }
    }

    pub(crate) fn all() -> impl Iterator<Item = &'static Self> {
        // SAFETY: the list has only mapped proxies. Partner: the store in `map`.
        let follow = |link: *const Self| unsafe { link.as_ref() };
        core::iter::successors(follow(NEWEST.load(Acquire)), move |it| {
            follow(it.older.get())
        })
    }

    /// The proxy whose own lock is at `address`.
    pub(crate) fn at(address: usize) -> Option<&'static Self> {
        Self::all().find(|proxy| proxy.lock.get().addr() == address)
    }

    /// The address by which the program knows the lock at `address`, which is held or waited for.
    pub(crate) fn address_of_lock(address: usize) -> usize {
        Self::at(address).map_or(address, |proxy| proxy.stands_for.load(Relaxed) as usize)
    }

    /// The proxy that stands for the movable lock at `address`.
    pub(crate) fn current(_: &Forest, address: usize) -> Option<&'static Self> {
        let is_for_it = |proxy: &Self| proxy.stands_for.load(Relaxed) == address as u64;
        Self::all().find(|proxy| proxy.is_current.get() && is_for_it(proxy))
    }

    /// A proxy for the lent lock at `address`, whose word was `lent`, with the same owner. The caller
    /// must move the loans to it. Fails if there is no memory.
    pub(crate) fn open(_: &Forest, address: usize, lent: State) -> Option<&'static Self> {
        let owner = lent.owner()?;
        let proxy = Self::all().find(|it| it.is_unused()).or_else(Self::map)?;
        // An owner that has released the lock will not release the proxy, and only it could leave a gate.
        let has_released = lent.has(Flag::Flagged);
        let inside = table::find(owner).filter(|owner| {
            lent.has(Flag::Priority) && !has_released && owner.is_in_this_process()
        });
        let has_gate = inside.is_some_and(|owner| proxy.gate.try_enter(owner.thread_id()));
        ptr::from_ref(proxy).expose_provenance();
        // SAFETY: nothing uses the old lock, and the gate starts this struct.
        unsafe {
            proxy.lock.get().write(match has_gate {
                true => RawLock::with_priority(-(offset_of!(Self, lock) as isize)),
                false => RawLock::new(),
            });
        }
        let owned = State::owned_by(owner)
            .with(Flag::Pinned)
            .with_if(Flag::Flagged, has_released)
            .with_if(Flag::Priority, has_gate);
        let word = &proxy.lock().word;
        word.replace(word.load(), owned, Relaxed);
        proxy.stands_for.store(address as u64, Relaxed);
        proxy.is_current.set(true);
        proxy.holds.set(u64::from(!has_released));
        proxy.first_owner.set((!has_released).then_some(owner));
        proxy.is_owner_exiting.set(false);
        Some(proxy)
    }

    fn map() -> Option<&'static Self> {
        let new = memory::map(size_of::<Self>())?.cast::<Self>();
        // SAFETY: the mapping is zeroed, aligned, and never unmapped.
        let proxy = unsafe { new.as_ref() };
        proxy.older.set(NEWEST.load(Relaxed));
        NEWEST.store(new.as_ptr(), Release);
        Some(proxy)
    }

    /// The caller must hold the forest lock, or be counted among the holds or the waiters.
    pub(crate) fn lock(&self) -> &RawLock {
        // SAFETY: it is replaced only under the forest lock, when nobody is counted.
        unsafe { &*self.lock.get() }
    }

    fn is_unused(&self) -> bool {
        self.holds.get() == 0 && self.waiters.get() == 0
    }

    pub(crate) fn add_waiter(&self, _: &Forest) {
        self.waiters.update(|count| count + 1);
    }

    pub(crate) fn remove_waiter(&self, _: &Forest) {
        self.waiters.update(|count| count - 1);
    }

    /// Fails if the proxy no longer stands for its lock.
    pub(crate) fn add_holds(&self, _: &Forest, more: u32) -> bool {
        if self.is_current.get() {
            self.holds.update(|count| count + u64::from(more));
        }
        self.is_current.get()
    }

    /// Says whether those were the last. Acquires then go to the movable lock again.
    pub(crate) fn remove_holds(&self, forest: &Forest, fewer: u32) -> bool {
        self.holds.update(|count| count - u64::from(fewer));
        let is_over = self.holds.get() == 0;
        if is_over {
            self.close(forest);
        }
        is_over
    }

    pub(crate) fn close(&self, _: &Forest) {
        self.is_current.set(false);
    }

    pub(crate) fn has_first_owner(&self, _: &Forest, thread: &Record) -> bool {
        self.first_owner.get() == Some(thread.token())
    }

    /// Ends the first owner's hold, as [`Proxy::remove_holds`] does.
    pub(crate) fn remove_first_owner(&self, forest: &Forest) -> bool {
        self.is_owner_exiting.set(false);
        self.remove_holds(forest, self.first_owner.take().map_or(0, |_| 1))
    }

    pub(crate) fn note_exiting_owner(&self, _: &Forest) {
        self.is_owner_exiting.set(true);
    }

    /// The first owner, if it has released the proxy at its exit.
    pub(crate) fn exiting_owner(&self, _: &Forest) -> Option<Token> {
        (self.first_owner.get()).filter(|_| self.is_owner_exiting.get())
    }
}
