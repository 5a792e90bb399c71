//! The rules of `docs/lending.md` as a sequential state machine.
//!
//! A call is a list of atomic steps. Where the rules leave a choice (who gets an ordinary lock, when
//! a deadline passes, which woken thread moves first), [`Model::outcomes`] follows every one.
//!
//! Without loans, this is the Larch specification of mutexes and condition variables in Modula-3's
//! threads interface. The comments that start with "Larch" give the clause that a step implements.

use std::collections::VecDeque;

use inherit_core::raw::{AcquireError, Hold, WaitOutcome};

use crate::calls::*;

#[derive(Clone, Copy, Debug, PartialEq)]
struct Holding {
    lock: LockId,
    depth: u32,
    lent: bool,
    /// Only a loan has one.
    conveyor: Option<LockId>,
}

impl Holding {
    fn first(lock: LockId) -> Self {
        Self {
            lock,
            depth: 1,
            lent: false,
            conveyor: None,
        }
    }

    fn hold(self) -> Hold {
        self.conveyor.map_or(Hold::Owned, |_| Hold::Borrowed)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Begin(Call),
    /// Ask for a lock, in order to hold it like this.
    Ask(Holding, Limit),
    /// Sleep until the lock is free or handed over.
    Block(Holding, Limit),
    GiveUp(LockId),
    /// Sleep until taken out of the condition.
    Sleep(ConditionId, Limit),
    Answer(Answer),
}

#[derive(Clone, Debug, Default, PartialEq)]
struct Thread {
    /// Oldest first.
    holdings: Vec<Holding>,
    steps: VecDeque<Step>,
    answer: Answer,
}

#[derive(Clone, Debug, PartialEq)]
struct Lock {
    kind: Kind,
    /// An owner that does not hold the lock has set its release flag.
    owner: Option<ThreadId>,
    /// Only a FIFO lock has one.
    queue: VecDeque<ThreadId>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    threads: [Thread; THREADS],
    locks: [Lock; LOCKS],
    /// Larch: a set of threads. Ours also remembers their order.
    conditions: [VecDeque<ThreadId>; CONDITIONS],
}

impl Model {
    /// Larch: a new mutex is free, and a new condition is empty.
    pub fn new(kinds: [Kind; LOCKS]) -> Self {
        Self {
            threads: Default::default(),
            locks: kinds.map(|kind| Lock {
                kind,
                owner: None,
                queue: VecDeque::new(),
            }),
            conditions: Default::default(),
        }
    }

    /// Every state in which the system may come to rest after `me` makes `call`.
    pub fn outcomes(&self, me: ThreadId, call: Call) -> Vec<Self> {
        let mut start = self.clone();
        start.threads[me].steps.push_back(Step::Begin(call));
        let (mut states, mut at_rest) = (vec![start], Vec::new());
        let mut explored = 0;
        while let Some(state) = states.get(explored).cloned() {
            explored += 1;
            state.check_promises();
            let moves: Vec<_> = (0..THREADS).filter_map(|id| state.stepped(id)).collect();
            let timeouts: Vec<_> = (0..THREADS).filter_map(|id| state.timed_out(id)).collect();
            if moves.is_empty() {
                at_rest.push(state);
            }
            for next in moves.into_iter().chain(timeouts) {
                if !states.contains(&next) {
                    states.push(next);
                }
            }
        }
        at_rest
    }

    pub fn view(&self) -> View {
        let reply = |id: ThreadId| Reply {
            answer: self.threads[id].answer,
            holds: std::array::from_fn(|lock| self.holding(id, lock).map(|h| (h.hold(), h.depth))),
        };
        View {
            replies: std::array::from_fn(|id| self.threads[id].steps.is_empty().then(|| reply(id))),
            locked: std::array::from_fn(|lock| self.locks[lock].owner.is_some()),
        }
    }

    pub fn has_release_flag(&self) -> bool {
        let is_flagged = |lock: LockId| {
            let owner = self.locks[lock].owner;
            owner.is_some_and(|owner| self.holding(owner, lock).is_none())
        };
        (0..LOCKS).any(is_flagged)
    }

    fn check_promises(&self) {
        for lock in 0..LOCKS {
            let runs = |&id: &ThreadId| self.holding(id, lock).is_some() && self.edge(id).is_none();
            assert!((0..THREADS).filter(runs).count() <= 1, "{self:?}");
            assert!(self.path(lock).nth(LOCKS).is_none(), "a cycle: {self:?}");
        }
    }

    fn holding(&self, me: ThreadId, lock: LockId) -> Option<Holding> {
        let mut holdings = self.threads[me].holdings.iter().copied();
        holdings.find(|holding| holding.lock == lock)
    }

    fn holding_mut(&mut self, me: ThreadId, lock: LockId) -> Option<&mut Holding> {
        let mut holdings = self.threads[me].holdings.iter_mut();
        holdings.find(|holding| holding.lock == lock)
    }

    fn loans(&self, me: ThreadId) -> Vec<Holding> {
        let holdings = self.threads[me].holdings.iter().copied();
        holdings.filter(|held| held.conveyor.is_some()).collect()
    }

    /// Only an untimed acquire is an edge.
    fn edge(&self, id: ThreadId) -> Option<LockId> {
        match self.threads[id].steps.front()? {
            Step::Block(wanted, Limit::Untimed) => Some(wanted.lock),
            _ => None,
        }
        .filter(|&lock| self.locks[lock].owner != Some(id))
    }

    /// The locks from `lock` to its root.
    fn path(&self, lock: LockId) -> impl Iterator<Item = LockId> {
        std::iter::successors(Some(lock), |&lock| self.edge(self.locks[lock].owner?))
    }

    /// The state after `me`'s next step, unless it has none or is blocked.
    fn stepped(&self, me: ThreadId) -> Option<Self> {
        let step = *self.threads[me].steps.front()?;
        let mut next = self.clone();
        next.threads[me].steps.pop_front();
        match step {
            Step::Begin(call) => next.begin(me, call),
            Step::Ask(wanted, limit) => next.ask(me, wanted, limit),
            // Larch: acquire, and a wait's Resume, happen only when the mutex is free.
            Step::Block(wanted, _) if self.is_available(me, wanted.lock) => next.own(me, wanted),
            Step::Block(..) => return None,
            Step::GiveUp(lock) => next.give_up(me, lock),
            // Larch: Resume happens only when the caller is no longer in the condition.
            Step::Sleep(condition, _) if self.conditions[condition].contains(&me) => return None,
            Step::Sleep(..) => {}
            Step::Answer(answer) => next.threads[me].answer = answer,
        }
        Some(next)
    }

    /// The state after `me`'s deadline has passed, if it is waiting with one.
    fn timed_out(&self, me: ThreadId) -> Option<Self> {
        let step = *self.threads[me].steps.front()?;
        let mut next = self.clone();
        let Thread { steps, answer, .. } = &mut next.threads[me];
        steps.pop_front();
        match step {
            Step::Block(Holding { lock, .. }, Limit::Timed)
                if self.locks[lock].owner != Some(me) =>
            {
                next.locks[lock].queue.retain(|&id| id != me);
                *answer = Answer::Acquired(Err(AcquireError::TimedOut));
            }
            Step::Sleep(condition, Limit::Timed) if self.conditions[condition].contains(&me) => {
                next.conditions[condition].retain(|&id| id != me);
                *steps.back_mut()? = Step::Answer(Answer::Waited(WaitOutcome::TimedOut));
            }
            _ => return None,
        }
        Some(next)
    }

    fn begin(&mut self, me: ThreadId, call: Call) {
        self.threads[me].answer = match call {
            Call::Acquire(lock, limit) => self.acquire(me, lock, limit),
            Call::Release(lock) => self.release(me, lock),
            Call::WasLent(lock) => match self.holding_mut(me, lock) {
                Some(holding) => Answer::WasLent(std::mem::take(&mut holding.lent)),
                None => Answer::NotHeld,
            },
            Call::Wait(lock, condition, limit) => self.wait(me, lock, condition, limit),
            // Larch: a condition that is not empty becomes a proper subset. We promise the oldest.
            Call::Signal(id) => Answer::Signalled(self.conditions[id].pop_front().is_some()),
            // Larch: the condition becomes empty.
            Call::Broadcast(id) => {
                self.conditions[id].clear();
                Answer::Done
            }
        };
    }

    fn acquire(&mut self, me: ThreadId, lock: LockId, limit: Limit) -> Answer {
        let recursive = self.locks[lock].kind.recursive;
        match self.holding_mut(me, lock) {
            Some(holding) if recursive => {
                holding.depth += 1;
                Answer::Acquired(Ok(holding.hold()))
            }
            Some(_) => Answer::Acquired(Err(AcquireError::AlreadyHeld)),
            None => {
                let ask = Step::Ask(Holding::first(lock), limit);
                self.threads[me].steps.push_back(ask);
                Answer::Done
            }
        }
    }

    /// Whether the lock is free, handed to `me`, or flagged by `me`.
    fn is_available(&self, me: ThreadId, lock: LockId) -> bool {
        self.locks[lock].owner.is_none_or(|owner| owner == me)
    }

    fn ask(&mut self, me: ThreadId, wanted: Holding, limit: Limit) {
        let last = self.path(wanted.lock).last();
        let conveyor = last.filter(|&last| self.locks[last].owner == Some(me));
        let may_borrow = limit == Limit::Untimed || !self.loans(me).is_empty();
        if self.is_available(me, wanted.lock) {
            self.own(me, wanted);
        } else if conveyor.is_some() && may_borrow {
            for id in 0..THREADS {
                if let Some(holding) = self.holding_mut(id, wanted.lock) {
                    holding.lent = true;
                }
            }
            self.hold(me, Holding { conveyor, ..wanted });
        } else if limit == Limit::Try {
            self.threads[me].answer = Answer::Acquired(Err(AcquireError::Busy));
        } else {
            let lock = &mut self.locks[wanted.lock];
            lock.queue.extend(lock.kind.fifo.then_some(me));
            let block = Step::Block(wanted, limit);
            self.threads[me].steps.push_front(block);
        }
    }

    /// Larch: the mutex is granted to the caller.
    fn own(&mut self, me: ThreadId, mut wanted: Holding) {
        self.locks[wanted.lock].owner = Some(me);
        wanted.conveyor = None;
        self.hold(me, wanted);
    }

    fn hold(&mut self, me: ThreadId, holding: Holding) {
        self.threads[me].holdings.push(holding);
        self.threads[me].answer = Answer::Acquired(Ok(holding.hold()));
    }

    /// Larch: release requires that the caller is the holder.
    fn release(&mut self, me: ThreadId, lock: LockId) -> Answer {
        match self.holding_mut(me, lock) {
            None => return Answer::NotHeld,
            Some(holding) if holding.depth > 1 => holding.depth -= 1,
            Some(_) => self.give_up(me, lock),
        }
        Answer::Done
    }

    /// Larch: the mutex becomes free. Ours stays owned for as long as it conveys a loan.
    fn give_up(&mut self, me: ThreadId, lock: LockId) {
        let holdings = &mut self.threads[me].holdings;
        holdings.retain(|holding| holding.lock != lock);
        for (id, lock) in self.locks.iter_mut().enumerate() {
            let needs_it = |holding: &Holding| holding.lock == id || holding.conveyor == Some(id);
            if lock.owner == Some(me) && !holdings.iter().any(needs_it) {
                lock.owner = lock.queue.pop_front();
            }
        }
    }

    /// Larch: wait requires the mutex, and is Enqueue and then Resume. Loans are returned between.
    fn wait(&mut self, me: ThreadId, lock: LockId, condition: ConditionId, limit: Limit) -> Answer {
        let Some(Holding { depth, .. }) = self.holding(me, lock) else {
            return Answer::NotHeld;
        };
        // Larch: Enqueue frees the mutex and joins the condition in one action.
        self.give_up(me, lock);
        self.conditions[condition].push_back(me);

        let loans = self.loans(me);
        let retake = |holding, lent| Step::Ask(Holding { lent, ..holding }, Limit::Untimed);
        let mut own = Holding::first(lock);
        own.depth = depth;
        let steps = &mut self.threads[me].steps;
        steps.extend(loans.iter().rev().map(|loan| Step::GiveUp(loan.lock)));
        steps.push_back(Step::Sleep(condition, limit));
        steps.extend(loans.iter().map(|&loan| retake(loan, true)));
        steps.push_back(retake(own, false));
        steps.push_back(Step::Answer(Answer::Waited(WaitOutcome::Signalled)));
        Answer::Done
    }
}
