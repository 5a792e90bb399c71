//! Random nests of reads, writes and mutexes, released in any order.
//!
//! No borrow is kept across an acquire, so a failure of exclusion shows as a borrow's panic, as
//! data that changes under a reader, or as a lost increment.

use std::sync::Barrier;

use inherit_core::{Guard, LockError, LockResult};

use super::*;

const THREADS: u64 = 4;
const ROUNDS: u32 = 3000;

enum Any {
    Read(ReadGuard<'static, u32>),
    Write(WriteGuard<'static, u32>),
    Lock(Guard<'static, u32>),
}

impl Any {
    /// Uses the data, and gives how much it added.
    fn work(&self, yields: bool) -> u32 {
        let get = || match self {
            Self::Read(guard) => guard.get(),
            Self::Write(guard) => guard.get(),
            Self::Lock(guard) => guard.get(),
        };
        let before = get();
        if yields {
            thread::yield_now();
        }
        assert_eq!(get(), before, "another thread wrote under a running holder");
        match self {
            Self::Read(_) => return 0,
            Self::Write(guard) => guard.set(before + 1),
            Self::Lock(guard) => guard.set(before + 1),
        }
        1
    }
}

fn granted<G>(outcome: LockResult<G>) -> Option<G> {
    match outcome {
        Ok(guard) => Some(guard),
        Err(LockError::AlreadyHeld | LockError::WouldBlock | LockError::TimedOut) => None,
        Err(error) => panic!("{error}"),
    }
}

fn round(rng: &mut fastrand::Rng, rwlocks: &[&'static RwLock], mutexes: &[&'static Lock]) -> u32 {
    let (mut held, mut added) = (Vec::new(), 0);
    for _ in 0..rng.u32(1..=4) {
        let (lock, mutex) = (rng.choice(rwlocks).unwrap(), rng.choice(mutexes).unwrap());
        held.extend(match rng.u32(0..16) {
            0..5 => granted(lock.read()).map(Any::Read),
            5..9 => granted(lock.write()).map(Any::Write),
            9 => granted(lock.try_read()).map(Any::Read),
            10 => granted(lock.try_write()).map(Any::Write),
            11 => granted(lock.try_read_for(BRIEF / 50)).map(Any::Read),
            12 => granted(lock.try_write_for(BRIEF / 50)).map(Any::Write),
            _ => granted(mutex.lock()).map(Any::Lock),
        });
        if let Some(guard) = rng.choice(&held) {
            added += guard.work(rng.u32(0..8) == 0);
        }
    }
    if rng.u32(0..64) == 0 {
        let own = Lock::new(0);
        drop(inherit_core::Condvar::new().wait_timeout(hold(&own), BRIEF / 50));
    }
    rng.shuffle(&mut held);
    added + held.into_iter().map(|guard| guard.work(false)).sum::<u32>()
}

#[test]
fn random_nests_finish_and_exclude() {
    watchdog(120, || {
        let (rwlocks, mutexes) = ([rwlock(), rwlock(), rwlock()], locks::<2>());
        let (seed, start) = (fastrand::u64(..), leak(Barrier::new(THREADS as usize)));
        println!("seed {seed}");
        let spawn = |index| {
            thread::spawn(move || {
                let mut rng = fastrand::Rng::with_seed(seed ^ index);
                start.wait();
                let rounds = (0..ROUNDS).map(|_| round(&mut rng, &rwlocks, &mutexes));
                (rounds.sum::<u32>(), loans())
            })
        };
        let threads: Vec<_> = (0..THREADS).map(spawn).collect();
        let results = threads.into_iter().map(|thread| thread.join().unwrap());
        let (added, lent): (Vec<u32>, Vec<u64>) = results.unzip();

        let written = rwlocks.map(|lock| lock.try_write().unwrap().get());
        let locked = mutexes.map(|lock| lock.try_lock().unwrap().get());
        assert_eq!(
            written.iter().chain(&locked).sum::<u32>(),
            added.iter().sum::<u32>()
        );
        assert!(lent.iter().sum::<u64>() > 0);
    });
}
