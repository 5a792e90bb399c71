//! The specifications of John Guttag's "Goldilocks and the Three Specifications", for one mutex and
//! one condition: which atomic actions a call may take next, and what they do.

use inherit_core::AlertStatus::{self, Alerted, Signalled};

/// Which `alertWait` is meant. Both share figures 2 to 4, and the `testAlert` of figure 7, which
/// never overlooks an alert.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Specification {
    /// Figure 5.
    TooWeak,
    /// Figure 6.
    JustRight,
}

/// A call, with its result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    Acquire,
    Release,
    Signal,
    Broadcast,
    Alert(usize),
    TestAlert(bool),
    AlertWait(AlertStatus),
}

/// The paper's `m`, `c` and `pa`. A set has one bit for each thread.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct State {
    holder: Option<usize>,
    waiting: u8,
    pending: u8,
}

/// An atomic action, with the result that it has to give.
#[derive(Clone, Copy, Debug)]
pub enum Action {
    GetMutex,
    Release,
    Signal,
    Broadcast,
    Alert(usize),
    TestAlert(bool),
    Enqueue,
    ChooseOutcome(AlertStatus),
    AlertResume(AlertStatus),
}

impl Specification {
    /// The actions that `call` is a composition of.
    pub fn actions(self, call: Call) -> Vec<Action> {
        match (call, self) {
            (Call::Acquire, _) => vec![Action::GetMutex],
            (Call::Release, _) => vec![Action::Release],
            (Call::Signal, _) => vec![Action::Signal],
            (Call::Broadcast, _) => vec![Action::Broadcast],
            (Call::Alert(thread), _) => vec![Action::Alert(thread)],
            (Call::TestAlert(result), _) => vec![Action::TestAlert(result)],
            (Call::AlertWait(status), Self::TooWeak) => {
                vec![Action::Enqueue, Action::AlertResume(status)]
            }
            (Call::AlertWait(status), Self::JustRight) => {
                vec![
                    Action::Enqueue,
                    Action::ChooseOutcome(status),
                    Action::GetMutex,
                ]
            }
        }
    }
}

impl State {
    /// Every state that `action` by `thread` may leave. There is none if it cannot happen now.
    pub fn after(self, thread: usize, action: Action) -> Vec<Self> {
        let me = 1 << thread;
        let (is_free, holds) = (self.holder.is_none(), self.holder == Some(thread));
        let (waits, is_alerted) = (self.waiting & me != 0, self.pending & me != 0);
        let mut next = self;
        let is_enabled = match action {
            Action::GetMutex => {
                next.holder = Some(thread);
                is_free
            }
            Action::Release => {
                next.holder = None;
                holds
            }
            Action::Signal if self.waiting != 0 => {
                let proper_subsets = (0..self.waiting).filter(|set| set & !self.waiting == 0);
                return proper_subsets
                    .map(|waiting| Self { waiting, ..self })
                    .collect();
            }
            Action::Signal | Action::Broadcast => {
                next.waiting = 0;
                true
            }
            Action::Alert(target) => {
                next.pending |= 1 << target;
                true
            }
            Action::TestAlert(result) => {
                next.pending &= !me;
                result == is_alerted
            }
            Action::Enqueue => {
                next.holder = None;
                next.waiting |= me;
                holds
            }
            Action::ChooseOutcome(Signalled) => !waits,
            Action::ChooseOutcome(Alerted) => {
                next.waiting &= !me;
                next.pending &= !me;
                waits && is_alerted
            }
            Action::AlertResume(Signalled) => {
                next.holder = Some(thread);
                is_free && !waits
            }
            Action::AlertResume(Alerted) => {
                next.holder = Some(thread);
                next.waiting &= !me;
                next.pending &= !me;
                is_free && is_alerted
            }
        };
        is_enabled.then_some(next).into_iter().collect()
    }
}
