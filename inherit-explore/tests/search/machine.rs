//! A simulated program and scheduler, which keeps the contract of the real ones.

use std::collections::HashSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use inherit_explore::{
    Action, Ending, Halt, Op, Order, Outcome, Policy, Program, Run, RunError, Step, Thread, Threads,
};

/// An instruction. Those down to `Quit` are steps; the others run as part of the step before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    Start,
    Create,
    Join(usize),
    Lock(usize),
    /// Skips so many instructions if the mutex is taken.
    Try(usize, usize),
    Unlock(usize),
    /// A condition has the number of its mutex.
    Wait(usize),
    /// With a timeout if not zero.
    Wake(usize, u64),
    Signal(usize),
    Down(usize),
    Up(usize),
    Sleep(u64),
    Yield,
    Mark,
    Enter,
    Leave,
    Progress,
    Exit,
    Quit,
    Set(usize, u64),
    /// Mixes the thread's number into a variable.
    Stamp(usize),
    Add(usize),
    /// Jumps by so many instructions if the variable has the value.
    If(usize, u64, isize),
    Jump(isize),
    Abort,
}

/// Variables from here on are not part of the declared state.
pub const UNDECLARED: usize = 6;

pub fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(value)
}

/// The code of each thread.
#[derive(Clone, Debug)]
pub struct Script {
    pub threads: Vec<Vec<Code>>,
    pub declares: bool,
}

impl Script {
    /// A main thread that creates the workers, joins the first `joined`, and runs `end`.
    pub fn joining(workers: Vec<Vec<Code>>, joined: usize, end: &[Code]) -> Self {
        let mut main = vec![Code::Create; workers.len()];
        main.extend((1..=joined).map(Code::Join));
        main.extend(end.iter().chain(&[Code::Quit]));
        let whole = |body: Vec<Code>| [&[Code::Start], &body[..], &[Code::Exit]].concat();
        Self {
            threads: [main]
                .into_iter()
                .chain(workers.into_iter().map(whole))
                .collect(),
            declares: false,
        }
    }

    pub fn new(workers: Vec<Vec<Code>>, end: &[Code]) -> Self {
        let all = workers.len();
        Self::joining(workers, all, end)
    }

    pub fn declaring(self) -> Self {
        Self {
            declares: true,
            ..self
        }
    }
}

/// A run so far.
#[derive(Clone)]
pub struct Machine<'a> {
    script: &'a Script,
    /// Where each thread is, until it has exited.
    places: Vec<Option<usize>>,
    memory: [u64; 8],
    owned: [bool; 8],
    counts: [u32; 2],
    /// The condition that each thread waits for, and the signals that it could consume.
    waits: Vec<Option<(usize, Vec<u64>)>>,
    inside: bool,
    now: u64,
    deadlines: Vec<Option<u64>>,
    /// Whom each thread that has yielded lets go first.
    defers: Vec<Threads>,
    last_ran: Vec<u64>,
    steps: u64,
    last: usize,
    has_yielded: bool,
    /// The enabled threads, and the free ones.
    pub options: (Threads, Threads),
    pub ending: Option<Ending>,
}

impl<'a> Machine<'a> {
    pub fn new(script: &'a Script) -> Self {
        let count = script.threads.len();
        Self {
            script,
            places: vec![Some(0)],
            memory: [0; _],
            owned: [false; _],
            counts: [0, 1],
            waits: vec![None; count],
            inside: false,
            now: 0,
            deadlines: vec![None; count],
            defers: vec![Threads::NONE; count],
            last_ran: vec![0; count],
            steps: 0,
            last: 0,
            has_yielded: false,
            options: (Threads::from_iter([0]), Threads::from_iter([0])),
            ending: None,
        }
    }

    fn code(&self, thread: usize) -> Option<Code> {
        Some(self.script.threads[thread][self.places[thread]?])
    }

    fn has_signal(&self, thread: usize) -> bool {
        self.waits[thread]
            .as_ref()
            .is_some_and(|wait| !wait.1.is_empty())
    }

    fn is_ready(&self, thread: usize) -> bool {
        self.code(thread).is_some_and(|code| match code {
            Code::Join(other) => self.places[other].is_none(),
            Code::Lock(mutex) => !self.owned[mutex],
            Code::Wake(..) => self.has_signal(thread),
            Code::Down(semaphore) => self.counts[semaphore] > 0,
            Code::Sleep(_) => false,
            _ => true,
        })
    }

    fn find_options(&self) -> (Threads, Threads) {
        let all = |test: &dyn Fn(usize) -> bool| -> Threads {
            (0..self.places.len())
                .filter(|&t| test(t))
                .map(|t| t as Thread)
                .collect()
        };
        let ready = all(&|t| self.is_ready(t));
        let earliest = self.deadlines.iter().flatten().min();
        let enabled =
            ready | all(&|t| earliest.is_some() && self.deadlines[t].as_ref() == earliest);
        if ready.contains(self.last as Thread) && !self.has_yielded {
            return (enabled, all(&|t| t == self.last));
        }
        let fair = all(&|t| (self.defers[t] & enabled).is_empty());
        let free = [ready & fair, enabled & fair]
            .into_iter()
            .find(|set| !set.is_empty());
        (enabled, free.unwrap_or(enabled))
    }

    fn action(&self, thread: usize) -> Option<Action> {
        let (op, object, second) = match self.code(thread)? {
            Code::Start => (Op::Start, thread, 0),
            Code::Create => (Op::Create, self.places.len(), 0),
            Code::Join(other) => (Op::Join, other, 0),
            Code::Lock(mutex) => (Op::Lock, 100 + mutex, 0),
            Code::Try(mutex, _) => (Op::TryLock, 100 + mutex, 0),
            Code::Unlock(mutex) => (Op::Unlock, 100 + mutex, 0),
            Code::Wait(mutex) => (Op::Wait, 200 + mutex, 100 + mutex),
            Code::Wake(mutex, _) => (Op::Wake, 200 + mutex, 0),
            Code::Signal(mutex) => (Op::Signal, 200 + mutex, 0),
            Code::Down(semaphore) => (Op::Down, 300 + semaphore, 0),
            Code::Up(semaphore) => (Op::Up, 300 + semaphore, 0),
            Code::Sleep(_) => (Op::Sleep, 0, 0),
            Code::Yield => (Op::Yield, 0, 0),
            Code::Mark => (Op::Step, 0, 0),
            Code::Enter => (Op::Enter, 1, 0),
            Code::Leave => (Op::Leave, 1, 0),
            Code::Progress => (Op::Progress, 0, 0),
            Code::Exit => (Op::Exit, thread, 0),
            Code::Quit => (Op::Quit, 0, 0),
            other => panic!("{other:?} is no step"),
        };
        let place = self.places[thread]? as u64;
        Some(Action {
            objects: [object as u64, second as u64],
            sites: std::array::from_fn(|depth| if depth == 0 { place } else { 0 }),
            thread: thread as Thread,
            label: 0,
            op,
            timed: self.deadlines[thread].is_some().into(),
        })
    }

    /// Takes the thread's step, and runs it up to its next.
    pub fn take(&mut self, thread: Thread) -> Outcome {
        let (enabled, t) = (self.options.0, usize::from(thread));
        let (code, mut outcome, mut skip) = (self.code(t).unwrap(), Outcome::Done, 0);
        self.steps += 1;
        if let Some(deadline) = self.deadlines[t].take().filter(|_| !self.has_signal(t)) {
            (self.now, outcome) = (deadline, Outcome::TimedOut);
        }
        match code {
            Code::Create => self.places.push(Some(0)),
            Code::Try(mutex, count) if self.owned[mutex] => {
                (outcome, skip) = (Outcome::Busy, count)
            }
            Code::Lock(mutex) | Code::Try(mutex, _) => self.owned[mutex] = true,
            Code::Unlock(mutex) => self.owned[mutex] = false,
            Code::Wait(mutex) => {
                (self.owned[mutex], self.waits[t]) = (false, Some((mutex, vec![])))
            }
            Code::Wake(..) => {
                let used = self.waits[t].take().unwrap().1.first().copied();
                for (_, signals) in self.waits.iter_mut().flatten() {
                    signals.retain(|&signal| Some(signal) != used);
                }
            }
            Code::Signal(mutex) => {
                let waits = self.waits.iter_mut().flatten();
                waits
                    .filter(|wait| wait.0 == mutex)
                    .for_each(|wait| wait.1.push(self.steps));
            }
            Code::Down(semaphore) => self.counts[semaphore] -= 1,
            Code::Up(semaphore) => self.counts[semaphore] += 1,
            Code::Enter if self.inside => self.ending = Some(Ending::Halted(Halt::Exclusion)),
            Code::Enter | Code::Leave => self.inside = code == Code::Enter,
            Code::Quit => self.ending = Some(Ending::Exited(0)),
            _ => {}
        }
        (self.last, self.last_ran[t]) = (t, self.steps);
        self.has_yielded = code == Code::Yield || outcome == Outcome::Busy;
        self.defers[t] = if self.has_yielded {
            enabled
        } else {
            Threads::NONE
        };
        self.defers
            .iter_mut()
            .for_each(|others| others.remove(thread));
        let place = self.places[t].take().unwrap();
        if !matches!(code, Code::Exit | Code::Quit) {
            self.compute(t, place + 1 + skip);
        }
        self.options = self.find_options();
        if self.ending.is_none() && self.options.0.is_empty() {
            self.ending = Some(Ending::Halted(Halt::Deadlock));
        }
        outcome
    }

    fn compute(&mut self, thread: usize, mut place: usize) {
        loop {
            let mut by = 1;
            match self.script.threads[thread][place] {
                Code::Set(variable, value) => self.memory[variable] = value,
                Code::Stamp(variable) => {
                    self.memory[variable] = self.memory[variable].wrapping_mul(5) + thread as u64
                }
                Code::Add(variable) => self.memory[variable] += 1,
                Code::If(variable, value, _) if self.memory[variable] != value => {}
                Code::If(.., distance) | Code::Jump(distance) => by = distance,
                Code::Abort => return self.ending = Some(Ending::Signalled(6)),
                Code::Sleep(time) | Code::Wake(_, time @ 1..) => {
                    self.deadlines[thread] = Some(self.now + time);
                    break;
                }
                _ => break,
            }
            place = place.wrapping_add_signed(by);
        }
        self.places[thread] = Some(place);
    }

    /// What a run has come to.
    pub fn result(&self) -> u64 {
        hash((self.memory, &self.places))
    }

    fn state(&self) -> u64 {
        let state = (
            &self.places,
            &self.memory[..UNDECLARED],
            self.owned,
            self.counts,
        );
        if self.script.declares { hash(state) } else { 0 }
    }

    fn choose(&self, policy: Policy, free: Threads, enabled: Threads, lowered: &[u64]) -> Thread {
        let chosen = match policy {
            Policy::Stay => free.iter().min_by_key(|&t| self.last_ran[usize::from(t)]),
            Policy::Random { seed, .. } => {
                (enabled.iter()).min_by_key(|&t| (lowered[usize::from(t)], hash((seed, t))))
            }
        };
        chosen.unwrap()
    }
}

impl Program for Script {
    fn run(&mut self, order: &Order) -> Result<Run, RunError> {
        let (mut machine, setup) = (Machine::new(self), order.setup);
        let (mut steps, mut seen, mut lowered) =
            (vec![], HashSet::new(), vec![0; self.threads.len()]);
        let ending = loop {
            if let Some(ending) = machine.ending {
                break ending;
            }
            if steps.len() == setup.most_steps as usize {
                break Ending::Halted(Halt::StepLimit);
            }
            let ((enabled, free), given) = (machine.options, order.choices.get(steps.len()));
            let thread = given.map_or_else(
                || machine.choose(setup.policy, free, enabled, &lowered),
                |c| c.thread,
            );
            let action = enabled
                .contains(thread)
                .then(|| machine.action(thread.into()))
                .flatten();
            let Some(action) = action.filter(|action| given.is_none_or(|c| c.op == action.op))
            else {
                break Ending::Halted(Halt::Diverged);
            };
            let state = machine.state();
            let halts =
                setup.halts_at_repeat && state != 0 && !seen.insert(state) && given.is_none();
            let outcome = if halts {
                Outcome::Done
            } else {
                machine.take(thread)
            };
            steps.push(Step {
                action,
                enabled,
                free,
                state,
                outcome,
            });
            if halts {
                break Ending::Halted(Halt::Repeated);
            }
            if let Policy::Random { seed, depth, steps } = setup.policy {
                let is_change = |n| hash((n, seed, 0)) % u64::from(steps) == machine.steps;
                if machine.has_yielded || (1..depth).any(is_change) {
                    lowered[usize::from(thread)] = machine.steps;
                }
            }
        };
        Ok(Run {
            steps,
            waiting: (0..machine.places.len())
                .filter_map(|t| machine.action(t))
                .collect(),
            ending,
            labels: vec![],
            note: String::new(),
            stdout: machine.result().to_ne_bytes().into(),
            stdout_hash: hash(machine.memory),
            stderr: vec![],
            stopped: None,
        })
    }
}
