//! The loan callback and the counters. Nothing here allocates.

use std::ffi::{c_int, c_void};
use std::ptr;

use inherit_core::raw::{LoanHook, NewLoan, set_loan_hook};

use super::{keeping_errno, status, uncancellably};

pub(super) type Callback = unsafe extern "C" fn(*const c_void, *mut c_void);

pub(super) unsafe fn set_loan_callback(callback: Option<Callback>, context: *mut c_void) -> c_int {
    let hook = callback.map(|callback| LoanHook {
        call,
        data: [callback as *mut (), context.cast()],
    });
    // SAFETY: the header asks the same of the callback.
    unsafe { set_loan_hook(hook) };
    0
}

/// An acquire leaves `errno` alone and is no cancellation point, whatever the callback calls.
unsafe fn call(loan: &NewLoan, [callback, context]: [*mut (); 2]) {
    // SAFETY: the words are those of `inherit_set_loan_callback`.
    unsafe {
        let callback = std::mem::transmute::<*mut (), Callback>(callback);
        keeping_errno(|| uncancellably(|| callback(ptr::from_ref(loan).cast(), context.cast())));
    }
}

pub(super) unsafe fn loan_thread(
    loan: *const NewLoan,
    index: usize,
    thread: *mut c_void,
    size: usize,
) -> c_int {
    // SAFETY: the module's rule for pointers.
    status(|| unsafe {
        let loan = loan.as_ref().ok_or(libc::EINVAL)?;
        let it = loan.participants().nth(index).ok_or(libc::ERANGE)?;
        let fields = [
            it.id as usize,
            it.holds,
            it.held_at,
            it.wants,
            it.wanted_at,
            it.wait as usize,
            it.lends.into(),
            it.waits_for as usize,
        ];
        fill(thread, size, &fields.map(|field| field as u64))
    })
}

pub(super) unsafe fn read_counters(counters: *mut c_void, size: usize) -> c_int {
    let now = inherit_core::counters();
    let fields = [now.acquires, now.sleeps, now.condition_waits, now.loans];
    // SAFETY: the module's rule for pointers.
    status(|| unsafe { fill(counters, size, &fields) })
}

/// Fills a structure of 64-bit fields, of which the caller's header may have fewer or more.
///
/// # Safety
/// `structure` must be null, or aligned and writable for `size` bytes.
unsafe fn fill(structure: *mut c_void, size: usize, fields: &[u64]) -> Result<(), c_int> {
    if structure.is_null() || size == 0 || !size.is_multiple_of(size_of::<u64>()) {
        return Err(libc::EINVAL);
    }
    for index in 0..size / size_of::<u64>() {
        let field = fields.get(index).copied().unwrap_or(0);
        // SAFETY: the caller's promise.
        unsafe { structure.cast::<u64>().add(index).write(field) };
    }
    Ok(())
}
