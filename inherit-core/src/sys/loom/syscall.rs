//! A kernel with futexes and memory, one process, and no signals.

use libc::c_long;
use loom::thread::{self, Thread};

use super::atomic::{self, Ordering::Relaxed};
use super::model;

const PAGE: usize = 4096;

struct Sleeper {
    address: usize,
    thread: Thread,
    /// It stays runnable, so that it can time out.
    timed: bool,
}

#[derive(Default)]
pub(super) struct Kernel {
    /// Oldest first.
    sleepers: Vec<Sleeper>,
    /// All are freed when the next execution begins.
    mappings: Vec<Vec<u8>>,
}

/// # Safety
/// None needed: the signature is that of the shipped function.
pub(super) unsafe fn syscall(number: c_long, args: [usize; 6]) -> isize {
    match number {
        libc::SYS_futex => match args[1] as i32 & libc::FUTEX_CMD_MASK {
            libc::FUTEX_WAKE => wake_one(args[0]).into(),
            _ => -wait(args[0], args[2] as u32, args[3] != 0) as isize,
        },
        libc::SYS_mmap => map(args[1]) as isize,
        libc::SYS_munmap | libc::SYS_madvise | libc::SYS_rt_sigprocmask => 0,
        libc::SYS_getpid | libc::SYS_gettid => 1,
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
    bits as u32
}

fn dequeue(wanted: impl Fn(&Sleeper) -> bool) -> Option<Sleeper> {
    model::with(|machine| {
        let sleepers = &mut machine.kernel.sleepers;
        let index = sleepers.iter().position(wanted)?;
        Some(sleepers.remove(index))
    })
}

/// Returns zero or an error number.
fn wait(address: usize, expected: u32, timed: bool) -> i32 {
    if visit(address) != expected {
        return libc::EAGAIN;
    }
    let thread = thread::current();
    let id = thread.id();
    let me = Sleeper {
        address,
        thread,
        timed,
    };
    model::with(|machine| machine.kernel.sleepers.push(me));
    if !timed {
        thread::park();
        return 0;
    }
    if !model::with(|machine| machine.time.hasty) {
        thread::yield_now();
    }
    visit(address);
    dequeue(|sleeper| sleeper.thread.id() == id).map_or(0, |_| libc::ETIMEDOUT)
}

/// Loom orders an unparked thread after its waker. So a weak ordering shows only in executions
/// where the other thread is not parked, and the search has those too.
fn wake_one(address: usize) -> bool {
    visit(address);
    let sleeper = dequeue(|sleeper| sleeper.address == address);
    if let Some(sleeper) = sleeper.as_ref().filter(|sleeper| !sleeper.timed) {
        sleeper.thread.unpark();
    }
    sleeper.is_some()
}
