//! Which threads have stood still and for how long, as far as glances tell, and which of those could hang.

use std::collections::HashMap;
use std::time::Duration;

use inherit_inspect::{Class, Glance, recorded_lock_waits};

/// After this a wait is long, and worth an inspection.
const LONG: Duration = Duration::from_secs(1);
/// After this it is reported even without proof. With the glances and inspections, that is within 10 s.
const LASTING: Duration = Duration::from_secs(3);
/// Wake-ups a second, below which a timed waiter only patrols, and above which it works or spins. In
/// between it stays what it was.
const CALM_RATE: f64 = 8.0;
const RESTLESS_RATE: f64 = 40.0;
/// A thread that wakes now and then in one wait may be awake at this many glances in a row.
const MOST_MISSES: u8 = 2;

/// How long a wait has lasted.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Age {
    Short,
    Long,
    Lasting,
}

/// Names one wait: its thread, and when it was first seen.
pub type WaitId = (u32, Duration);

struct Thread {
    last: Glance,
    since: Duration,
    is_restless: bool,
    /// At how many glances in a row it has been awake.
    misses: u8,
    /// That of its wait for a lock of the runtime, which is asked when the wait has become long.
    serial: Option<u64>,
    age: Age,
    /// It needs no inspection until it is older than this.
    inspected: Age,
}

impl Thread {
    fn is_blocked(&self) -> bool {
        self.age >= Age::Long
    }

    fn waits_for_lock(&self) -> bool {
        self.serial.is_some()
            || self.is_blocked() && self.last.class == Class::Lock && !self.is_restless
    }

    fn waits_for_child(&self) -> bool {
        matches!(
            self.last.call,
            Some((libc::SYS_wait4 | libc::SYS_waitid, _))
        )
    }

    /// What `glance` makes of a thread that was `self` at a glance `passed` ago. If it had a serial and
    /// has run since, `serial` is the one that it has now.
    fn follow(self, glance: Glance, serial: Option<u64>, passed: Duration, now: Duration) -> Self {
        let switches = glance.switches.wrapping_sub(self.last.switches);
        let may_poll = matches!(self.last.class, Class::Lock | Class::Poll);
        if may_poll && glance.call.is_none() && self.misses < MOST_MISSES {
            let last = Glance {
                switches: glance.switches,
                ..self.last
            };
            return Self {
                last,
                misses: self.misses + 1,
                ..self
            };
        }
        let limit = if self.is_restless {
            CALM_RATE
        } else {
            RESTLESS_RATE
        };
        let is_restless = switches as f64 > limit * passed.as_secs_f64();
        let is_same_call = glance.call == self.last.call;
        let has_stayed = match glance.class {
            Class::Other => false,
            // One wait in the runtime may move to another futex.
            _ if self.serial.is_some() && switches != 0 => serial == self.serial,
            Class::Lock | Class::Poll => is_same_call && is_restless == self.is_restless,
            Class::Peer => is_same_call && switches == 0,
        };
        let thread = if has_stayed {
            self
        } else {
            Self::new(glance, now)
        };
        Self {
            last: glance,
            is_restless,
            misses: 0,
            ..thread
        }
    }

    fn new(last: Glance, since: Duration) -> Self {
        Self {
            last,
            since,
            is_restless: false,
            misses: 0,
            serial: None,
            age: Age::Short,
            inspected: Age::Short,
        }
    }
}

struct Process {
    /// Its CPU time before the last glance.
    used: Option<Duration>,
    glanced_at: Duration,
    threads: HashMap<u32, Thread>,
}

impl Process {
    /// That of its latest wait. Any thread that does not wait for another makes it short.
    fn age(&self) -> Age {
        let ages = self.threads.values().map(|thread| thread.age);
        ages.min().unwrap_or(Age::Short)
    }

    fn has_lock_waiter(&self) -> bool {
        self.threads.values().any(Thread::waits_for_lock)
    }

    /// A pipe's end and a child's exit are up to any thread of a process. So a hang has a thread that
    /// waits for a lock, or a process whose threads all wait.
    fn may_hang(&self) -> bool {
        self.has_lock_waiter() || self.age() >= Age::Long
    }

    fn only_waits_for_children(&self) -> bool {
        self.threads.values().all(Thread::waits_for_child)
    }

    fn glance(&mut self, pid: u32, now: Duration) {
        let used = cpu_time(pid);
        // If it has not run, all its threads are where they were.
        if used.is_none() || used != self.used {
            let earlier = |tid| Some(self.threads.get(&tid).filter(|it| it.misses == 0)?.last);
            let glances = inherit_inspect::glance(pid, earlier).unwrap_or_default();
            self.follow(&glances, now);
        }
        (self.used, self.glanced_at) = (used, now);
        self.grow_older(now);
    }

    fn follow(&mut self, glances: &[Glance], now: Duration) {
        let mut before = std::mem::take(&mut self.threads);
        let has_woken = |glance: &&Glance| {
            let thread = before.get(&glance.tid);
            thread.is_some_and(|it| it.serial.is_some() && it.last.switches != glance.switches)
        };
        let woken: Vec<_> = glances.iter().filter(has_woken).map(|it| it.tid).collect();
        let serials = recorded_lock_waits(&woken);
        for &glance in glances {
            let serial = serials.get(&glance.tid).copied();
            let thread = match before.remove(&glance.tid) {
                Some(thread) => thread.follow(glance, serial, now - self.glanced_at, now),
                None => Thread::new(glance, now),
            };
            self.threads.insert(glance.tid, thread);
        }
    }

    fn grow_older(&mut self, now: Duration) {
        let mut newly_long = Vec::new();
        for (&tid, thread) in &mut self.threads {
            let was_blocked = thread.is_blocked();
            thread.age = match now - thread.since {
                _ if matches!(thread.last.class, Class::Other) => Age::Short,
                time if time >= LASTING => Age::Lasting,
                time if time >= LONG => Age::Long,
                _ => Age::Short,
            };
            if thread.is_blocked()
                && !was_blocked
                && matches!(thread.last.call, Some((libc::SYS_futex, _)))
            {
                newly_long.push(tid);
            }
        }
        for (tid, serial) in recorded_lock_waits(&newly_long) {
            self.threads
                .entry(tid)
                .and_modify(|it| it.serial = Some(serial));
        }
    }
}

/// An inspection that could find something new.
pub struct Due {
    pub pids: Vec<u32>,
    /// That of the oldest wait that calls for it.
    pub age: Age,
    /// A thread waits for a lock, or the whole run stands still. Anything else is common in healthy runs.
    pub is_urgent: bool,
}

#[derive(Default)]
pub struct Stillness {
    processes: HashMap<u32, Process>,
}

impl Stillness {
    pub fn glance(&mut self, pids: &[u32], now: Duration) {
        let mut before = std::mem::take(&mut self.processes);
        for &pid in pids {
            let mut process = before.remove(&pid).unwrap_or(Process {
                used: None,
                glanced_at: now,
                threads: HashMap::new(),
            });
            process.glance(pid, now);
            self.processes.insert(pid, process);
        }
    }

    pub fn due(&self) -> Option<Due> {
        let suspects = || {
            self.processes
                .iter()
                .filter(|(_, process)| process.may_hang())
        };
        suspects().find(|(_, process)| !process.only_waits_for_children())?;
        let threads = suspects().flat_map(|(_, process)| process.threads.values());
        let ages = threads.filter(|it| it.age > it.inspected).map(|it| it.age);
        Some(Due {
            age: ages.max()?,
            pids: suspects().map(|(&pid, _)| pid).collect(),
            is_urgent: suspects().any(|(_, process)| process.has_lock_waiter())
                || self.processes.values().all(Process::may_hang),
        })
    }

    /// If `must_return`, the waits that have yet to last are due again when they have.
    pub fn note_inspected(&mut self, must_return: bool) {
        let suspects = self.processes.values_mut().filter(|it| it.may_hang());
        let threads = suspects.flat_map(|process| process.threads.values_mut());
        for thread in threads.filter(|thread| thread.is_blocked()) {
            thread.inspected = if must_return {
                thread.age
            } else {
                Age::Lasting
            };
        }
    }

    /// Whether every thread has waited for a lasting time, in each process that has one of `tids`.
    pub fn stands_around(&self, tids: &[u32]) -> bool {
        let has_one = |process: &&Process| tids.iter().any(|tid| process.threads.contains_key(tid));
        let ages = self.processes.values().filter(has_one).map(Process::age);
        ages.min() == Some(Age::Lasting)
    }

    pub fn has_uninspected_lock_waiter(&self) -> bool {
        let mut threads = self.processes.values().flat_map(|it| it.threads.values());
        threads.any(|thread| thread.waits_for_lock() && thread.inspected == Age::Short)
    }

    fn thread(&self, tid: u32) -> Option<&Thread> {
        self.processes.values().find_map(|it| it.threads.get(&tid))
    }

    pub fn long_wait(&self, tid: u32) -> Option<WaitId> {
        let thread = self.thread(tid).filter(|thread| thread.is_blocked())?;
        Some((tid, thread.since))
    }

    pub fn has_thread(&self, tid: u32) -> bool {
        self.thread(tid).is_some()
    }
}

/// That of all the threads of a process, which the kernel counts in nanoseconds.
fn cpu_time(pid: u32) -> Option<Duration> {
    // SAFETY: a zeroed time is valid, and the calls write only to it and to the clock's id.
    unsafe {
        let (mut clock, mut time) = (0, std::mem::zeroed::<libc::timespec>());
        // Not libc's function, which `faketime` replaces.
        let is_read = libc::clock_getcpuclockid(pid.cast_signed(), &mut clock) == 0
            && libc::syscall(libc::SYS_clock_gettime, clock, &raw mut time) == 0;
        is_read.then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
    }
}
