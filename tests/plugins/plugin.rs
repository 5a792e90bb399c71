//! Takes its first lock where `LOCK_IN` says. It keeps clear of `std`'s threads and output, whose
//! thread-local destructors would pin the plugin by themselves.

use std::ffi::{c_char, c_int, c_void};
use std::ptr::null_mut;

type Start = extern "C" fn(*mut c_void) -> *mut c_void;

unsafe extern "C" {
    fn puts(text: *const c_char) -> c_int;
    fn pthread_create(id: &mut usize, how: *mut c_void, start: Start, data: *mut c_void) -> c_int;
    fn pthread_join(id: usize, result: *mut *mut c_void) -> c_int;
}

#[unsafe(no_mangle)]
extern "C" fn lock_once() {
    if inherit_core::InheritLock::new(()).lock().is_ok() {
        // SAFETY: the string is terminated.
        unsafe { puts(c"locked".as_ptr()) };
    }
}

extern "C" fn lock_on_thread(unused: *mut c_void) -> *mut c_void {
    lock_once();
    unused
}

fn is_time(moment: &str) -> bool {
    std::env::var("LOCK_IN").is_ok_and(|value| value == moment)
}

extern "C" fn load() {
    let mut thread = 0;
    if is_time("constructor") {
        lock_once();
    }
    // SAFETY: the optional pointers are null, and the thread is joined only if it was made.
    unsafe {
        if is_time("awaited thread")
            && pthread_create(&mut thread, null_mut(), lock_on_thread, null_mut()) == 0
        {
            pthread_join(thread, null_mut());
        }
    }
}

extern "C" fn unload() {
    if is_time("destructor") {
        lock_once();
    }
}

#[used]
#[unsafe(link_section = ".init_array")]
static LOAD: extern "C" fn() = load;

#[used]
#[unsafe(link_section = ".fini_array")]
static UNLOAD: extern "C" fn() = unload;
