//! Walking from a lock toward its root while owners change.

use super::Forest;
use crate::thread::{Record, table};
use crate::word::{Flag, LockWord};

impl Forest {
    /// Follows `lock` to its owner, and that to the lock it wants. `None` if the owner is the root.
    ///
    /// Giving up because something changed loses no cycle: the new owner was running, so it adds its
    /// edge later, and its own walk sees ours.
    fn step<'a>(&'a self, lock: &LockWord, pin: bool) -> Option<&'a LockWord> {
        // 1. Nothing protects the owner yet. It may release the lock, or even exit.
        let token = lock.load().owner()?;
        let owner = table::find(token)?;
        // 2. From here I1 holds it still. A thread that a fork left behind waits for nothing.
        if !owner.edge.freeze() || !owner.is_in_this_process() || owner.token() != token {
            return None;
        }
        // 3. It may have released the lock between 1 and 2, and blocked afterwards. Now only an
        //    unlock by another thread can change the owner, and the pin shuts that out too (I2).
        if pin {
            lock.mark(token, |state| state.with(Flag::Pinned))?;
        } else if !lock.load().is_owned_by(token) {
            return None;
        }
        // SAFETY: I1.
        let wanted = unsafe { &*owner.edge.wants() };
        // 4. A woken waiter's edge may still point at the lock that it now owns.
        (!core::ptr::eq(wanted, lock)).then_some(wanted)
    }

    /// `lock`, and the locks after it on the way to its root.
    ///
    /// The way may lead into a cycle whose closer is still waiting for the forest lock, so the
    /// number of threads bounds it.
    fn chain<'a>(&'a self, lock: &'a LockWord, pin: bool) -> impl Iterator<Item = &'a LockWord> {
        let mut last = None;
        core::iter::from_fn(move || {
            last = Some(match last {
                None => lock,
                Some(last) => self.step(last, pin)?,
            });
            last
        })
        .take(table::len() as usize + 1)
    }

    /// If `me` is the root of `lock`, pins every lock on the path and returns the conveyor.
    pub(super) fn pin_path<'a>(&'a self, lock: &'a LockWord, me: &Record) -> Option<&'a LockWord> {
        let token = me.token();
        let conveyor = |pin| {
            self.chain(lock, pin)
                .find(|lock| lock.load().is_owned_by(token))
                .filter(|conveyor| !core::ptr::eq(*conveyor, lock))
        };
        // Most walks find no cycle, and the first pass spares their locks a slow release.
        conveyor(false)?;
        let conveyor = conveyor(true)?;
        conveyor.mark(token, |state| state.with(Flag::Pinned))?;
        Some(conveyor)
    }

    /// Whether `lock` is on the path of some loan. That loan's borrower is on the way to the root.
    pub(super) fn is_on_a_loan_path(&self, lock: &LockWord) -> bool {
        self.chain(lock, false)
            .filter_map(|above| table::find(above.load().owner()?))
            .any(|thread| self.loans_of(thread).any(|loan| loan.depends_on(lock)))
    }
}
