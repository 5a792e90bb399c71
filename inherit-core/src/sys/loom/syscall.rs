//! A kernel with futexes and memory, one process, and no signals.

use libc::c_long;
use loom::thread::{self, Thread, ThreadId};

use super::atomic::{self, Ordering::Relaxed};
use super::model;

const PAGE: usize = 4096;

/// After this many idle timeouts in one execution the watchers sleep on, and loom reports a deadlock.
const MOST_IDLE_TIMEOUTS: u32 = 8;

struct Sleeper {
    address: usize,
    thread: Thread,
    timer: Timer,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Timer {
    None,
    /// The sleeper stays runnable, so that it can time out at any point.
    Racing,
    /// It times out only when no thread can run.
    Idle,
}

#[derive(Default)]
pub(super) struct Kernel {
    /// Oldest first.
    sleepers: Vec<Sleeper>,
    /// All are freed when the next execution begins.
    mappings: Vec<Vec<u8>>,
    last_thread_id: isize,
    /// The threads that run or sleep.
    pub(super) threads: usize,
    pub(super) idle_timeouts: u32,
    /// The sleeper whose idle timer has fired, until it runs.
    expired: Option<ThreadId>,
}

/// # Safety
/// None needed: the signature is that of the shipped function.
pub(super) unsafe fn syscall(number: c_long, args: [usize; 6]) -> isize {
    match number {
        libc::SYS_futex => match args[1] as i32 & libc::FUTEX_CMD_MASK {
            libc::FUTEX_WAKE => wake(args[0], args[2]) as isize,
            command => -wait(args[0], args[2] as u32, timer(command, args[3] != 0)) as isize,
        },
        libc::SYS_mmap => map(args[1]) as isize,
        libc::SYS_madvise if args[2] != libc::MADV_WIPEONFORK as usize => -libc::EINVAL as isize,
        libc::SYS_munmap | libc::SYS_madvise | libc::SYS_rt_sigprocmask => 0,
        libc::SYS_getpid => 1,
        // A record asks once.
        libc::SYS_gettid => model::with(|machine| {
            machine.kernel.last_thread_id += 1;
            machine.kernel.last_thread_id
        }),
        _ => panic!("system call {number} has no model"),
    }
}

fn map(bytes: usize) -> usize {
    let mut pages = vec![0; bytes + PAGE];
    let start = pages.as_mut_ptr().expose_provenance();
    model::with(|machine| machine.kernel.mappings.push(pages));
    start.next_multiple_of(PAGE)
}

/// Reads the newest value of a futex, by an exchange that changes nothing and orders nothing.
///
/// Loom takes it to conflict with every other use of the word, and so tries both orders. It switches
/// threads before the exchange, so what the caller does next with the sleepers is atomic with it.
fn visit(address: usize) -> u32 {
    let (Ok(bits) | Err(bits)) =
        atomic::at(address).compare_exchange(u64::MAX, u64::MAX, Relaxed, Relaxed);
    // A futex may be the high half of its word.
    (bits >> (address % size_of::<u64>() * 8)) as u32
}

fn dequeue(wanted: impl Fn(&Sleeper) -> bool) -> Option<Sleeper> {
    model::with(|machine| {
        let sleepers = &mut machine.kernel.sleepers;
        let index = sleepers.iter().position(wanted)?;
        Some(sleepers.remove(index))
    })
}

fn timer(command: i32, timed: bool) -> Timer {
    let is_poll = command == libc::FUTEX_WAIT;
    model::with(|machine| match &mut machine.time.racing_polls {
        _ if !timed => Timer::None,
        Some(0) if is_poll => Timer::Idle,
        Some(left) if is_poll => {
            *left -= 1;
            Timer::Racing
        }
        _ => Timer::Racing,
    })
}

/// If every thread sleeps, times out the oldest sleeper that has an idle timer.
pub(super) fn pass_idle_time() {
    let expired = model::with(|machine| {
        let kernel = &mut machine.kernel;
        let sleepers = &mut kernel.sleepers;
        let parked = sleepers.iter().filter(|it| it.timer != Timer::Racing);
        if parked.count() < kernel.threads || kernel.idle_timeouts == MOST_IDLE_TIMEOUTS {
            return None;
        }
        let index = sleepers.iter().position(|it| it.timer == Timer::Idle)?;
        let thread = sleepers.remove(index).thread;
        kernel.idle_timeouts += 1;
        kernel.expired = Some(thread.id());
        Some(thread)
    });
    if let Some(thread) = expired {
        thread.unpark();
    }
}

/// Returns zero or an error number.
fn wait(address: usize, expected: u32, timer: Timer) -> i32 {
    if visit(address) != expected {
        return libc::EAGAIN;
    }
    let thread = thread::current();
    let id = thread.id();
    let me = Sleeper {
        address,
        thread,
        timer,
    };
    model::with(|machine| machine.kernel.sleepers.push(me));
    if timer != Timer::Racing {
        pass_idle_time();
        thread::park();
        let expired = model::with(|machine| machine.kernel.expired.take_if(|it| *it == id));
        return expired.map_or(0, |_| libc::ETIMEDOUT);
    }
    if !model::with(|machine| machine.time.hasty) {
        thread::yield_now();
    }
    visit(address);
    dequeue(|sleeper| sleeper.thread.id() == id).map_or(0, |_| libc::ETIMEDOUT)
}

/// Loom orders an unparked thread after its waker. So a weak ordering shows only in executions
/// where the other thread is not parked, and the search has those too.
fn wake(address: usize, most: usize) -> usize {
    visit(address);
    let mut woken = 0;
    while woken < most
        && let Some(sleeper) = dequeue(|sleeper| sleeper.address == address)
    {
        if sleeper.timer != Timer::Racing {
            sleeper.thread.unpark();
        }
        woken += 1;
    }
    woken
}
