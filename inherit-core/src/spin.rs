//! How long a thread spins before it sleeps.
//!
//! Times are in cycles of the rough clock. The figures beside the constants are from `bench/run` on
//! two cores at 2.5 GHz, as wall time over glibc's. There a system call takes 1,500 cycles, and a
//! sleeper takes some 60,000 to wake on another core.

use core::cell::Cell;

use crate::sys::atomic::{MAY_SPIN, pause};
use crate::sys::clock::cycles;

/// How long a spin lasts: about the CPU time of a sleep and a wake. It covers the benchmark's long
/// critical section, which two threads with work between then pass in 0.44. Twice as long gained
/// nothing, and 16,000 gave 0.55.
const SPIN: u64 = 25_000;

/// A bounded spin whose pauses double.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Backoff {
    pause: u64,
    longest_pause: u64,
    left: u64,
}

impl Backoff {
    /// For the runtime's own lock, which is held for a system call at most.
    pub(crate) const BRIEF: Self = Self::new(128, 1024, 8000);
    /// For a lock. Each look takes the cache line from the owner, so they grow rare. First pauses
    /// from 256 to 2,048 cycles measured alike, and the shortest has the least latency.
    pub(crate) const FOR_LOCK: Self = Self::new(256, 8192, SPIN);
    /// For a word that only the caller looks at, so looking costs nobody.
    pub(crate) const FOR_OWN_WORD: Self = Self::new(1, 1, SPIN);

    const fn new(pause: u64, longest_pause: u64, left: u64) -> Self {
        Self {
            pause,
            longest_pause,
            left,
        }
    }

    /// Spins once, or says that it is time to sleep.
    pub(crate) fn spin(&mut self) -> bool {
        if !MAY_SPIN || self.left == 0 {
            return false;
        }
        self.left = self.left.saturating_sub(pause_for(self.pause));
        self.pause = self.longest_pause.min(2 * self.pause);
        true
    }

    /// Whether the quick looks are over.
    pub(crate) fn has_slowed(&self) -> bool {
        self.pause == self.longest_pause
    }

    /// Spins until `done`, and says whether that came true.
    pub(crate) fn until(mut self, done: impl Fn() -> bool) -> bool {
        while !done() {
            if !self.spin() {
                return false;
            }
        }
        true
    }
}

/// Returns how long it really took.
fn pause_for(time: u64) -> u64 {
    let start = cycles();
    loop {
        pause(1);
        let passed = cycles().wrapping_sub(start);
        if passed >= time {
            return passed;
        }
    }
}

/// Remembers whether spinning has paid for one thread. After a spin in vain it sits out
/// `2^doubt - 1` waits.
#[derive(Default)]
struct History {
    doubt: Cell<u8>,
    waits_to_skip: Cell<u16>,
}

/// How fast a [`History`] loses and regains trust.
struct Temper {
    failure_adds: u8,
    success_removes: u8,
    most_doubt: u8,
}

impl History {
    fn should_spin(&self) -> bool {
        let left = self.waits_to_skip.get();
        self.waits_to_skip.set(left.saturating_sub(1));
        MAY_SPIN && left == 0
    }

    fn note(&self, paid: bool, temper: Temper) {
        let doubt = self.doubt.get();
        if paid {
            self.doubt.set(doubt.saturating_sub(temper.success_removes));
        } else {
            self.waits_to_skip.set((1 << doubt) - 1);
            self.doubt
                .set((doubt + temper.failure_adds).min(temper.most_doubt));
        }
    }
}

/// What a thread remembers about its waits for locks.
#[derive(Default)]
pub(crate) struct LockSpin {
    history: History,
    last_contended: Cell<u64>,
}

impl LockSpin {
    /// Quick to trust again. With the conditions' temper, eight threads with long sections and work
    /// between took 0.9 instead of 0.6. With no history at all, long sections took 1.5 times the CPU.
    const TEMPER: Temper = Temper {
        failure_adds: 1,
        success_removes: 3,
        most_doubt: 8,
    };
    /// Losing a lock again this soon after winning it means that threads take it back and forth.
    /// Windows of 3,000 and more also caught threads that had work between, and slowed them.
    const TUG_OF_WAR: u64 = 1000;
    /// How long the loser then leaves the lock to one core. This took the mean of the hot lock's
    /// cases from 0.77 to 0.64; 20,000 was no better, and 50,000 slowed queues threefold.
    const TRUCE: u64 = 8000;
    /// An owner that made this many acquires during a spin is running, and the spinner was unlucky.
    pub(crate) const BUSY_OWNER: u64 = 8;

    pub(crate) fn should_spin(&self) -> bool {
        self.history.should_spin()
    }

    pub(crate) fn note(&self, paid: bool) {
        self.history.note(paid, Self::TEMPER);
    }

    /// For a thread that has just failed to take a lock at once.
    pub(crate) fn end_tug_of_war(&self) {
        if MAY_SPIN && cycles().wrapping_sub(self.last_contended.get()) < Self::TUG_OF_WAR {
            pause_for(Self::TRUCE);
        }
    }

    /// For a thread that waits on a condition. It takes turns with another, which a truce holds up.
    pub(crate) fn forget_contention(&self) {
        self.last_contended.set(0);
    }

    /// For a thread that has got such a lock.
    pub(crate) fn note_contention(&self) {
        self.last_contended.set(cycles());
    }
}

/// What a thread remembers about its waits on conditions.
#[derive(Default)]
pub(crate) struct ConditionSpin {
    history: History,
    /// Whether the last wait ended in a sleep.
    slept: Cell<bool>,
    /// Whether the last signal came from another core. One from this core cannot come during a spin.
    signalled_from_afar: Cell<bool>,
}

impl ConditionSpin {
    /// Most condition waits are long. A thread that only has those ends up spinning in one of 4,096.
    const TEMPER: Temper = Temper {
        failure_adds: 2,
        success_removes: 1,
        most_doubt: 12,
    };
    /// If this thread slept, so does its partner, and only a spin that outlasts a wake gets both out
    /// of that. Ping-pong then takes less than a tenth of glibc's time.
    const OUTLAST_A_WAKE: Backoff = Backoff::new(1, 1, 150_000);

    /// Spins until `signalled`, for as long as that is likely to pay.
    pub(crate) fn until(&self, signalled: impl Fn() -> bool) {
        let slept = self.slept.replace(true);
        if !self.signalled_from_afar.get() || !self.history.should_spin() {
            return;
        }
        let soon = Backoff::FOR_OWN_WORD.until(&signalled);
        let late = !soon && slept && Self::OUTLAST_A_WAKE.until(&signalled);
        // A late signal saved no CPU time. The next wait shows whether it was worth it.
        if !late {
            self.history.note(soon, Self::TEMPER);
        }
        self.slept.set(!soon && !late);
    }

    pub(crate) fn note_signal(&self, from_afar: bool) {
        self.signalled_from_afar.set(from_afar);
    }
}
