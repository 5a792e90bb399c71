//! A watchdog, and ways to put threads in a known state.

use std::cell::Cell;
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use inherit_core::{Condvar, Guard, InheritLock, Kind};

pub type Lock = InheritLock<u32>;

/// A timeout that is meant to pass.
pub const BRIEF: Duration = Duration::from_millis(2);
/// A timeout that the watchdog would not let pass.
pub const AGES: Duration = Duration::from_secs(3600);

thread_local!(static LOANS: Cell<u64> = const { Cell::new(0) });

/// Runs `test` under [`watchdog`], with the usual limit.
pub fn watched(test: fn()) {
    watchdog(30, test);
}

/// Fails if `test` takes more than `seconds`. Tests run one at a time, so that a sleeping thread is
/// not merely waiting for another test to leave the forest.
pub fn watchdog(seconds: u64, test: fn()) {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock();
    // SAFETY: the observer neither unwinds nor locks.
    unsafe { inherit_core::raw::observe_loans(|_| LOANS.set(LOANS.get() + 1)) };
    let (done, finished) = mpsc::channel();
    thread::spawn(move || {
        test();
        done.send(())
    });
    match finished.recv_timeout(Duration::from_secs(seconds)) {
        Ok(()) => {}
        Err(RecvTimeoutError::Timeout) => panic!("the test still ran after {seconds} s"),
        Err(RecvTimeoutError::Disconnected) => panic!("the test panicked"),
    }
}

/// How many loans this thread has taken.
pub fn loans() -> u64 {
    LOANS.get()
}

/// Lets threads that a failed test leaves behind keep using `value`.
pub fn leak<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}

pub fn locks<const N: usize>() -> [&'static Lock; N] {
    std::array::from_fn(|_| leak(Lock::new(0)))
}

pub fn hold<T, K: Kind>(lock: &InheritLock<T, K>) -> Guard<'_, T, K> {
    lock.lock().unwrap()
}

/// Acquires `lock`, and checks that this took a loan.
#[track_caller]
pub fn borrow<T, K: Kind>(lock: &InheritLock<T, K>) -> Guard<'_, T, K> {
    let before = loans();
    let guard = hold(lock);
    assert_eq!(loans(), before + 1, "the lock was not lent");
    guard
}

/// Whether another thread can take `lock` at once.
pub fn is_free<T: Send, K: Kind>(lock: &InheritLock<T, K>) -> bool {
    thread::scope(|scope| scope.spawn(|| lock.try_lock().is_ok()).join().unwrap())
}

/// Waits on a condition that nobody signals.
pub fn wait_briefly<T>(guard: Guard<'_, T>) -> Guard<'_, T> {
    let (guard, result) = Condvar::new().wait_timeout(guard, BRIEF).unwrap();
    assert!(result.timed_out());
    guard
}

/// A thread that was seen asleep.
pub struct Sleeper<R> {
    thread: JoinHandle<R>,
    id: i32,
}

impl<R> Sleeper<R> {
    /// Returns once the thread is asleep, and fails if it ends instead.
    #[track_caller]
    pub fn expect_asleep(&self) {
        let path = format!("/proc/self/task/{}/stat", self.id);
        while !(std::fs::read_to_string(&path).expect("the thread should be blocked"))
            .contains(") S ")
        {
            thread::yield_now();
        }
    }

    /// How often the thread has gone to sleep. The count may lag behind its state by one.
    pub fn sleeps(&self) -> u64 {
        let status =
            std::fs::read_to_string(format!("/proc/self/task/{}/status", self.id)).unwrap();
        let count = |line: &str| {
            line.strip_prefix("voluntary_ctxt_switches:")?
                .trim()
                .parse()
                .ok()
        };
        status.lines().find_map(count).unwrap()
    }

    pub fn join(self) -> R {
        self.thread.join().unwrap()
    }
}

/// Runs `body` on a new thread until it blocks.
#[track_caller]
pub fn blocked<R: Send + 'static>(body: impl FnOnce() -> R + Send + 'static) -> Sleeper<R> {
    let id = Arc::new(AtomicI32::new(0));
    let published = Arc::clone(&id);
    let thread = thread::spawn(move || {
        // A thread's first acquire sets it up, and might sleep for that.
        drop(hold(&Lock::new(0)));
        // SAFETY: `gettid` has no preconditions.
        published.store(unsafe { libc::gettid() }, SeqCst);
        body()
    });
    while id.load(SeqCst) == 0 {
        thread::yield_now();
    }
    let sleeper = Sleeper {
        thread,
        id: id.load(SeqCst),
    };
    sleeper.expect_asleep();
    sleeper
}

/// A thread that owns one lock and is blocked on another. When it has both, it gives the value in
/// the first and whether that was lent.
#[track_caller]
pub fn lender<K: Kind + 'static, L: Kind + 'static>(
    owns: &'static InheritLock<u32, K>,
    wants: &'static InheritLock<u32, L>,
) -> Sleeper<(u32, bool)> {
    blocked(move || {
        let (owned, _wanted) = (hold(owns), hold(wants));
        (owned.get(), owned.was_lent())
    })
}

/// The smallest cycle, just broken: this thread holds `conveyor` and has borrowed `loan`.
pub struct Lending {
    pub lent_lock: &'static Lock,
    pub conveyor_lock: &'static Lock,
    pub loan: Guard<'static, u32>,
    pub conveyor: Guard<'static, u32>,
    pub lender: Sleeper<(u32, bool)>,
}

pub fn lending() -> Lending {
    let [lent_lock, conveyor_lock] = locks();
    let conveyor = hold(conveyor_lock);
    let lender = lender(lent_lock, conveyor_lock);
    let loan = borrow(lent_lock);
    Lending {
        lent_lock,
        conveyor_lock,
        loan,
        conveyor,
        lender,
    }
}

impl Lending {
    /// Releases both locks, and gives what the lender saw.
    pub fn finish(self) -> (u32, bool) {
        drop((self.loan, self.conveyor));
        self.lender.join()
    }
}
