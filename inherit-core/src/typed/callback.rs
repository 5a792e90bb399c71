//! The loan callback of the Rust API.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, PoisonError, RwLock};

use super::Cycle;
use crate::raw::{LoanHook, NewLoan, set_loan_hook};
use crate::thread::Record;

type Callback = Arc<dyn Fn(Cycle) + Send + Sync>;

static CALLBACK: RwLock<Option<Callback>> = RwLock::new(None);

thread_local! {
    /// The loans of a wait that is still taking its returned locks again. The callback could reach
    /// their guards, which have no holds until then. It needs no destructor: each wait empties it.
    static DEFERRED: Cell<ManuallyDrop<Vec<Cycle>>> = const { Cell::new(ManuallyDrop::new(Vec::new())) };
}

/// Has each borrower call `callback` once its loan is made, before its acquire returns. This
/// replaces any earlier callback, of which calls that have begun may still run.
///
/// - The other threads of the cycle stay blocked meanwhile, even if the callback waits on a
///   [`Condvar`](crate::Condvar). It must not wait for something that only they can do.
/// - It may acquire locks that its thread does not hold. Loans that it takes are counted, but do not call it again.
/// - For the loans by which a wait takes its borrowed locks again, it is called once the wait has them all.
/// - A panic ends that call only: the acquire succeeds, and the lent lock is not poisoned.
/// - The [`Cycle`] is allocated, so set no callback if the global allocator uses these locks.
///
/// ```
/// use inherit_core::InheritLock;
/// use std::sync::{Barrier, mpsc};
///
/// let (sender, cycles) = mpsc::channel();
/// inherit_core::set_loan_callback(move |cycle| sender.send(cycle).unwrap());
///
/// let (a, b, both_hold_one) = (InheritLock::new(()), InheritLock::new(()), &Barrier::new(2));
/// std::thread::scope(|threads| {
///     for (first, second) in [(&a, &b), (&b, &a)] {
///         threads.spawn(move || {
///             let _first = first.lock().unwrap();
///             both_hold_one.wait();
///             let _second = second.lock().unwrap();
///         });
///     }
/// });
/// assert_eq!(cycles.try_recv().unwrap().threads().len(), 2);
/// ```
pub fn set_loan_callback(callback: impl Fn(Cycle) + Send + Sync + 'static) {
    replace(Some(Arc::new(callback)));
}

/// Removes the callback. It is dropped when its last call has ended.
///
/// ```
/// inherit_core::set_loan_callback(|cycle| eprintln!("{cycle:?}"));
/// inherit_core::clear_loan_callback();
/// ```
pub fn clear_loan_callback() {
    replace(None);
}

/// Gives the old callback, whose destructor may do anything and so must run outside the lock.
fn replace(callback: Option<Callback>) -> Option<Callback> {
    let mut current = CALLBACK.write().unwrap_or_else(PoisonError::into_inner);
    let hook = callback.is_some().then_some(LoanHook {
        call,
        data: [std::ptr::null_mut(); 2],
    });
    // SAFETY: `call` catches panics, and no guard for the new loan exists yet to release it.
    unsafe { set_loan_hook(hook) };
    std::mem::replace(&mut current, callback)
}

fn call(loan: &NewLoan, _: [*mut (); 2]) {
    contain_panic(|| {
        let cycle = Cycle::new(loan.participants().collect());
        if Record::current().is_none_or(|me| me.returned.is_empty()) {
            return show(cycle);
        }
        let mut cycles = DEFERRED.take();
        cycles.push(cycle);
        DEFERRED.set(cycles);
    });
}

/// For a wait that has all its returned locks again.
pub(super) fn call_deferred() {
    let cycles = ManuallyDrop::into_inner(DEFERRED.take());
    if let Some(me) = Record::current().filter(|_| !cycles.is_empty()) {
        me.in_callback.set(true);
        for cycle in cycles {
            contain_panic(|| show(cycle));
        }
        me.in_callback.set(false);
    }
}

fn show(cycle: Cycle) {
    let current = CALLBACK.read().unwrap_or_else(PoisonError::into_inner);
    let callback = current.clone();
    drop(current);
    if let Some(callback) = callback {
        callback(cycle);
    }
}

fn contain_panic(body: impl FnOnce()) {
    let mut outcome = catch_unwind(AssertUnwindSafe(body));
    // The destructor of a panic's payload may panic too.
    while let Err(payload) = outcome {
        outcome = catch_unwind(AssertUnwindSafe(|| drop(payload)));
    }
}
