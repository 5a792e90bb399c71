//! Naming the borrow that was kept too long: when another is refused, and in debug builds before.

use core::fmt::{self, Display};
use core::panic::Location;
use core::ptr;
use std::io::{Cursor, Write};

use crate::sys::atomic::{AtomicPtr, Ordering::Relaxed};
use crate::thread::{Record, table};

const ADVICE: &str = "An inheritance lock may be lent to another thread while its holder is blocked, \
    so a borrow must end before the next acquire or condition wait: take all the locks first, then \
    borrow their data";

/// Why a borrow is refused, with the address of the lock's ledger.
pub(in crate::typed) enum Conflict {
    ThisGuard(usize),
    OtherGuard(usize),
}

/// The borrow, or a panic that says what is in its way.
#[inline(always)]
#[track_caller]
pub(in crate::typed) fn granted<B>(borrow: Result<B, Conflict>) -> B {
    match borrow {
        Ok(data) => data,
        Err(conflict) => refuse(conflict),
    }
}

#[cold]
#[track_caller]
fn refuse(conflict: Conflict) -> ! {
    let message = match conflict {
        Conflict::ThisGuard(ledger) => {
            let made = LiveBorrowOf(ledger, Record::current());
            format!("the lock's data is already borrowed through this guard{made}")
        }
        Conflict::OtherGuard(ledger) => {
            let made = LiveBorrowOf(ledger, None);
            format!("the lock's data is still borrowed through another guard{made}. {ADVICE}")
        }
    };
    // Programs that catch this panic downcast its payload to `&str`.
    std::panic::panic_any::<&'static str>(message.leak())
}

/// Says where the live borrows that a ledger counts were made: by the given thread, or by any.
struct LiveBorrowOf(usize, Option<&'static Record>);

impl Display for LiveBorrowOf {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(ledger, only) = *self;
        let mut link = ", by the borrow";
        for thread in table::all().filter(|it| only.is_none_or(|only| ptr::eq(*it, only))) {
            let id = thread.thread_id();
            for (_, place) in thread.borrows.all().filter(|it| it.0 == ledger) {
                match Record::current().is_some_and(|me| ptr::eq(me, thread)) {
                    true => write!(out, "{link} at {place} on this thread")?,
                    false => write!(out, "{link} at {place} on thread {id}")?,
                }
                link = " and that";
            }
        }
        Ok(())
    }
}

/// In a debug build, for a call that `may_block`: warns of each live borrow, once for each place.
#[inline(always)]
#[track_caller]
pub(in crate::typed) fn warn_of_live_borrows(may_block: impl FnOnce() -> bool) {
    if cfg!(all(debug_assertions, not(loom))) {
        let borrows = Record::current()
            .into_iter()
            .flat_map(|me| me.borrows.all());
        let mut borrows = borrows.peekable();
        if borrows.peek().is_some() && may_block() {
            let call = Location::caller();
            let new = borrows.filter(|(_, place)| is_first_warning(place));
            new.for_each(|(_, place)| warn(place, call));
        }
    }
}

fn is_first_warning(place: &'static Location<'static>) -> bool {
    /// A program with more such places hears of the rest when it has mended these.
    static WARNED: [AtomicPtr<Location>; 256] = [const { AtomicPtr::new(ptr::null_mut()) }; 256];
    let mine = ptr::from_ref(place).cast_mut();
    for slot in &WARNED {
        match slot.compare_exchange(ptr::null_mut(), mine, Relaxed, Relaxed) {
            Ok(_) => return true,
            // SAFETY: it came from a `'static` reference. One place may have several of those.
            Err(earlier) if unsafe { *earlier == *place } => return false,
            Err(_) => {}
        }
    }
    false
}

/// Uses neither the allocator, which may be the caller, nor the lock of `std`'s standard error.
#[cold]
fn warn(borrow: &Location, call: &Location) {
    let mut line = Cursor::new([0; 1024]);
    let _ = writeln!(
        line,
        "inherit: warning: the borrow at {borrow} is still live where its thread may block, at {call}. \
         If the lock is lent then, the thread that gets it panics. {ADVICE}."
    );
    let length = line.position() as usize;
    // SAFETY: that many bytes of the array are written.
    unsafe { libc::write(libc::STDERR_FILENO, line.get_ref().as_ptr().cast(), length) };
}
