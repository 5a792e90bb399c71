//! Gives real threads and a sequential model of the rules the same calls, one at a time. After each,
//! the threads must come to rest in a state that the model allows.
//!
//! `PROPTEST_RNG_SEED` picks other scripts, and `PROPTEST_CASES` sets how many.

mod calls;
mod model;
mod real;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use inherit_core::raw::{AcquireError, Hold, WaitOutcome};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed, TestCaseResult, TestRunner};

use crate::calls::*;
use crate::model::Model;
use crate::real::Real;

const SCRIPTS: u32 = 100;
const WATCHDOG: Duration = Duration::from_secs(30);
/// How long the threads must rest in a wrong state before that counts.
const SECOND_LOOK: Duration = Duration::from_millis(200);
/// This thread holds nothing, so it can always broadcast when all the others are blocked.
const BYSTANDER: ThreadId = THREADS - 1;

/// A call for whichever threads are idle. With `held`, it is about a lock that the caller holds.
#[derive(Clone, Copy, Debug)]
struct Line {
    thread: Index,
    call: Call,
    held: Option<Index>,
}

fn line() -> impl Strategy<Value = Line> {
    let acquire = |limit| (0..LOCKS).prop_map(move |lock| Call::Acquire(lock, limit));
    let wait = |limit| (0..LOCKS, 0..CONDITIONS).prop_map(move |(l, c)| Call::Wait(l, c, limit));
    let call = prop_oneof![
        20 => acquire(Limit::Untimed),
        3 => acquire(Limit::Try),
        2 => acquire(Limit::Timed),
        16 => (0..LOCKS).prop_map(Call::Release),
        5 => (0..LOCKS).prop_map(Call::WasLent),
        2 => wait(Limit::Untimed),
        1 => wait(Limit::Timed),
        3 => (0..CONDITIONS).prop_map(Call::Signal),
        1 => (0..CONDITIONS).prop_map(Call::Broadcast),
    ];
    let held = proptest::option::weighted(0.95, any::<Index>());
    (any::<Index>(), call, held).prop_map(|(thread, call, held)| Line { thread, call, held })
}

/// How often each situation came up.
type Coverage = BTreeMap<&'static str, u32>;

struct Comparison<'a> {
    real: Real,
    /// The model's states that agree with everything seen so far.
    candidates: Vec<Model>,
    view: View,
    history: Vec<(ThreadId, Call)>,
    coverage: &'a mut Coverage,
}

impl Comparison<'_> {
    fn held_by(&self, id: ThreadId) -> Vec<LockId> {
        let holds = self.view.replies[id].unwrap_or_default().holds;
        (0..LOCKS).filter(|&lock| holds[lock].is_some()).collect()
    }

    fn play(&mut self, mut line: Line) -> TestCaseResult {
        let is_idle = |&id: &ThreadId| self.view.replies[id].is_some();
        let idle: Vec<_> = (0..BYSTANDER).filter(is_idle).collect();
        if idle.is_empty() {
            return self.step(BYSTANDER, Call::Signal(line.thread.index(CONDITIONS)));
        }
        let id = *line.thread.get(&idle);
        let held = self.held_by(id);
        if let Call::Release(lock) | Call::WasLent(lock) | Call::Wait(lock, ..) = &mut line.call
            && let Some(index) = line.held.filter(|_| !held.is_empty())
        {
            *lock = *index.get(&held);
        }
        self.step(id, line.call)
    }

    /// Whatever the script did, releases and broadcasts must let every thread finish.
    fn wind_down(&mut self) -> TestCaseResult {
        let start = Instant::now();
        while self.view.replies.contains(&None) || self.view.locked.contains(&true) {
            prop_assert!(start.elapsed() < WATCHDOG, "stuck in {:?}", self.view);
            match (0..THREADS).find_map(|id| Some((id, *self.held_by(id).first()?))) {
                Some((id, lock)) => self.step(id, Call::Release(lock))?,
                None => {
                    (0..CONDITIONS).try_for_each(|c| self.step(BYSTANDER, Call::Broadcast(c)))?
                }
            }
        }
        Ok(())
    }

    fn step(&mut self, id: ThreadId, call: Call) -> TestCaseResult {
        self.history.push((id, call));
        self.real.begin(id, call);
        let mut allowed = Vec::new();
        for outcome in self.candidates.iter().flat_map(|m| m.outcomes(id, call)) {
            if !allowed.contains(&outcome) {
                allowed.push(outcome);
            }
        }
        let view = self.come_to_rest(&allowed.iter().map(Model::view).collect::<Vec<_>>())?;
        allowed.retain(|outcome| outcome.view() == view);
        self.candidates = allowed;
        let before = std::mem::replace(&mut self.view, view);
        self.count(id, call, before);
        Ok(())
    }

    fn come_to_rest(&mut self, allowed: &[View]) -> Result<View, TestCaseError> {
        let (start, mut wrong_since) = (Instant::now(), None);
        loop {
            let calls = &self.history;
            prop_assert!(start.elapsed() < WATCHDOG, "no rest after {calls:?}");
            match self.real.view_at_rest() {
                Some(view) if allowed.contains(&view) => return Ok(view),
                Some(view) => prop_assert!(
                    wrong_since.get_or_insert_with(Instant::now).elapsed() < SECOND_LOOK,
                    "the locks left the model\ncalls: {calls:?}\nseen: {view:?}\nallowed: {allowed:?}"
                ),
                None => wrong_since = None,
            }
        }
    }

    fn count(&mut self, id: ThreadId, call: Call, before: View) {
        let answer = self.view.replies[id].map(|reply| reply.answer);
        let acquired = |result| answer == Some(Answer::Acquired(result));
        let holds = before.replies[id].unwrap_or_default().holds;
        let had_loan = holds.iter().flatten().any(|held| held.0 == Hold::Borrowed);
        let resumed_with = |answer| {
            let mut replies = before.replies.iter().zip(self.view.replies);
            replies.any(|(old, new)| old.is_none() && new.is_some_and(|new| new.answer == answer))
        };
        let (borrowed, woken) = (acquired(Ok(Hold::Borrowed)), WaitOutcome::Signalled);
        let tried = matches!(call, Call::Acquire(_, Limit::Try));
        for (situation, happened) in [
            ("loan", borrowed),
            ("try that borrows", borrowed && tried),
            ("busy", acquired(Err(AcquireError::Busy))),
            ("relock", acquired(Err(AcquireError::AlreadyHeld))),
            ("not held", answer == Some(Answer::NotHeld)),
            ("was lent", answer == Some(Answer::WasLent(true))),
            ("release flag", self.candidates[0].has_release_flag()),
            ("borrower waits", had_loan && matches!(call, Call::Wait(..))),
            ("signalled", resumed_with(Answer::Waited(woken))),
        ] {
            *self.coverage.entry(situation).or_default() += u32::from(happened);
        }
    }
}

fn compare(kinds: [Kind; LOCKS], script: &[Line], coverage: &mut Coverage) -> TestCaseResult {
    let model = Model::new(kinds);
    let mut comparison = Comparison {
        real: Real::new(kinds),
        view: model.view(),
        candidates: vec![model],
        history: Vec::new(),
        coverage,
    };
    script.iter().try_for_each(|&line| comparison.play(line))?;
    comparison.wind_down()
}

fn config() -> Config {
    let mut config = Config::default();
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
    }
    if std::env::var_os("PROPTEST_CASES").is_none() {
        config.cases = SCRIPTS;
    }
    config.failure_persistence = None;
    config.max_shrink_time = 3000;
    config
}

/// The only test of this program: beside another, a sleeping thread might be waiting for the forest.
#[test]
fn the_locks_follow_the_model() {
    let kind = any::<(bool, bool)>().prop_map(|(recursive, fifo)| Kind { recursive, fifo });
    let kinds = proptest::array::uniform(kind);
    let scripts = (kinds, proptest::collection::vec(line(), 0..150));
    let coverage = RefCell::default();
    let result = TestRunner::new(config()).run(&scripts, |(kinds, script)| {
        compare(kinds, &script, &mut coverage.borrow_mut())
    });
    if let Err(proptest::test_runner::TestError::Fail(reason, (kinds, _))) = &result {
        panic!("{reason}\nlocks: {kinds:?}");
    }
    result.unwrap();
    let coverage = coverage.into_inner();
    println!("{coverage:?}");
    assert!(coverage.values().all(|&count| count > 0), "{coverage:?}");
}
