//! A thread's first use of a lock, and its exit.

use core::ffi::c_void;
use core::time::Duration;

use super::lending::HeldLock;
use super::{Host, Options, Preference, RawLock, RawRwLock, movable, recall};
use crate::forest;
use crate::sys::atomic::Ordering::Relaxed;
use crate::sys::{futex, process, signals, tls};
use crate::thread::Record;

const RECORD_POLL: Duration = Duration::from_millis(10);

/// How many rounds of thread-specific destructors glibc runs. The exit handler keeps out of the last:
/// sanitizers free their state for the thread there, and instrumented code then crashes.
const DESTRUCTOR_ROUNDS: usize = 4;

/// Does now what the first acquire would: maps memory, and takes a thread-specific key. A library
/// calls this when it is loaded, before the program can enter a sandbox or use up the cheap keys.
pub fn prepare<H: Host>() {
    current_record::<H>();
}

/// Says, in the child of a fork, that the caller is the thread that made it. Owners from before the
/// fork are not taken for lost until that thread is known.
///
/// # Safety
/// That must be true, or a lock could be taken from an owner that still runs.
pub unsafe fn after_fork() {
    if let Some(me) = Record::current() {
        me.refresh();
        // A signal handler may have forked in the middle of a wait.
        me.place.evict();
        me.sleepers.nudge_own();
    }
    process::note_survivor();
}

#[inline]
pub(super) fn current_record<H: Host>() -> &'static Record {
    Record::current().unwrap_or_else(|| attach(!H::SERVES_ALLOCATOR))
}

#[cold]
fn attach(may_allocate: bool) -> &'static Record {
    // A signal handler may have attached the thread since it last looked.
    let me = loop {
        match signals::blocked(|| Record::current().or_else(Record::attach)) {
            Some(me) => break me,
            // A lock word must name its owner, so this waits for memory or for a thread's exit.
            None => futex::nap(RECORD_POLL),
        }
    };
    tls::call_at_exit(on_exit, 1, may_allocate);
    me
}

/// Runs among the thread's destructors. Later ones may lock again, which attaches it again.
unsafe extern "C" fn on_exit(call: *mut c_void) {
    let next_call = call.addr() + 1;
    let Some(me) = Record::current() else { return };
    if !me.holds_nothing() && me.exit_rounds.fetch_add(1, Relaxed) == 0 {
        // The program's own destructors get one whole round in which to release their locks.
        return tls::call_at_exit(on_exit, next_call, true);
    }
    signals::blocked(|| {
        recall_for_exit(me);
        me.stack.drain_for_exit(|address| {
            let lock = RawLock::at(address);
            // SAFETY: the address is from the record, and a lock that the caller holds stays.
            unsafe {
                if HeldLock::Lock(lock).is_in_place() {
                    (*lock).depth.store(0, Relaxed);
                    (*lock).release_for(me.token());
                }
            }
        });
        release_rwlocks(me);
        // A later destructor may still release a lock, use a guard or ask for an alert, and needs
        // the same record for that. The table's sweep recycles it once the thread is gone.
        if me.holds_nothing() && me.recalls.get() == 0 && !me.alerts.are_in_use() {
            return me.detach();
        }
        me.leave_to_sweep();
        if next_call < DESTRUCTOR_ROUNDS {
            tls::call_at_exit(on_exit, next_call, true);
        }
    });
}

/// Ends the thread's loans for good, and its holds of proxies.
pub(crate) fn recall_for_exit(me: &'static Record) {
    if movable::release_proxies(me) || !me.loans.is_empty() {
        me.recalls.set(me.recalls.get() + 1);
    }
    recall::return_loans(me);
    if !me.returned.is_empty() {
        forest::with(|_| me.returned.truncate(0));
    }
}

/// How often the caller's exit handler has ended its loans.
pub(crate) fn recalls() -> u64 {
    Record::current().map_or(0, |me| me.recalls.get())
}

fn release_rwlocks(me: &Record) {
    while let Some((index, entry)) = me
        .holds
        .find(|entry| entry.options.has(Options::RELEASE_AT_EXIT))
    {
        let (lock, mode) = (RawRwLock::at(entry.address), entry.access.mode());
        // SAFETY: the address is from the record, and a lock that the caller holds stays.
        let is_released = unsafe {
            HeldLock::RwLock(lock).is_in_place()
                && RawRwLock::release(lock, mode, entry.options, Preference::Fair).is_ok()
        };
        if !is_released {
            me.holds.remove(index);
        }
    }
}
