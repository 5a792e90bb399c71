//! Freeing a lock or a condition as soon as it says that it is unused. A write stands for the free.

use core::cell::Cell;

use loom::cell::UnsafeCell;

use super::actor::{Actor, deadline, race};
use super::conditions::Monitor;
use super::locks::{Guarded, Lock, Request, RwLock};
use super::search::{Search, keep, note};
use crate::raw::{Hold, Host, Native, Options, Preference, RawCondition, without_loans};

fn free_if_unused(lock: &dyn Guarded) {
    let is_free = lock.is_free();
    note("freed", is_free);
    note("busy", !is_free);
    if is_free {
        lock.data().add(1);
    }
}

fn race_with_the_last_release(held: fn() -> Request) {
    Search::to_depth(3).run(&["freed", "busy"], move || {
        let held = held();
        let holder = Actor::holding(&[]).and(held).will(|_| ());
        let destroyer = Actor::holding(&[]).will(move |_| free_if_unused(held.lock()));
        race(&[held.lock()], [holder, destroyer]);
    });
}

#[test]
fn lock_is_freed_after_its_last_release() {
    race_with_the_last_release(|| Lock::new(Options::PLAIN).into());
}

#[test]
fn rwlock_is_freed_after_its_last_release() {
    race_with_the_last_release(|| RwLock::new(Preference::Fair).read());
    race_with_the_last_release(|| RwLock::new(Preference::Fair).write());
}

/// The lender releases the lock while the borrower sleeps, which will take it again.
#[test]
fn lock_is_not_freed_while_it_is_returned() {
    Search::to_depth(1).run(&["returned", "freed", "busy"], || {
        let [lent, conveyor] = [Options::PLAIN; 2].map(Lock::new);
        let lender = Actor::holding(&[lent]).will(move |me| _ = me.visit(conveyor));
        let borrower = Actor::holding(&[conveyor]).will(move |me| {
            // As an owner it would have waited for a free lock, which no program may destroy.
            if me.lock(lent) == Hold::Borrowed {
                me.unlock(conveyor);
                // SAFETY: it only lets the others run.
                me.blocked(|| unsafe { without_loans::<Native, _>(loom::thread::yield_now) });
                note("returned", true);
            }
        });
        let has_borrowed = &borrower.0.record.loans_taken;
        let destroyer = Actor::holding(&[]).will(move |_| {
            if has_borrowed.get() != 0 {
                // This orders the loan before the check, but not its return.
                crate::forest::with(|_| ());
                free_if_unused(lent);
            }
        });
        race(&[lent, conveyor], [lender, borrower, destroyer]);
    });
}

thread_local!(static CONDITION_MEMORY: Cell<Option<&'static UnsafeCell<()>>> = const { Cell::new(None) });

/// Uses the condition wherever a cancellation would have it pass its signal on.
struct Cancellable;

// SAFETY: it uses no lock.
unsafe impl Host for Cancellable {
    const CANCELS: bool = true;

    fn test_cancel() {
        CONDITION_MEMORY.get().unwrap().with(|_| ());
    }
}

/// A signal chooses the first waiter over the second, so the first stays counted for a while.
#[test]
fn condition_is_freed_after_its_last_waiter() {
    Search::to_depth(1).run(&["freed"], || {
        let (monitor, memory) = (Monitor::new(), keep(UnsafeCell::new(())));
        let Monitor { lock, condition } = monitor;
        CONDITION_MEMORY.set(Some(memory));
        let both_wait = keep(Cell::new(false));
        let first = Actor::holding(&[lock]).will(move |me| {
            // SAFETY: the condition lasts for the whole execution.
            let wait = || unsafe { RawCondition::wait::<Cancellable, _>(condition, lock, None) };
            let Ok(_) = me.blocked(wait);
        });
        let second = Actor::holding(&[]).will(move |me| {
            me.lock(lock);
            both_wait.set(!monitor.is_set());
            monitor.wait_until_set(me);
        });
        let destroyer = Actor::holding(&[]).will(move |me| {
            monitor.set(me);
            monitor.signal();
            if both_wait.get() {
                monitor.signal();
                condition.wait_until_unused();
                memory.with_mut(|_| note("freed", true));
            }
        });
        monitor.race([first, second, destroyer]);
    });
}

/// Wakes as the C API does, whose conditions may be freed with no further call.
fn wake_and_drain(monitor: Monitor, most: usize) {
    // SAFETY: the condition lasts for the whole execution.
    unsafe { RawCondition::wake_and_drain(monitor.condition, most) };
}

fn free(condition: &RawCondition) {
    assert!(condition.looks_unused(), "a waiter uses a freed condition");
    note("freed", true);
}

#[test]
fn signaller_frees_a_condition_whose_waiter_times_out() {
    let outcomes = ["timeout", "signalled", "freed"];
    Search::to_depth(3)
        .hasty(true)
        .racing_polls(1)
        .run(&outcomes, || {
            let monitor = Monitor::new();
            let waiter = Actor::holding(&[monitor.lock]).will(move |me| {
                monitor.wait(me, Some(deadline()));
            });
            let signaller = Actor::holding(&[]).will(move |me| {
                monitor.set(me);
                wake_and_drain(monitor, 1);
                free(monitor.condition);
            });
            monitor.race([waiter, signaller]);
        });
}

#[test]
fn woken_waiter_frees_a_condition_whose_other_waiter_times_out() {
    let outcomes = ["timeout", "freed"];
    Search::to_depth(2)
        .hasty(true)
        .racing_polls(1)
        .run(&outcomes, || {
            let monitor = Monitor::new();
            let timed = Actor::holding(&[monitor.lock]).will(move |me| {
                monitor.wait(me, Some(deadline()));
            });
            let untimed = Actor::holding(&[]).will(move |me| {
                me.lock(monitor.lock);
                if monitor.wait_until_set(me) {
                    free(monitor.condition);
                }
            });
            let broadcaster = Actor::holding(&[]).will(move |me| {
                monitor.set(me);
                wake_and_drain(monitor, usize::MAX);
            });
            monitor.race([timed, untimed, broadcaster]);
        });
}
