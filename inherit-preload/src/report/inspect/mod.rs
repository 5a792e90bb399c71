//! Looking at the running process: its modules, their symbols, and the stacks of its threads.
//!
//! `dladdr`, `dl_iterate_phdr` and `backtrace` would do this, but they take the loader's lock.

mod memory;
mod module;
pub(super) mod procfs;
mod quick;
mod symbol;
mod unwind;

pub(super) use memory::Memory;
pub(super) use module::Module;
pub(super) use quick::{Call, QuickUnwinder};
pub(super) use symbol::Symbol;
pub(super) use unwind::{Caller, callers};

pub(super) fn prepare() {
    memory::prepare();
    module::prepare();
}
