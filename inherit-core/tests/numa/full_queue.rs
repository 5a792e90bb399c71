//! Records who gets a lock while its queues are kept full. The example `numa_handoffs` uses it too.

use std::cell::Cell;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use inherit_core::numa::{RawMutex, Topology};
use lock_api::RawMutex as _;

const CACHES_PER_SOCKET: usize = 2;
const CACHES: usize = 2 * CACHES_PER_SOCKET;
const THREADS: usize = 2 * CACHES;

thread_local!(static CACHE: Cell<usize> = const { Cell::new(0) });

/// Two sockets of two caches each.
pub fn two_sockets() -> Topology {
    Topology::from_shape(&[2, CACHES_PER_SOCKET], || CACHE.get()).unwrap()
}

/// Where each owner in turn was.
pub struct Owners {
    pub sockets: Vec<usize>,
    pub caches: Vec<usize>,
}

/// How many hand-offs went to another domain.
pub fn crossings(domains: &[usize]) -> usize {
    domains.windows(2).filter(|two| two[0] != two[1]).count()
}

/// Two threads for each cache, which first arrive one cache after another. An owner releases only
/// when it has seen all the others wait, so the result does not depend on the scheduler.
pub fn owners(topology: &Topology, turns: usize) -> Owners {
    let lock = RawMutex::new(topology);
    let looks = [const { AtomicU64::new(0) }; THREADS];
    let caches = Mutex::new(Vec::new());
    let contend = |me: usize| {
        CACHE.set(me % CACHES);
        // Thread 0 shows that it owns the lock as the others show that they wait for it.
        while me > 0 && looks[me - 1].load(SeqCst) == 0 {
            nap();
        }
        let mut goes_on = true;
        while goes_on {
            assert!(lock.lock_while(|| {
                looks[me].fetch_add(1, SeqCst);
                nap();
                true
            }));
            looks[me].fetch_add(1, SeqCst);
            let mut caches = caches.lock().unwrap();
            goes_on = caches.len() < turns;
            if goes_on {
                caches.push(CACHE.get());
                // The last owner has finished its release; then those that it sent up have arrived.
                await_others(&looks, me, 1);
                await_others(&looks, me, 2);
            }
            drop(caches);
            // SAFETY: this thread holds the lock.
            unsafe { lock.unlock() };
        }
    };
    thread::scope(|scope| (0..THREADS).for_each(|me| drop(scope.spawn(move || contend(me)))));
    assert!(lock.is_idle());
    let caches = caches.into_inner().unwrap();
    let sockets = caches.iter().map(|cache| cache / CACHES_PER_SOCKET);
    Owners {
        sockets: sockets.collect(),
        caches,
    }
}

/// Returns when every other thread has looked for its grant in vain `times` more.
fn await_others(looks: &[AtomicU64; THREADS], me: usize, times: u64) {
    let before = looks.each_ref().map(|looks| looks.load(SeqCst));
    for other in (0..THREADS).filter(|&other| other != me) {
        while looks[other].load(SeqCst) < before[other] + times {
            nap();
        }
    }
}

/// On a busy machine a yield would cost a whole time slice.
fn nap() {
    thread::sleep(Duration::from_micros(20));
}
