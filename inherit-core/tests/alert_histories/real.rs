//! Real threads that make random calls, and record them.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::{Barrier, OnceLock};
use std::thread;

use fastrand::Rng;
use inherit_core::{Condvar, Guard, InheritLock, ThreadHandle, test_alert};

use crate::history::{Call, History};

const WAITERS: usize = 3;
/// Threads that never wait on the condition, and so always finish.
const SENDERS: usize = 2;
const STEPS: usize = 12;

struct Scene {
    lock: InheritLock<()>,
    condition: Condvar,
    handles: [OnceLock<ThreadHandle>; WAITERS],
    clock: AtomicU32,
    start: Barrier,
    senders_done: Barrier,
    is_over: AtomicBool,
}

struct Player<'a> {
    scene: &'a Scene,
    random: Rng,
    calls: Vec<(Call, Range<u32>)>,
}

impl<'a> Player<'a> {
    fn record<R>(&mut self, call: impl FnOnce(&'a Scene) -> (Call, R)) -> R {
        // Mixes the threads on one core too.
        if self.random.u8(..3) == 0 {
            thread::yield_now();
        }
        let start = self.scene.clock.fetch_add(1, SeqCst);
        let (call, result) = call(self.scene);
        let end = self.scene.clock.fetch_add(1, SeqCst);
        self.calls.push((call, start..end));
        result
    }

    fn locked(&mut self, body: impl FnOnce(&mut Self, Guard<'a, ()>) -> Guard<'a, ()>) {
        let guard = self.record(|scene| (Call::Acquire, scene.lock.lock().unwrap()));
        let guard = body(self, guard);
        self.record(|_| (Call::Release, drop(guard)));
    }

    fn alert(&mut self, target: usize) {
        self.record(|scene| (Call::Alert(target), scene.handles[target].wait().alert()));
    }

    fn test_alert(&mut self) {
        self.record(|_| (Call::TestAlert(test_alert()), ()));
    }

    fn send(&mut self) {
        match self.random.usize(..2 * WAITERS + 1) {
            target @ ..WAITERS => self.alert(target),
            WAITERS => self.record(|scene| (Call::Broadcast, scene.condition.notify_all())),
            _ => self.record(|scene| (Call::Signal, scene.condition.notify_one())),
        }
    }

    fn play_waiter(&mut self) {
        for _ in 0..STEPS {
            match self.random.u8(..5) {
                _ if self.scene.is_over.load(SeqCst) => break,
                0 => self.test_alert(),
                1 => self.send(),
                _ => self.locked(|me, guard| {
                    me.record(|scene| {
                        let (guard, status) = scene.condition.alert_wait(guard).unwrap();
                        (Call::AlertWait(status), guard)
                    })
                }),
            }
        }
        self.test_alert();
    }

    fn play_sender(&mut self) {
        for _ in 0..STEPS {
            if self.random.bool() {
                self.send();
                continue;
            }
            self.locked(|me, guard| {
                me.send();
                me.send();
                guard
            });
        }
        // Alerts end the last waits, where a broadcast would make up for a lost signal.
        if self.scene.senders_done.wait().is_leader() {
            self.scene.is_over.store(true, SeqCst);
            (0..WAITERS).for_each(|target| self.alert(target));
        }
    }
}

/// The seed chooses the calls, and the scheduler their order.
pub fn run(seed: u64) -> History {
    let scene = &Scene {
        lock: InheritLock::new(()),
        condition: Condvar::new(),
        handles: Default::default(),
        clock: AtomicU32::new(0),
        start: Barrier::new(WAITERS + SENDERS),
        senders_done: Barrier::new(SENDERS),
        is_over: AtomicBool::new(false),
    };
    let play = |index: usize, random| {
        let calls = Vec::new();
        let mut player = Player {
            scene,
            random,
            calls,
        };
        let handle = scene
            .handles
            .get(index)
            .map(|it| it.get_or_init(ThreadHandle::current));
        scene.start.wait();
        match handle {
            Some(_) => player.play_waiter(),
            None => player.play_sender(),
        }
        player.calls
    };
    let mut random = Rng::with_seed(seed);
    thread::scope(|scope| {
        let threads: [_; WAITERS + SENDERS] = std::array::from_fn(|index| {
            let random = random.fork();
            scope.spawn(move || play(index, random))
        });
        History(threads.map(|thread| thread.join().unwrap()).into())
    })
}
