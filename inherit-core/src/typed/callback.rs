//! The loan callback of the Rust API.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, PoisonError, RwLock};

use crate::Participant;
use crate::raw::{LoanHook, NewLoan, set_loan_hook};

/// A wait-for cycle as it was when a loan broke it. It may be kept, or sent to another thread.
///
/// ```
/// let (sender, cycles) = std::sync::mpsc::channel::<inherit_core::Cycle>();
/// inherit_core::set_loan_callback(move |cycle| drop(sender.send(cycle)));
/// assert_eq!(cycles.try_iter().count(), 0);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cycle(Vec<Participant>);

impl Cycle {
    /// All its threads, from the borrower on. Each wants the lock that the next one holds, and the
    /// last one a lock of the borrower. If there are several lenders, each starts a path that
    /// ends at an earlier thread: see [`Participant::waits_for`].
    ///
    /// ```
    /// inherit_core::set_loan_callback(|cycle| eprintln!("{} threads", cycle.threads().len()));
    /// ```
    pub fn threads(&self) -> &[Participant] {
        &self.0
    }

    /// The thread that closed the cycle, and got the lock that it wanted as a loan.
    ///
    /// ```
    /// inherit_core::set_loan_callback(|cycle| eprintln!("{:#x} was lent", cycle.borrower().wants));
    /// ```
    pub fn borrower(&self) -> &Participant {
        &self.0[0]
    }

    /// The blocked holder of the lent lock, or the first of several.
    ///
    /// A loan of an [`InheritRwLock`](crate::InheritRwLock) may have no lender. This is then the
    /// queued writer that was overtaken or, in a lone upgrade, the borrower itself.
    ///
    /// ```
    /// inherit_core::set_loan_callback(|cycle| {
    ///     assert_eq!(cycle.lender().holds, cycle.borrower().wants);
    /// });
    /// ```
    pub fn lender(&self) -> &Participant {
        let first = self.lenders().next().or(self.0.get(1));
        first.unwrap_or(self.borrower())
    }

    /// The threads whose critical sections the borrower has entered.
    ///
    /// ```
    /// inherit_core::set_loan_callback(|cycle| {
    ///     assert!(cycle.lenders().all(|lender| lender.holds == cycle.borrower().wants));
    /// });
    /// ```
    pub fn lenders(&self) -> impl Iterator<Item = &Participant> {
        self.0.iter().filter(|thread| thread.lends)
    }
}

type Callback = Arc<dyn Fn(Cycle) + Send + Sync>;

static CALLBACK: RwLock<Option<Callback>> = RwLock::new(None);

/// Has each borrower call `callback` once its loan is made, before its acquire returns. This
/// replaces any earlier callback, of which calls that have begun may still run.
///
/// - The other threads of the cycle stay blocked meanwhile, even if the callback waits on a
///   [`Condvar`](crate::Condvar). It must not wait for something that only they can do.
/// - It may acquire locks that its thread does not hold. Loans that it takes are counted, but do not call it again.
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
    let mut outcome = catch_unwind(AssertUnwindSafe(|| {
        let current = CALLBACK.read().unwrap_or_else(PoisonError::into_inner);
        let callback = current.clone();
        drop(current);
        if let Some(callback) = callback {
            callback(Cycle(loan.participants().collect()));
        }
    }));
    // The destructor of a panic's payload may panic too.
    while let Err(payload) = outcome {
        outcome = catch_unwind(AssertUnwindSafe(|| drop(payload)));
    }
}
