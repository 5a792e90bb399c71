//! What threads called and when, and the search for an order of atomic actions that explains it.

use std::collections::HashSet;
use std::ops::Range;

pub use crate::specification::Call;
use crate::specification::{Specification, State};

/// Each thread's calls, with the ticks of a shared clock at which they began and had ended.
#[derive(Debug)]
pub struct History(pub Vec<Vec<(Call, Range<u32>)>>);

impl History {
    /// Whether `specification` allows some order of the calls' actions in which each call comes
    /// after all that had ended when it began.
    pub fn meets(&self, specification: Specification) -> bool {
        let actions_of = |(call, time): &(Call, Range<u32>)| {
            let actions = specification.actions(*call).into_iter();
            actions
                .map(|action| (action, time.clone()))
                .collect::<Vec<_>>()
        };
        let threads: Vec<Vec<_>> = (self.0.iter())
            .map(|calls| calls.iter().flat_map(actions_of).collect())
            .collect();
        let mut open = vec![(State::default(), vec![0; threads.len()])];
        let mut seen = HashSet::new();
        while let Some((state, done)) = open.pop() {
            let next = (threads.iter().enumerate())
                .filter_map(|(thread, actions)| Some((thread, actions.get(done[thread])?)));
            let Some(first_end) = next.clone().map(|(_, (_, time))| time.end).min() else {
                return true;
            };
            for (thread, (action, _)) in next.filter(|(_, (_, time))| time.start < first_end) {
                let mut done = done.clone();
                done[thread] += 1;
                for state in state.after(thread, *action) {
                    if seen.insert((state, done.clone())) {
                        open.push((state, done.clone()));
                    }
                }
            }
        }
        false
    }
}
