//! Saying what the library did.
//!
//! The allocator or the loader may be in the cycle, so none of this allocates or takes a lock. It may
//! run in a sandbox, so it keeps to the system calls that `docs/preload.md` lists.

pub(crate) mod check;
pub(crate) mod environment;
mod identity;
mod inspect;
mod json;
pub(crate) mod launch;
mod list;
mod output;
mod scene;
mod seen;
mod side_stack;
mod stats;
mod sys;
mod terms;
mod text;

use std::sync::atomic::{AtomicBool, Ordering::*};

use inherit_core::raw::{self, Reporter, SharedCycle};

pub(crate) use self::list::List;
pub(crate) use self::output::{say, stood_aside};
use self::scene::{Scene, Verdict};
use self::seen::Tally;
pub(crate) use self::seen::has_seen;
use crate::settings::{self, Action, ON_DEADLOCK, QUIET, STATS};

/// How long a thread that is to abort lets another finish its report of the same cycle.
const ABORT_GRACE_SECONDS: i64 = 2;

/// Where the other copies of the runtime, such as the Rust crate's, send their hangs.
// SAFETY: the function neither panics nor touches a lock.
static REPORTER: Reporter = unsafe { Reporter::new(on_hang) };
inherit_core::offer_table!(REPORTER: Reporter);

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
    if !OBSERVING.load(Acquire) {
        // SAFETY: none of these functions panics or touches a lock.
        unsafe {
            raw::observe_loans(|cycle| on_hang(&cycle.shared()));
            raw::set_policy(&crate::lending::POLICY);
        }
        OBSERVING.store(true, Release);
    }
}

/// Most recurrences make no system call, or behind a lock wrapper only `rt_sigprocmask`.
extern "C" fn on_hang(cycle: &SharedCycle) {
    let verdict = verdict(cycle);
    let stacks = identify(cycle);
    let tally = seen::note(cycle, stacks, verdict);
    if verdict != Verdict::Suspicion {
        check::note_deadlock();
    }
    match tally {
        Some(Tally { id, count: 1 }) => sys::undisturbed(|| report(cycle, id, stacks, verdict)),
        Some(tally) if tally.count.is_power_of_two() && verdict != Verdict::Suspicion => {
            sys::undisturbed(|| recount(tally));
        }
        _ => {}
    }
    match verdict {
        Verdict::Deadlock(Action::Abort) => {
            if tally.is_some_and(|tally| tally.count > 1) {
                sys::undisturbed(|| sys::sleep(Some(ABORT_GRACE_SECONDS)));
            }
            if cycle.goes_on {
                cycle.refuse(std::process::abort)
            }
            std::process::abort()
        }
        Verdict::Deadlock(Action::Wait) if cycle.goes_on => cycle.refuse(|| {
            loop {
                sys::sleep(None);
            }
        }),
        _ => {}
    }
}

fn is_silent() -> bool {
    QUIET.get() && !output::has_readers()
}

/// A silent process makes no system call for a report, so it goes by call sites alone.
#[inline(never)]
fn identify(cycle: &SharedCycle) -> Option<u64> {
    let mut stacks = seen::settled(cycle);
    if stacks.is_none() && !is_silent() {
        let mut unwind = || {
            let identity = identity::of(cycle);
            if !identity.needs_stacks {
                seen::settle(cycle, identity.hash);
            }
            stacks = Some(identity.hash);
        };
        sys::undisturbed(|| side_stack::run(&mut unwind));
    }
    stacks
}

fn verdict(cycle: &SharedCycle) -> Verdict {
    match (ON_DEADLOCK.get(), terms::hang(cycle.hang).is_final()) {
        (action, _) if cycle.goes_on => Verdict::Deadlock(action),
        (Action::Abort, true) => Verdict::Deadlock(Action::Abort),
        (_, true) => Verdict::Deadlock(Action::Wait),
        _ => Verdict::Suspicion,
    }
}

#[cold]
fn report(cycle: &SharedCycle, id: u64, stacks: Option<u64>, verdict: Verdict) {
    if is_silent() {
        return;
    }
    let mut had_memory = false;
    side_stack::run(&mut || {
        let scene = Scene::of(cycle, id, verdict);
        // A part of the cycle would give a wrong diagnosis.
        if !scene.threads.is_whole() {
            return;
        }
        let heard = output::publish(|out| json::hang(out, &scene));
        // A suspicion, its rescue and the end of rescues are all one mistake.
        let is_sequel = || !scene.hang.is_certain() && stacks.is_some_and(seen::was_shown);
        had_memory = heard
            || QUIET.get()
            || output::print(libc::STDERR_FILENO, |out| {
                text::hang(out, &scene, is_sequel())
            });
    });
    if !had_memory && !QUIET.get() {
        let line = match verdict {
            Verdict::Deadlock(_) => "inherit: deadlock of threads, and no memory to report it\n",
            Verdict::Suspicion => "inherit: suspected hang, and no memory to report it\n",
        };
        let _ = sys::write_all(libc::STDERR_FILENO, line.as_bytes());
    }
}

#[cold]
fn recount(tally: Tally) {
    if output::has_readers() {
        side_stack::run(&mut || _ = output::publish(|out| json::count(out, tally)));
    }
}

extern "C" fn at_exit() {
    for tally in seen::deadlocks().filter(|tally| tally.count > 1) {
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
