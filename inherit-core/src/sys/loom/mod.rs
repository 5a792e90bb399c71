//! The machine as loom sees it. With `--cfg loom`, the files beside this one take the place of the
//! atomics, the clock, the system calls and the thread-local slot. All else is the shipped code.

use core::cell::RefCell;

use loom::sync::atomic::AtomicU64;

use super::syscall::Kernel;

/// What time does during a search.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Time {
    /// Whether every sleeper counts as overdue, or none.
    pub(crate) overdue: bool,
    /// Whether a timed sleep ends at once unless it is preempted, or lets the others run first.
    /// Either way it may end at any point; this decides which points cost a preemption.
    pub(crate) hasty: bool,
    /// How many polls (sleeps for a span of time) may end at any point, if not all. Later ones time
    /// out only when no thread can run, which keeps a watcher from polling without end.
    pub(crate) racing_polls: Option<u32>,
}

/// The state of one execution. Loom runs all of its threads on one real thread.
#[derive(Default)]
pub(super) struct Machine {
    /// Never zero, and never the same twice in a process.
    pub(super) execution: u64,
    pub(super) pool: Vec<std::rc::Rc<AtomicU64>>,
    pub(super) slots_used: usize,
    /// See `order_stores`.
    pub(super) orders_stores: bool,
    pub(super) time: Time,
    pub(super) kernel: Kernel,
}

thread_local!(static MACHINE: RefCell<Machine> = RefCell::default());

/// `body` must do nothing at which loom could switch threads.
pub(super) fn with<R>(body: impl FnOnce(&mut Machine) -> R) -> R {
    MACHINE.with_borrow_mut(body)
}

/// Begins an execution: resets every static atomic, and frees the last execution's mappings.
///
/// The first thread makes the whole pool now, because loom wants an atomic's creation to happen
/// before each use. The statics are shared, so only one search may run in a process at a time.
#[cfg(test)]
pub(crate) fn boot(time: Time) {
    /// How many atomics one execution may use.
    const POOL: usize = 96;
    static EXECUTIONS: std::sync::Mutex<u64> = std::sync::Mutex::new(0);
    let mut executions = EXECUTIONS.lock().unwrap();
    *executions += 1;
    MACHINE.set(Machine {
        execution: *executions,
        pool: (0..POOL).map(|_| AtomicU64::new(0).into()).collect(),
        time,
        ..Machine::default()
    });
}

/// Makes each store of this execution a swap with the same ordering. Loom leaves a store unordered
/// against another thread's earlier swap, and so may lose it, which the language does not allow.
#[cfg(test)]
pub(crate) fn order_stores() {
    with(|machine| machine.orders_stores = true);
}

/// Says how many threads take part, so that the kernel can tell when all of them sleep.
#[cfg(test)]
pub(crate) fn start_threads(count: usize) {
    with(|machine| machine.kernel.threads = count);
}

#[cfg(test)]
pub(crate) fn end_thread() {
    with(|machine| machine.kernel.threads -= 1);
    super::syscall::pass_idle_time();
}

/// Whether a poll has timed out because no thread could run.
#[cfg(test)]
pub(crate) fn has_idled() -> bool {
    with(|machine| machine.kernel.idle_timeouts > 0)
}
