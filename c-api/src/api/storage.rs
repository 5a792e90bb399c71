//! The memory of an object: the program's own, or the heap's if a `create` function made it.

use std::alloc::{Layout, alloc};
use std::ffi::c_int;
use std::ptr;

/// What `inherit.h` sets aside for a lock or a condition. Programs have this compiled in.
const BYTES: usize = 64;
const ALIGNMENT: usize = 8;

/// The address of an object that [`create`] made. It is zero or stale in any other, even in a copy.
#[derive(Default)]
#[repr(transparent)]
pub(super) struct Allocation(usize);

/// An object that may lie in the program's memory. All zeroes must be a valid one.
pub(super) trait Embeddable: Sized {
    fn allocation(&mut self) -> &mut Allocation;
}

pub(super) fn fail<T>(error: c_int) -> *mut T {
    // SAFETY: `errno` is this thread's own.
    unsafe { *libc::__errno_location() = error };
    ptr::null_mut()
}

/// Like `Box::new`, but reports a lack of memory as C does.
pub(super) fn allocate<T>(value: T) -> *mut T {
    const { assert!(size_of::<T>() > 0) };
    // SAFETY: the layout is not empty.
    let object = unsafe { alloc(Layout::new::<T>()) }.cast::<T>();
    if object.is_null() {
        return fail(libc::ENOMEM);
    }
    // SAFETY: the memory is new, and made for a `T`.
    unsafe { object.write(value) };
    object
}

/// An object with all the room that the header gives it, since a program may assign to it.
#[repr(C)]
struct Room([u64; BYTES / ALIGNMENT]);

/// Puts an object on the heap, from which [`destroy`] will take it.
pub(super) fn create<T: Embeddable>(value: T) -> *mut T {
    let object = allocate(Room([0; _])).cast::<T>();
    // SAFETY: the memory is null, or new and large enough.
    unsafe {
        if init(object, || Ok(value)).is_ok() {
            *(*object).allocation() = Allocation(object.expose_provenance());
        }
    }
    object
}

/// # Safety
/// `object` must be null, or writable for the header's size and not in use.
pub(super) unsafe fn init<T: Embeddable>(
    object: *mut T,
    make: impl FnOnce() -> Result<T, c_int>,
) -> Result<(), c_int> {
    const { assert!(size_of::<T>() <= BYTES && align_of::<T>() <= ALIGNMENT) };
    if object.is_null() {
        return Err(libc::EINVAL);
    }
    let value = make()?;
    // SAFETY: the caller's promise.
    unsafe {
        object.cast::<Room>().write(Room([0; _]));
        object.write(value);
    }
    Ok(())
}

/// Frees the object if [`create`] made it, and says whether that was so.
///
/// # Safety
/// `object` must be live, and no thread may use it.
pub(super) unsafe fn destroy<T: Embeddable>(object: *mut T) -> bool {
    // SAFETY: the caller's promise, and `allocate` does as a `Box` would.
    unsafe {
        let is_allocated = (*object).allocation().0 == object.addr();
        if is_allocated {
            drop(Box::from_raw(object.cast::<Room>()));
        }
        is_allocated
    }
}
