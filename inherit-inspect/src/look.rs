//! One look at some processes: what each thread waits for, and whether it did at the look before.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use crate::Error;
use crate::classify::Subject;
use crate::image::Image;
use crate::process::system::System;
use crate::process::{Snapshot, State, Thread, live, trace};
use crate::runtime::Runtime;
use crate::unwind::Stack;
use crate::wait::{Kind, Party, Timing, Wait};

/// Chains are followed into no more processes than these.
const MOST_FOLLOWED: usize = 64;
/// How long one look may spend on stopping running threads.
const SAMPLING_TIME: Duration = Duration::from_millis(200);

pub(crate) struct Process {
    pub snapshot: Snapshot,
    pub image: Image,
    pub runtime: Option<Runtime>,
    /// In the order of the snapshot's threads.
    pub threads: Vec<Seen>,
    pub warnings: Vec<String>,
}

pub(crate) struct Seen {
    pub thread: Thread,
    pub stack: Stack,
    pub wait: Wait,
    /// Since when it has been in this one wait, if two looks agree.
    pub steady_since: Option<Instant>,
    /// Whether it was to be stopped for its stack, and was not.
    has_missed_stop: bool,
    seen_at: Instant,
}

#[derive(Default)]
pub(crate) struct Look {
    pub processes: BTreeMap<u32, Process>,
    /// The names of those that were read and then left out.
    pub bystanders: BTreeMap<u32, String>,
    /// Why some processes are missing.
    pub errors: Vec<Error>,
}

impl Look {
    /// Reads `pids`, and the processes that their threads wait for.
    pub fn take(pids: &[u32], mut earlier: Self, may_stop: bool) -> Self {
        let (mut look, system) = (Self::default(), System::default());
        let (mut queue, mut known) = (VecDeque::from_iter(pids.iter().copied()), pids.to_vec());
        let stop_until = may_stop.then(|| Instant::now() + SAMPLING_TIME);
        while let Some(pid) = queue.pop_front() {
            let seen_at = Instant::now();
            let process = match live::read(pid) {
                Ok(snapshot) => Process::new(
                    snapshot,
                    earlier.processes.remove(&pid),
                    &system,
                    seen_at,
                    stop_until,
                ),
                Err(error) => {
                    look.errors.push(error);
                    continue;
                }
            };
            let parties = process.threads.iter().flat_map(|seen| seen.wait.parties());
            for other in parties.filter_map(|party| party.pid()) {
                if !known.contains(&other)
                    && known.len() < pids.len() + MOST_FOLLOWED
                    && other != std::process::id()
                {
                    known.push(other);
                    queue.push_back(other);
                }
            }
            look.processes.insert(pid, process);
        }
        look
    }

    /// All threads of a dump stood still together, so one look is as good as two.
    pub fn of_core(snapshot: Snapshot, warnings: Vec<String>) -> Self {
        let mut process = Process::new(snapshot, None, &System::default(), Instant::now(), None);
        process.warnings.extend(warnings);
        for seen in process
            .threads
            .iter_mut()
            .filter(|seen| seen.wait.kind != Kind::Running)
        {
            seen.steady_since = Some(seen.seen_at);
        }
        Self {
            processes: BTreeMap::from([(process.snapshot.pid, process)]),
            ..Self::default()
        }
    }

    pub fn threads(&self) -> impl Iterator<Item = (&Process, &Seen)> {
        (self.processes.values())
            .flat_map(|process| process.threads.iter().map(move |seen| (process, seen)))
    }

    /// Leaves out each process that is not in `kept`, and only has the other end of a pipe.
    pub fn drop_bystanders(&mut self, mut kept: Vec<u32>) {
        let mut next = 0;
        while let Some(pid) = kept.get(next) {
            let waits = self
                .processes
                .get(pid)
                .into_iter()
                .flat_map(|it| &it.threads)
                .map(|seen| &seen.wait);
            let waits = waits.filter(|wait| !matches!(wait.kind, Kind::PipeRead | Kind::PipeWrite));
            for pid in waits.flat_map(Wait::parties).filter_map(Party::pid) {
                kept.extend((!kept.contains(&pid)).then_some(pid));
            }
            next += 1;
        }
        for (pid, process) in std::mem::take(&mut self.processes) {
            match kept.contains(&pid) {
                true => drop(self.processes.insert(pid, process)),
                false => drop(self.bystanders.insert(pid, process.snapshot.name)),
            }
        }
    }

    /// Whether some thread that polls has been seen waiting only once, or was too slow to stop.
    pub fn is_unsettled(&self) -> bool {
        self.threads().any(|(_, seen)| {
            seen.has_missed_stop || seen.wait.timing == Timing::Polls && seen.steady_since.is_none()
        })
    }
}

impl Process {
    fn new(
        snapshot: Snapshot,
        earlier: Option<Self>,
        system: &System,
        seen_at: Instant,
        stop_until: Option<Instant>,
    ) -> Self {
        let (image, before) = earlier.map(|it| (it.image, it.threads)).unzip();
        let mut before: BTreeMap<_, _> = before
            .into_iter()
            .flatten()
            .map(|seen| (seen.thread.tid, seen))
            .collect();
        let mut image = Image::of(&snapshot, image);
        let runtime = Runtime::read(&image.starts(), &|address, out| {
            snapshot.memory.read(address, out)
        });
        let warnings = Vec::from_iter(runtime.as_ref().err().cloned());
        let runtime = runtime.ok().flatten();
        let mut threads = Vec::new();
        for thread in &snapshot.threads {
            let (mut before, mut thread) = (before.remove(&thread.tid), thread.clone());
            let has_not_run = before.as_ref().is_some_and(|it| {
                it.thread.switches == thread.switches
                    && it.thread.state == thread.state
                    && thread.state != State::Running
            });
            let computes = thread.state == State::Running
                && before.as_ref().is_some_and(|it| {
                    let usages = thread.usage.zip(it.thread.usage);
                    it.thread.sleeps == thread.sleeps
                        && usages.is_some_and(|(now, then)| !now.may_be_in_long_call(then))
                });
            if computes
                && stop_until.is_some_and(|end| Instant::now() < end)
                && let Some(registers) = trace::sample(&snapshot, thread.tid)
            {
                // The kernel counts the stop as a sleep.
                (thread.registers, thread.sleeps) = (registers, thread.sleeps + 1);
            }
            let stack = match &mut before {
                Some(before) if has_not_run => std::mem::take(&mut before.stack),
                _ => image.unwinder.walk(&snapshot, thread.registers),
            };
            let has_missed_stop = computes && stop_until.is_some() && stack.calls.is_empty();
            let wait = Subject {
                snapshot: &snapshot,
                thread: &thread,
                stack: &stack,
                image: &mut image,
                runtime: runtime.as_ref(),
                system,
            }
            .classify();
            let mut seen = Seen {
                thread,
                stack,
                wait,
                steady_since: None,
                has_missed_stop,
                seen_at,
            };
            if let Some(before) = before {
                seen.follow(before, has_not_run);
            }
            threads.push(seen);
        }
        Self {
            snapshot,
            image,
            runtime,
            threads,
            warnings,
        }
    }
}

impl Seen {
    /// Compares it with the same thread at the look before.
    fn follow(&mut self, before: Self, has_not_run: bool) {
        let polled = before.wait.timing == Timing::Polls;
        if self.has_missed_stop && !polled && !before.stack.calls.is_empty() {
            (self.stack, self.has_missed_stop) = (before.stack, false);
            return;
        }
        // A thread that is awake shows no stack. One that polls is taken to be as it was, but not for sure.
        if self.stack.calls.is_empty()
            && !has_not_run
            && (polled || self.wait.serial.is_some() && self.wait.serial == before.wait.serial)
        {
            self.stack = before.stack;
            if polled {
                self.wait = before.wait;
                return;
            }
            self.wait.kind = before.wait.kind;
        }
        let is_one_wait = has_not_run || polled || self.wait.serial.is_some();
        if is_one_wait && self.wait == before.wait {
            self.steady_since = before.steady_since.or(Some(before.seen_at));
        }
    }

    /// For how long it is known to have been in its wait.
    pub fn steady_for(&self) -> Duration {
        self.steady_since
            .map_or(Duration::ZERO, |since| self.seen_at - since)
    }

    /// Whether it has waited for one lock all along. The GIL changes hands unseen, and a Python lock
    /// without a holder is how Python waits for any event.
    pub fn awaits_lock(&self) -> bool {
        let (kind, has_holder) = (self.wait.kind, !self.wait.needs.is_empty());
        self.steady_since.is_some()
            && kind.is_lock()
            && kind != Kind::Gil
            && (kind != Kind::PythonLock || has_holder)
    }

    /// Whether it stays in its wait until another thread or process acts.
    pub fn is_blocked(&self) -> bool {
        self.steady_since.is_some() && self.wait.timing != Timing::Ends
    }
}
