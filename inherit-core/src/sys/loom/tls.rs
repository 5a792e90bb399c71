//! One pointer for each of loom's threads.

use core::cell::Cell;
use core::ffi::c_void;

loom::thread_local!(static SLOT: Cell<*const ()> = Cell::new(core::ptr::null()));

pub(crate) fn get() -> *const () {
    SLOT.with(Cell::get)
}

pub(crate) fn set(value: *const ()) {
    SLOT.with(|slot| slot.set(value));
}

/// The call never comes, which callers have to bear on a real machine too.
pub(crate) fn call_at_exit(_: unsafe extern "C" fn(*mut c_void), _: usize, _: bool) {}
