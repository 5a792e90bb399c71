//! What the runtime has done so far.

use crate::thread::table;

/// Totals over all threads of the process, past and present.
///
/// ```
/// let inherit_core::Counters { acquires, loans, .. } = inherit_core::counters();
/// println!("{loans} of {acquires} acquires would have hung");
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[repr(C)]
pub struct Counters {
    /// Successful acquires, with loans and nested acquires.
    pub acquires: u64,
    /// Times that a thread went to sleep for a lock.
    pub sleeps: u64,
    /// Waits on a condition.
    pub condition_waits: u64,
    /// Loans. Each broke a cycle.
    pub loans: u64,
}

impl Counters {
    /// What has been added since `earlier` was read.
    ///
    /// ```
    /// let before = inherit_core::counters();
    /// assert_eq!(inherit_core::counters().since(before).loans, 0);
    /// ```
    #[must_use]
    pub fn since(self, earlier: Self) -> Self {
        Self {
            acquires: self.acquires.wrapping_sub(earlier.acquires),
            sleeps: self.sleeps.wrapping_sub(earlier.sleeps),
            condition_waits: self.condition_waits.wrapping_sub(earlier.condition_waits),
            loans: self.loans.wrapping_sub(earlier.loans),
        }
    }

    pub(crate) fn plus(self, other: Self) -> Self {
        Self {
            acquires: self.acquires.wrapping_add(other.acquires),
            sleeps: self.sleeps.wrapping_add(other.sleeps),
            condition_waits: self.condition_waits.wrapping_add(other.condition_waits),
            loans: self.loans.wrapping_add(other.loans),
        }
    }
}

/// Reads the counters. Running threads may add to them meanwhile.
///
/// ```
/// let before = inherit_core::counters();
/// drop(inherit_core::InheritLock::new(0).lock());
/// assert!(inherit_core::counters().since(before).acquires >= 1);
/// ```
pub fn counters() -> Counters {
    let of_threads = table::all().map(|record| Counters {
        acquires: record.acquires.get(),
        sleeps: record.sleeps.get(),
        condition_waits: record.condition_waits.get(),
        loans: record.loans_taken.get(),
    });
    of_threads.fold(Counters::default(), Counters::plus)
}
