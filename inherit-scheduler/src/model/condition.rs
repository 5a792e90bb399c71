//! Conditions and futexes. A signal stays until one of the threads that were waiting takes it, so
//! that which of them wakes is the scheduler's choice.

use std::collections::BTreeMap;

use inherit_trace::{Thread, Threads};

use crate::state::Digest;

#[derive(Default, Hash)]
struct State {
    waiters: Threads,
    /// For each signal, oldest first, who may take it. Each set has the one before it in it, and
    /// more members than there are signals before it.
    signals: Vec<Threads>,
}

#[derive(Default)]
pub(crate) struct Conditions {
    states: BTreeMap<u64, State>,
    /// Those whom a broadcast has reached. Their condition may be gone.
    woken: Threads,
}

impl Conditions {
    pub(crate) fn wait(&mut self, thread: Thread, condition: u64) {
        self.states
            .entry(condition)
            .or_default()
            .waiters
            .insert(thread);
    }

    /// False if the signal is lost.
    pub(crate) fn signal(&mut self, condition: u64) -> bool {
        let state = self
            .states
            .get_mut(&condition)
            .filter(|it| it.waiters.len() > it.signals.len());
        state
            .map(|state| state.signals.push(state.waiters))
            .is_some()
    }

    /// Says how many it wakes.
    pub(crate) fn broadcast(&mut self, condition: u64) -> usize {
        let state = self.states.remove(&condition).unwrap_or_default();
        self.woken = self.woken | state.waiters;
        state.waiters.len() - state.signals.len()
    }

    pub(super) fn can_wake(&self, thread: Thread, condition: u64) -> bool {
        let newest = self
            .states
            .get(&condition)
            .and_then(|state| state.signals.last());
        self.woken.contains(thread) || newest.is_some_and(|it| it.contains(thread))
    }

    /// The thread takes the oldest signal that it may, if there is one.
    pub(super) fn leave(&mut self, thread: Thread, condition: u64) {
        self.woken.remove(thread);
        let Some(state) = self.states.get_mut(&condition) else {
            return;
        };
        if let Some(index) = state.signals.iter().position(|it| it.contains(thread)) {
            state.signals.remove(index);
        }
        state.signals.iter_mut().for_each(|it| it.remove(thread));
        state.waiters.remove(thread);
        if state.waiters.is_empty() {
            self.states.remove(&condition);
        }
    }

    pub(super) fn digest(&self, digest: &mut Digest) {
        digest.add("woken", 0, self.woken);
        self.states
            .iter()
            .for_each(|(&address, state)| digest.add("condition", address, state));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_signal_is_for_one_of_those_who_were_waiting() {
        let mut it = Conditions::default();
        assert!(!it.signal(8));
        it.wait(1, 8);
        it.wait(2, 8);
        assert!(it.signal(8));
        it.wait(3, 8);
        assert_eq!(
            [1, 2, 3].map(|thread| it.can_wake(thread, 8)),
            [true, true, false]
        );
        it.leave(2, 8);
        assert!(!it.can_wake(1, 8));
        assert_eq!(it.broadcast(8), 2);
        assert!(it.can_wake(1, 8) && it.can_wake(3, 8));
    }
}
