//! Saying what the library did.
//!
//! The allocator or the loader may be in the cycle, so none of this allocates or takes a lock. It may
//! run in a sandbox, so it keeps to the system calls that `docs/preload.md` lists.

mod inspect;
mod json;
mod list;
mod output;
mod scene;
mod seen;
mod side_stack;
mod stats;
mod sys;
mod text;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use inherit_core::raw::{self, Cycle};

pub(crate) use self::list::List;
pub(crate) use self::output::say;
use self::scene::Scene;
use self::seen::Tally;
use crate::settings::{self, Action, ON_DEADLOCK, QUIET, STATS};

/// How long a thread that is to abort lets another finish its report of the same cycle.
const ABORT_GRACE_SECONDS: i64 = 2;

pub(crate) fn prepare() {
    observe_loans();
    settings::read_all();
    inspect::prepare();
    if STATS.get() {
        stats::prepare();
    }
    // SAFETY: the handler stays mapped.
    unsafe { libc::atexit(at_exit) };
}

/// Called before each wait too, since a deadlock may come before our constructor.
#[inline]
pub(crate) fn observe_loans() {
    static OBSERVING: AtomicBool = AtomicBool::new(false);
    if !OBSERVING.load(Relaxed) {
        // SAFETY: `on_loan` neither panics nor touches a lock.
        unsafe { raw::observe_loans(on_loan) };
        OBSERVING.store(true, Relaxed);
    }
}

/// Most recurrences make no system call.
fn on_loan(cycle: &Cycle) {
    let action = ON_DEADLOCK.get();
    let tally = seen::note(cycle);
    match tally {
        Some(Tally { id, count: 1 }) => sys::undisturbed(|| report(cycle, id, action)),
        Some(tally) if tally.count.is_power_of_two() => {
            sys::undisturbed(|| output::publish(|out| json::count(out, tally)));
        }
        _ => {}
    }
    match action {
        Action::Lend => {}
        Action::Abort => {
            if tally.is_some_and(|tally| tally.count > 1) {
                sys::undisturbed(|| sys::sleep(Some(ABORT_GRACE_SECONDS)));
            }
            cycle.refuse(std::process::abort)
        }
        Action::Wait => cycle.refuse(|| {
            loop {
                sys::sleep(None);
            }
        }),
    }
}

#[cold]
fn report(cycle: &Cycle, id: u64, action: Action) {
    if QUIET.get() && !output::has_readers() {
        return;
    }
    let reported = side_stack::run(&mut || {
        let scene = Scene::of(cycle, id, action);
        let heard = output::publish(|out| json::deadlock(out, &scene));
        if !heard && !QUIET.get() {
            output::print(libc::STDERR_FILENO, |out| text::deadlock(out, &scene));
        }
    });
    if reported.is_none() && !QUIET.get() {
        let line = b"inherit: deadlock of threads, and no memory to report it\n";
        let _ = sys::write_all(libc::STDERR_FILENO, line);
    }
}

extern "C" fn at_exit() {
    for tally in seen::all().filter(|tally| tally.count > 1) {
        let heard = sys::undisturbed(|| output::publish(|out| json::count(out, tally)));
        if !heard && !QUIET.get() {
            let Tally { id, count } = tally;
            say(format_args!("deadlock {id:016x} happened {count} times"));
        }
    }
    if STATS.get() {
        stats::print();
    }
}
