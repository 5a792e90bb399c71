//! Showing this copy's hangs and counters to the preload library, which holds another copy.

// Other copies read these atomics, so they cannot be loom's.
#![cfg_attr(loom, allow(clippy::disallowed_types))]

use core::ffi::c_void;
use core::panic::Location;
use core::sync::atomic::{AtomicBool, AtomicPtr, Ordering::*};
use core::{iter, ptr, slice};

use super::{Cycle, Hang, Member};
use crate::counters::{Counters, counters};
use crate::sys::copies::{self, Table};

/// A [`Location`] in a form that every compiler lays out alike.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct SourceLine {
    /// Null if the site is a code address.
    file: *const u8,
    file_bytes: usize,
    line: u32,
    column: u32,
}

impl SourceLine {
    fn of(location: Option<&'static Location>) -> Self {
        Self {
            file: location.map_or(ptr::null(), |it| it.file().as_ptr()),
            file_bytes: location.map_or(0, |it| it.file().len()),
            line: location.map_or(0, Location::line),
            column: location.map_or(0, Location::column),
        }
    }

    /// The file, the line and the column, unless the site is a code address.
    pub fn get(self) -> Option<(&'static [u8], u32, u32)> {
        // SAFETY: these are the parts of a static string, in a module that is pinned.
        let file = || unsafe { slice::from_raw_parts(self.file, self.file_bytes) };
        (!self.file.is_null()).then(|| (file(), self.line, self.column))
    }
}

/// One thread of a [`SharedCycle`].
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct SharedMember {
    /// Of its sites, only [`Site::address`](crate::raw::Site::address) means anything to another copy.
    pub member: Member,
    /// Where it took what it holds.
    pub held_on: SourceLine,
    /// Where it asked for what it wants.
    pub wanted_on: SourceLine,
}

type Visit = unsafe extern "C" fn(&SharedMember, *mut c_void);

/// A [`Cycle`] that any copy can read. Only the functions here, which are of the copy that made it,
/// look into `cycle`.
#[repr(C)]
pub struct SharedCycle<'a> {
    cycle: &'a Cycle,
    visit_members: unsafe extern "C" fn(&Cycle, Visit, *mut c_void),
    uncount: extern "C" fn(&Cycle),
    /// See [`Cycle::fingerprint`].
    pub fingerprint: u64,
    /// The kind of hang.
    pub hang: Hang,
    /// Whether the thread has got its lock, by a loan or a rescue.
    pub goes_on: bool,
}

impl Cycle {
    /// The form in which a [`Reporter`] takes it.
    pub fn shared(&self) -> SharedCycle<'_> {
        unsafe extern "C" fn visit_members(cycle: &Cycle, visit: Visit, data: *mut c_void) {
            for member in iter::once(cycle.borrower()).chain(cycle.blocked()) {
                // SAFETY: the sites are of this copy's cycle.
                let (held, wanted) =
                    unsafe { (member.held_at.location(), member.wanted_at.location()) };
                let shared = SharedMember {
                    member: Member {
                        held_at: member.held_at.without_offsets(),
                        wanted_at: member.wanted_at.without_offsets(),
                        ..member
                    },
                    held_on: SourceLine::of(held),
                    wanted_on: SourceLine::of(wanted),
                };
                // SAFETY: the caller gave the two together.
                unsafe { visit(&shared, data) };
            }
        }
        extern "C" fn uncount(cycle: &Cycle) {
            cycle.uncount();
        }
        SharedCycle {
            cycle: self,
            visit_members,
            uncount,
            fingerprint: self.fingerprint(),
            hang: self.hang(),
            goes_on: self.goes_on(),
        }
    }
}

impl SharedCycle<'_> {
    /// Shows `visit` the calling thread, and then the [others](Cycle::blocked). It takes more stack
    /// than a lock call may count on.
    pub fn for_each_member<F: FnMut(&SharedMember)>(&self, mut visit: F) {
        unsafe extern "C" fn call<F: FnMut(&SharedMember)>(it: &SharedMember, data: *mut c_void) {
            // SAFETY: this is the pointer given below.
            unsafe { (*data.cast::<F>())(it) }
        }
        // SAFETY: `call` takes its last argument for what it is.
        unsafe { (self.visit_members)(self.cycle, call::<F>, (&raw mut visit).cast()) }
    }

    /// Takes the loan off the counters, and keeps the borrower in `stop` so that it is never used.
    pub fn refuse(&self, stop: fn() -> !) -> ! {
        (self.uncount)(self.cycle);
        stop()
    }
}

/// A copy's entry in the list of a [`Reporter`].
#[repr(C)]
struct Client {
    next: AtomicPtr<Client>,
    counters: extern "C" fn() -> Counters,
}

static THIS_COPY: Client = Client {
    next: AtomicPtr::new(ptr::null_mut()),
    counters: {
        extern "C" fn read() -> Counters {
            counters()
        }
        read
    },
};

/// The table by which the preload library hears from the other copies. A change to any type that passes
/// through it, even a new variant, takes a new version with new fields.
#[repr(C)]
pub struct Reporter {
    on_hang: extern "C" fn(&SharedCycle),
    /// The copy that offers the table, which is not in the list.
    own: &'static Client,
    clients: AtomicPtr<Client>,
}

// SAFETY: the type is in the list of `copies`, and all that it passes is `#[repr(C)]` or opaque.
unsafe impl Table for Reporter {
    const NOTE_TYPE: u32 = 3;
    const VERSION: u32 = 1;
}

impl Reporter {
    /// # Safety
    /// `on_hang` must be fit for [`observe_loans`](super::observe_loans).
    pub const unsafe fn new(on_hang: extern "C" fn(&SharedCycle)) -> Self {
        Self {
            on_hang,
            own: &THIS_COPY,
            clients: AtomicPtr::new(ptr::null_mut()),
        }
    }

    /// The sum of this copy's counters and its clients'.
    pub fn counters(&self) -> Counters {
        // SAFETY: the list holds statics of pinned modules. Partner: `add_this_copy`.
        let follow = |link: &AtomicPtr<Client>| unsafe { link.load(Acquire).as_ref() };
        iter::successors(follow(&self.clients), |client| follow(&client.next))
            .fold(counters(), |sum, client| sum.plus((client.counters)()))
    }

    fn add_this_copy(&self) {
        let _ = self.clients.fetch_update(AcqRel, Acquire, |first| {
            THIS_COPY.next.store(first, Relaxed);
            Some(ptr::from_ref(&THIS_COPY).cast_mut())
        });
    }
}

static REPORTER: AtomicPtr<Reporter> = AtomicPtr::new(ptr::null_mut());
static HAS_LOOKED: AtomicBool = AtomicBool::new(false);

/// Looks as the module is loaded, just after it is pinned, so that no loan needs a lock of the loader's.
#[used]
#[unsafe(link_section = ".init_array.00099")]
static CONSTRUCTOR: extern "C" fn() = connect;

extern "C" fn connect() {
    let (mut first, mut is_reporter) = (None, false);
    copies::for_each(|reporter: &'static Reporter| {
        first.get_or_insert(reporter);
        is_reporter |= ptr::eq(reporter.own, &THIS_COPY);
    });
    if let Some(reporter) = first.filter(|_| !is_reporter) {
        let (none, found) = (ptr::null_mut(), ptr::from_ref(reporter).cast_mut());
        if (REPORTER.compare_exchange(none, found, AcqRel, Acquire)).is_ok() {
            reporter.add_this_copy();
        }
    }
    // Partner: the load in `show`.
    HAS_LOOKED.store(true, Release);
}

/// Has the preload library report the hang, if it is in the process.
pub(super) fn show(cycle: &Cycle) {
    if !HAS_LOOKED.load(Acquire) {
        // SAFETY: the static is initialised. Reading it makes a linker take it from an archive.
        unsafe { ptr::read_volatile(&raw const CONSTRUCTOR)() };
    }
    // SAFETY: the pointer is null, or to a static of a module that is never unloaded.
    if let Some(reporter) = unsafe { REPORTER.load(Acquire).as_ref() } {
        (reporter.on_hang)(&cycle.shared());
    }
}
