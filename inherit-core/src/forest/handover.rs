//! Passing a lock on: to nobody, to an overdue sleeper, or to the head of its queue.

use super::Forest;
use crate::annex;
use crate::queue::Grant;
use crate::sys::atomic::Ordering::Release;
use crate::sys::clock::Stamp;
use crate::sys::futex::Futex;
use crate::sys::gate::Gate;
use crate::thread::Token;
use crate::word::{Flag, LockWord, State};

/// What is left of a release once the lock word has changed. The lock may be freed by now.
#[must_use]
pub(crate) enum Handover {
    Done,
    Wake(Futex),
    /// The gate of a lock with priority inheritance. Its owner is the thread that releases it, and
    /// keeps the lock alive by being inside.
    Leave(*const Gate),
    Grant {
        grant: Grant,
        heir: Token,
        /// Followed only if the grant is withdrawn.
        lock: *const LockWord,
    },
}

impl Handover {
    /// Wakes whoever is next. Call it outside the forest lock.
    pub(crate) fn finish(mut self) {
        while let Self::Grant {
            grant, heir, lock, ..
        } = &self
        {
            if grant.deliver() {
                return;
            }
            self = super::with(|forest| match grant.withdraw() {
                // SAFETY: the heir has not seen the grant, so it is still waiting for this lock.
                true => forest.release(unsafe { &**lock }, *heir),
                false => Self::Done,
            });
        }
        self.force();
    }

    /// Wakes whoever is next, even if a signal handler has parked it.
    pub(super) fn force(self) {
        match self {
            Self::Done => {}
            Self::Wake(futex) => _ = futex.wake_one(),
            // SAFETY: as the variant says.
            Self::Leave(gate) => unsafe { Gate::leave(gate) },
            Self::Grant { grant, .. } => _ = grant.wake(),
        }
    }
}

/// Releases a lock that has no queue and no loan to think of. `None` if it is no longer in `state`.
pub(crate) fn free_unqueued(lock: &LockWord, state: State) -> Option<Handover> {
    if state.has(Flag::Priority) {
        let freed = lock.replace(state, State::FREE.with(Flag::Priority), Release);
        return freed.then(|| Handover::Leave(annex::of(lock)));
    }
    let futex = lock.futex();
    let overdue = state.stamp().is_some_and(Stamp::is_overdue);
    let free = State::FREE
        .with_if(Flag::Offered, overdue)
        .with_if(Flag::Detour, state.has(Flag::Detour));
    // Partner: every acquire. After this the lock may be freed.
    lock.replace(state, free, Release).then(|| {
        if state.has(Flag::Sleepers) {
            Handover::Wake(futex)
        } else {
            Handover::Done
        }
    })
}

impl Forest {
    /// Releases `owner`'s lock, or sets its release flag if a loan depends on it.
    pub(crate) fn release(&self, lock: &LockWord, owner: Token) -> Handover {
        if lock.load().has(Flag::Pinned) && self.is_on_a_loan_path(lock, owner) {
            lock.mark(owner, |state| state.with(Flag::Flagged));
            return Handover::Done;
        }
        self.pass_on(lock, owner)
    }

    /// Releases `lock` if its release flag is set and no loan depends on it any more.
    pub(super) fn carry_out_release(&self, lock: &LockWord) -> Option<Handover> {
        let state = lock.load();
        let owner = state.owner().filter(|_| state.has(Flag::Flagged))?;
        Some(self.release(lock, owner))
    }

    fn pass_on(&self, lock: &LockWord, owner: Token) -> Handover {
        let address = lock.address();
        loop {
            let state = lock.load();
            if !state.is_owned_by(owner) {
                return Handover::Done;
            }
            let Some(heir) = self.queues.first(address) else {
                match free_unqueued(lock, state) {
                    Some(handover) => return handover,
                    None => continue,
                }
            };
            let handed = State::owned_by(heir.token())
                .with_if(Flag::Sleepers, state.has(Flag::Sleepers))
                .with_if(Flag::Detour, state.has(Flag::Detour))
                .with_if(Flag::Queued, self.queues.has_other(address, heir));
            if lock.replace(state, handed, Release) {
                self.queues.remove(address, heir);
                return Handover::Grant {
                    heir: heir.token(),
                    grant: heir.place.grant(),
                    lock,
                };
            }
        }
    }
}
