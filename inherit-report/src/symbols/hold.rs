//! Guessing which line took a lock through a wrapper. Only the wrapper's own call is recorded, but its
//! caller is nearly always still on the stack, at a later call.

use std::collections::HashSet;
use std::ops::Range;

use super::binary::Binary;
use super::frame::{Code, Frame};
use super::{Module, Place, Symbols};

/// Ends the search of a call that leads deep into a template library.
const MAX_FUNCTIONS: usize = 64;

impl Symbols {
    /// If `held_at` is in a wrapper: the one earlier call of that in the innermost function that has any,
    /// and how many places of the stack reach up to that function.
    pub fn probable_hold(
        &mut self,
        modules: &[Module],
        held_at: &Place,
        stack: &[Place],
    ) -> Option<(Frame, usize)> {
        if Frame::own(&self.frames(modules, held_at)).is_some() {
            return None;
        }
        let module = &*modules[held_at.module?].path;
        let calls = (1..)
            .zip(stack)
            .filter(|(_, it)| it.module == held_at.module);
        let calls = calls.map(|(depth, call)| (depth, call.offset));
        find(
            module,
            self.binary(modules, held_at)?,
            held_at.offset,
            calls,
        )
    }
}

/// The same for return addresses in one binary, as its file has them. Each of `calls` comes with its depth.
pub(super) fn find(
    module: &str,
    binary: &Binary,
    held_at: u64,
    calls: impl Iterator<Item = (usize, u64)>,
) -> Option<(Frame, usize)> {
    let mut search = Search {
        module,
        binary,
        goal: binary.function(held_at.checked_sub(1)?)?.start,
        passed: HashSet::new(),
    };
    for (depth, call) in calls {
        let Some(function) = binary.function(call.saturating_sub(1)) else {
            continue;
        };
        let earlier = binary.calls(function.start..call.saturating_sub(1));
        let holds: Vec<_> = (earlier.into_iter())
            .filter_map(|(after, callee)| {
                Some((Frame::own(&search.frames(after))?.clone(), callee))
            })
            .filter(|(_, callee)| search.leads_to_goal(callee.clone()))
            .collect();
        if let Some((first, _)) = holds.first() {
            let is_alone = holds.iter().all(|(other, _)| other == first);
            return is_alone.then(|| (first.clone(), depth));
        }
        search.passed.insert(function.start);
    }
    None
}

struct Search<'a> {
    module: &'a str,
    binary: &'a Binary,
    /// The start of the function that took the lock.
    goal: u64,
    /// The starts of the functions that lead to the present request, and so may be the user's wrappers.
    passed: HashSet<u64>,
}

impl Search<'_> {
    fn frames(&self, return_address: u64) -> Vec<Frame> {
        let code = Code {
            module: Some(self.module),
            binary: Some(self.binary),
            offset: return_address,
            is_return: true,
            symbol: None,
        };
        code.frames()
    }

    /// Whether a function is the goal, or calls it through wrappers alone.
    fn leads_to_goal(&self, function: Range<u64>) -> bool {
        let (mut open, mut seen) = (vec![function], HashSet::new());
        while let Some(function) = open.pop().filter(|_| seen.len() < MAX_FUNCTIONS) {
            if function.start == self.goal {
                return true;
            }
            let is_wrapper = || {
                let outermost = self.frames(function.start + 1).pop();
                self.passed.contains(&function.start)
                    || outermost.is_some_and(|it| it.origin.is_wrapper())
            };
            if seen.insert(function.start) && is_wrapper() {
                open.extend(
                    self.binary
                        .calls(function)
                        .into_iter()
                        .map(|(_, callee)| callee),
                );
            }
        }
        false
    }
}
