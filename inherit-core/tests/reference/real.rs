//! Real threads that make calls on real locks when told to, and a way to see them at rest.

use std::fs;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;
use std::time::{Duration, Instant};

use inherit_core::raw::*;

use crate::calls::*;

/// Long enough for other calls to meet a timed waiter. The model lets it pass at any moment.
const ACQUIRE_TIMEOUT: Duration = Duration::from_millis(10);
const WAIT_TIMEOUT: Duration = Duration::from_micros(100);
const POLL: Duration = Duration::from_micros(50);

struct Lock {
    raw: RawLock,
    options: Options,
}

impl Lock {
    fn new(kind: Kind) -> Self {
        let option = |wanted, option| if wanted { option } else { Options::PLAIN };
        let options = option(kind.fifo, Options::FIFO);
        Self {
            raw: RawLock::new(),
            options: options.with(option(kind.recursive, Options::RECURSIVE)),
        }
    }

    fn acquire(&self, limit: Limit) -> Result<Hold, AcquireError> {
        let patience = match limit {
            Limit::Try => Patience::Try,
            Limit::Timed => Patience::Until(Deadline::after(ACQUIRE_TIMEOUT)),
            Limit::Untimed => Patience::Forever,
        };
        // SAFETY: the lock stays in its `Arc` for as long as any of the threads lives.
        unsafe { self.raw.acquire::<Native>(Site(0), self.options, patience) }
    }

    fn release(&self) -> Result<(), NotHeld> {
        // SAFETY: the lock is alive, and has no guards.
        unsafe { RawLock::release(&self.raw, self.options) }
    }

    fn held(&self) -> Option<(Hold, u32)> {
        match self.raw.holds() {
            0 => None,
            holds if self.raw.is_owned_by_caller() => Some((Hold::Owned, holds)),
            holds => Some((Hold::Borrowed, holds)),
        }
    }
}

/// A lock that a wait releases whole, and how often it was held.
struct Whole<'a>(&'a Lock, u32);

impl ConditionLock for Whole<'_> {
    type Error = NotHeld;

    fn unlock(&self) -> Result<(), NotHeld> {
        (0..self.1.max(1)).try_for_each(|_| self.0.release())
    }

    fn relock(&self) -> Result<(), NotHeld> {
        (0..self.1).try_for_each(|_| self.0.acquire(Limit::Untimed).map(drop).or(Err(NotHeld)))
    }
}

struct Objects {
    locks: [Lock; LOCKS],
    conditions: [RawCondition; CONDITIONS],
}

impl Objects {
    fn answer(&self, call: Call) -> Result<Answer, NotHeld> {
        let Self { locks, conditions } = self;
        Ok(match call {
            Call::Acquire(lock, limit) => {
                let start = Instant::now();
                let result = locks[lock].acquire(limit);
                let timed_out = result == Err(AcquireError::TimedOut);
                assert!(!timed_out || start.elapsed() >= ACQUIRE_TIMEOUT);
                Answer::Acquired(result)
            }
            Call::Release(lock) => locks[lock].release().map(|()| Answer::Done)?,
            Call::WasLent(lock) => Answer::WasLent(locks[lock].raw.take_was_lent()?),
            Call::Wait(lock, id, limit) => {
                let lock = Whole(&locks[lock], locks[lock].raw.holds());
                let deadline = (limit == Limit::Timed).then(|| Deadline::after(WAIT_TIMEOUT));
                // SAFETY: the condition is alive, and `unlock` does not panic.
                let end =
                    unsafe { RawCondition::wait::<Native, _>(&conditions[id], &lock, deadline) };
                Answer::Waited(end?)
            }
            // SAFETY: the condition is alive.
            Call::Signal(id) => Answer::Signalled(unsafe { RawCondition::signal(&conditions[id]) }),
            Call::Broadcast(id) => {
                // SAFETY: the condition is alive.
                unsafe { RawCondition::broadcast(&conditions[id]) };
                Answer::Done
            }
        })
    }
}

struct Actor {
    calls: Sender<Call>,
    tid: i32,
    in_timed_acquire: bool,
}

impl Actor {
    fn spawn(id: ThreadId, objects: Arc<Objects>, replies: Sender<(ThreadId, Reply)>) -> Self {
        let ((calls, inbox), (introduce, tid)) = (channel(), channel());
        thread::spawn(move || {
            // SAFETY: `gettid` has no preconditions.
            introduce.send(unsafe { libc::gettid() }).unwrap();
            for call in inbox {
                let answer = objects.answer(call).unwrap_or(Answer::NotHeld);
                let holds = objects.locks.each_ref().map(Lock::held);
                let _ = replies.send((id, Reply { answer, holds }));
            }
        });
        Self {
            calls,
            tid: tid.recv().unwrap(),
            in_timed_acquire: false,
        }
    }

    /// How often the thread has gone to sleep, if it is asleep now. A sleep with a timeout is about
    /// to end, and counts only in a timed acquire.
    fn sleeps(&self) -> Option<u64> {
        let read = |file| fs::read_to_string(format!("/proc/self/task/{}/{file}", self.tid)).ok();
        let syscall = read("syscall")?;
        let mut words = syscall.split(' ');
        let in_futex = words.next()?.parse() == Ok(libc::SYS_futex);
        if !in_futex || (words.nth(3)? != "0x0" && !self.in_timed_acquire) {
            return None;
        }
        let status = read("status").filter(|status| status.contains("State:\tS"))?;
        let (_, rest) = status.split_once("\nvoluntary_ctxt_switches:")?;
        rest.split_whitespace().next()?.parse().ok()
    }
}

pub struct Real {
    objects: Arc<Objects>,
    actors: [Actor; THREADS],
    inbox: Receiver<(ThreadId, Reply)>,
    replies: [Option<Reply>; THREADS],
}

impl Real {
    pub fn new(kinds: [Kind; LOCKS]) -> Self {
        let objects = Arc::new(Objects {
            locks: kinds.map(Lock::new),
            conditions: Default::default(),
        });
        let (replies, inbox) = channel();
        Self {
            actors: std::array::from_fn(|id| Actor::spawn(id, objects.clone(), replies.clone())),
            objects,
            inbox,
            replies: [Some(Reply::default()); THREADS],
        }
    }

    pub fn begin(&mut self, id: ThreadId, call: Call) {
        self.replies[id] = None;
        self.actors[id].in_timed_acquire = matches!(call, Call::Acquire(_, Limit::Timed));
        self.actors[id].calls.send(call).unwrap();
    }

    /// What can be seen, if at one moment every thread had replied or was asleep.
    pub fn view_at_rest(&mut self) -> Option<View> {
        let first = self.inbox.recv_timeout(POLL).ok();
        for (id, reply) in first.into_iter().chain(self.inbox.try_iter()) {
            self.replies[id] = Some(reply);
        }
        let sleeps = || -> Option<Vec<u64>> {
            let busy = (0..THREADS).filter(|&id| self.replies[id].is_none());
            busy.map(|id| self.actors[id].sleeps()).collect()
        };
        let before = sleeps()?;
        let locks = self.objects.locks.each_ref();
        let locked = locks.map(|lock| lock.raw.is_locked());
        let still = sleeps()? == before;
        // A thread that has replied meanwhile was only waiting for its next call.
        if let Ok((id, reply)) = self.inbox.try_recv() {
            self.replies[id] = Some(reply);
            return None;
        }
        still.then_some(View {
            replies: self.replies,
            locked,
        })
    }
}
