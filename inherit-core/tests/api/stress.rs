//! Random acquires, releases and waits, with a check that no lock has two running holders.
//!
//! `STRESS_SEED` picks other sequences of steps. The schedule differs from run to run.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use fastrand::Rng;
use inherit_core::{
    Condvar, Guard, InheritLock, LockError, LockResult, Recursive, RecursiveInheritLock,
};

use crate::support::{hold, leak, loans, watchdog};

const THREADS: usize = 6;
const PLAIN: usize = 5;
const LOCKS: usize = PLAIN + 3;
const MOST_GUARDS: usize = 5;
const LOANS: u64 = 100_000;
const TIMEOUT: Duration = Duration::from_micros(20);
const NOBODY: usize = 0;

#[derive(Default)]
struct World {
    plain: [InheritLock<u64>; PLAIN],
    recursive: [RecursiveInheritLock<u64>; LOCKS - PLAIN],
    changed: Condvar,
    /// Each lock's running holder. Relaxed, so that the check adds no ordering of its own.
    running: [AtomicUsize; LOCKS],
    loans: AtomicU64,
}

enum Held {
    Plain(Guard<'static, u64>),
    Recursive(Guard<'static, u64, Recursive>),
}

impl Held {
    fn was_lent(&self) -> bool {
        match self {
            Self::Plain(guard) => guard.was_lent(),
            Self::Recursive(guard) => guard.was_lent(),
        }
    }

    /// Adds one to the data, and gives what was there.
    fn increment(&self) -> u64 {
        let mut data = match self {
            Self::Plain(guard) => guard.borrow_mut(),
            Self::Recursive(guard) => guard.borrow_mut(),
        };
        *data += 1;
        *data - 1
    }
}

struct Worker {
    world: &'static World,
    id: usize,
    rng: Rng,
    held: Vec<(usize, Held)>,
    /// What this thread last wrote to each lock that it has held ever since.
    written: [Option<u64>; LOCKS],
    increments: u64,
}

impl Worker {
    fn holds(&self, lock: usize) -> bool {
        self.held.iter().any(|(held, _)| *held == lock)
    }

    fn mark(&self, lock: usize, from: usize, to: usize) {
        let found = self.world.running[lock].swap(to, Relaxed);
        assert_eq!(found, from, "lock {lock} has two running holders");
    }

    fn mark_all(&self, from: usize, to: usize) {
        (0..LOCKS)
            .filter(|&lock| self.holds(lock))
            .for_each(|lock| self.mark(lock, from, to));
    }

    fn request<K: inherit_core::Kind>(
        &mut self,
        lock: &'static InheritLock<u64, K>,
    ) -> LockResult<Guard<'static, u64, K>> {
        match self.rng.u8(..32) {
            0 => lock.try_lock_for(TIMEOUT),
            1..=4 => lock.try_lock(),
            // Only here may the other locks be lent.
            _ => {
                self.mark_all(self.id, NOBODY);
                let result = lock.lock();
                self.mark_all(NOBODY, self.id);
                result
            }
        }
    }

    fn acquire(&mut self) {
        let (world, lock) = (self.world, self.rng.usize(..LOCKS));
        let result = match lock.checked_sub(PLAIN) {
            None => self
                .request(&world.plain[lock])
                .map(Held::Plain)
                .map_err(is_relock),
            Some(at) => self
                .request(&world.recursive[at])
                .map(Held::Recursive)
                .map_err(is_relock),
        };
        assert_eq!(
            matches!(result, Err(true)),
            lock < PLAIN && self.holds(lock)
        );
        if let Ok(guard) = result {
            self.keep(lock, guard);
        }
    }

    fn keep(&mut self, lock: usize, guard: Held) {
        if !self.holds(lock) {
            self.mark(lock, NOBODY, self.id);
            self.written[lock] = None;
        }
        self.held.push((lock, guard));
    }

    /// Releases any one guard, or waits on the condition with it.
    fn release(&mut self) {
        let (lock, guard) = self.held.remove(self.rng.usize(..self.held.len()));
        if !self.holds(lock) {
            self.mark(lock, self.id, NOBODY);
        }
        match (guard, self.rng.u8(..64)) {
            (Held::Plain(guard), 0) => {
                self.mark_all(self.id, NOBODY);
                let (guard, _) = self.world.changed.wait_timeout(guard, TIMEOUT).unwrap();
                // Using a guard takes back a loan that the wait returned, which may block.
                for (lock, other) in &self.held {
                    if other.was_lent() {
                        self.written[*lock] = None;
                    }
                }
                self.mark_all(NOBODY, self.id);
                self.keep(lock, Held::Plain(guard));
            }
            (_, 1) => self.world.changed.notify_one(),
            (_, 2) => self.world.changed.notify_all(),
            _ => {}
        }
    }

    fn use_data(&mut self) {
        for (lock, guard) in &self.held {
            let (lent, found) = (guard.was_lent(), guard.increment());
            let expected = self.written[*lock].replace(found + 1).unwrap_or(found);
            assert!(
                lent || found == expected,
                "lock {lock} changed, but was not lent"
            );
            self.increments += 1;
        }
    }

    fn run(mut self) -> u64 {
        while self.world.loans.load(Relaxed) < LOANS {
            let before = loans();
            if self.rng.usize(..MOST_GUARDS) < self.held.len() {
                self.release();
            } else {
                self.acquire();
            }
            self.use_data();
            if loans() > before {
                self.world.loans.fetch_add(loans() - before, Relaxed);
            }
        }
        self.mark_all(self.id, NOBODY);
        self.increments
    }
}

fn is_relock<G>(error: LockError<G>) -> bool {
    match error {
        LockError::AlreadyHeld => true,
        LockError::WouldBlock | LockError::TimedOut => false,
        other => panic!("{other}"),
    }
}

#[test]
fn no_lock_has_two_running_holders_in_100_000_loans() {
    watchdog(300, || {
        let seed = std::env::var("STRESS_SEED").map_or(1, |seed| seed.parse().unwrap());
        println!("STRESS_SEED={seed}");
        let mut seeds = Rng::with_seed(seed);
        let mut world = World::default();
        world.plain[..2].fill_with(|| InheritLock::fifo(0));
        world.recursive[0] = InheritLock::recursive_fifo(0);
        let world = leak(world);
        let workers: [_; THREADS] = std::array::from_fn(|index| {
            let (id, rng) = (index + 1, seeds.fork());
            std::thread::spawn(move || {
                let (held, written) = (Vec::new(), [None; LOCKS]);
                Worker {
                    world,
                    id,
                    rng,
                    held,
                    written,
                    increments: 0,
                }
                .run()
            })
        });
        let increments: u64 = workers.map(|worker| worker.join().unwrap()).iter().sum();
        let plain = world.plain.iter().map(|lock| hold(lock).get());
        let recursive = world.recursive.iter().map(|lock| hold(lock).get());
        assert_eq!(plain.chain(recursive).sum::<u64>(), increments);
    });
}
