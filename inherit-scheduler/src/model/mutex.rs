//! Mutexes and spinlocks.

use std::collections::BTreeMap;

use inherit_trace::{Thread, Threads};

use super::Reply;
use crate::state::Digest;

/// What a mutex does when its holder locks it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Plain,
    Recursive,
    ErrorChecking,
    /// Blocks like a plain one, and is never lent.
    Spin,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Mutex {
    pub(crate) address: u64,
    pub(crate) kind: Kind,
    pub(crate) is_robust: bool,
    /// Whether only its holder may unlock it.
    pub(crate) checks_holder: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
enum Health {
    #[default]
    Sound,
    /// Its owner has died, and nobody has made it consistent.
    Inconsistent,
    Unrecoverable,
}

#[derive(Default, Hash)]
struct State {
    /// Each holder and its depth: the owner, and then the borrowers. A depth of zero is a release
    /// that is not carried out yet, which outlasts a step only as a release flag.
    holders: Vec<(Thread, u32)>,
    is_robust: bool,
    health: Health,
}

#[derive(Default)]
pub(crate) struct Mutexes {
    states: BTreeMap<u64, State>,
    /// Those that have a release to carry out.
    released: Vec<u64>,
}

impl Mutexes {
    fn stack(&self, address: u64) -> &[(Thread, u32)] {
        self.states
            .get(&address)
            .map_or(&[], |state| &state.holders)
    }

    pub(crate) fn holders(&self, address: u64) -> Threads {
        self.stack(address)
            .iter()
            .map(|&(thread, _)| thread)
            .collect()
    }

    pub(super) fn depth(&self, thread: Thread, address: u64) -> u32 {
        self.stack(address)
            .iter()
            .find(|it| it.0 == thread)
            .map_or(0, |it| it.1)
    }

    /// Whether a try would fail.
    pub(super) fn is_busy(&self, thread: Thread, mutex: Mutex) -> bool {
        self.stack(mutex.address)
            .last()
            .is_some_and(|&(holder, depth)| {
                holder != thread || depth > 0 && mutex.kind != Kind::Recursive
            })
    }

    pub(super) fn blocks(&self, thread: Thread, mutex: Mutex) -> bool {
        let is_refused = mutex.kind == Kind::ErrorChecking && self.depth(thread, mutex.address) > 0;
        self.is_busy(thread, mutex) && !is_refused
    }

    /// If another thread holds the mutex, this one borrows it.
    pub(crate) fn lock(&mut self, thread: Thread, mutex: Mutex) -> Reply {
        let state = self.states.entry(mutex.address).or_default();
        state.is_robust = mutex.is_robust;
        match state.holders.last_mut().filter(|it| it.0 == thread) {
            Some((_, 1..)) if mutex.kind != Kind::Recursive => return Reply::failed(libc::EDEADLK),
            Some((_, depth)) => *depth += 1,
            None if state.health == Health::Unrecoverable => {
                return Reply::failed(libc::ENOTRECOVERABLE);
            }
            None => {
                state.holders.push((thread, 1));
                if state.health == Health::Inconsistent {
                    return Reply::done(libc::EOWNERDEAD);
                }
            }
        }
        Reply::DONE
    }

    /// [`Self::carry_out_releases`] must follow.
    pub(super) fn unlock(&mut self, thread: Thread, mutex: Mutex) -> Reply {
        if mutex.checks_holder && self.depth(thread, mutex.address) == 0 {
            return Reply::failed(libc::EPERM);
        }
        if let Some(state) = self.states.get_mut(&mutex.address) {
            // Anyone else's unlock is the owner's.
            let index = state
                .holders
                .iter()
                .position(|it| it.0 == thread)
                .unwrap_or(0);
            if let Some((_, depth @ 1..)) = state.holders.get_mut(index) {
                *depth -= 1;
                if *depth == 0 && state.health == Health::Inconsistent {
                    state.health = Health::Unrecoverable;
                }
                self.released.push(mutex.address);
            }
        }
        Reply::DONE
    }

    /// All but those that `is_deferred` names.
    pub(super) fn carry_out_releases(&mut self, is_deferred: impl Fn(u64, Thread) -> bool) {
        self.released.retain(|&address| {
            let Some(state) = self.states.get_mut(&address) else {
                return false;
            };
            let is_robust = state.is_robust;
            state
                .holders
                .retain(|&(thread, depth)| depth > 0 || !is_robust && is_deferred(address, thread));
            let is_flagged = state.holders.iter().any(|it| it.1 == 0);
            if state.holders.is_empty() && state.health == Health::Sound {
                self.states.remove(&address);
            }
            is_flagged
        });
    }

    /// The thread has ended.
    pub(super) fn abandon(&mut self, thread: Thread) {
        for state in self.states.values_mut() {
            if state.is_robust && state.holders.pop_if(|it| it.0 == thread).is_some() {
                state.health = Health::Inconsistent;
            }
        }
    }

    /// False if there was nothing to repair.
    pub(crate) fn make_consistent(&mut self, address: u64) -> bool {
        let state = self.states.get_mut(&address);
        let broken = state.filter(|it| it.health == Health::Inconsistent && !it.holders.is_empty());
        broken.map(|state| state.health = Health::Sound).is_some()
    }

    /// There is a new mutex at this address, or none.
    pub(crate) fn forget(&mut self, address: u64) {
        self.states.remove(&address);
    }

    pub(super) fn digest(&self, digest: &mut Digest) {
        self.states
            .iter()
            .for_each(|(&address, state)| digest.add("mutex", address, state));
    }
}
