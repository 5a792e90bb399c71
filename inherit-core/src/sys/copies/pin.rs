//! Keeping the module that holds this copy loaded, since exiting threads and other copies call into it.
//!
//! Pinning takes the loader's lock, so it is done as the module is loaded, by the thread that already
//! has that lock. The first acquire would be the wrong time: a constructor may be waiting for the
//! thread that makes it, and in a destructor the module is past saving.

use core::ffi::{c_char, c_int, c_void};
use core::{mem, ptr};

use super::module;

/// It runs before the module's own constructors, whose priorities begin at 101.
#[used]
#[unsafe(link_section = ".init_array.00098")]
static CONSTRUCTOR: extern "C" fn() = pin;

/// Makes a linker that takes the caller from an archive take the constructor too.
#[inline(never)]
pub(crate) fn link_constructor() {
    // SAFETY: the static is initialised.
    unsafe { ptr::read_volatile(&raw const CONSTRUCTOR) };
}

extern "C" fn pin() {
    let (mut is_program, mut name) = (true, None);
    module::for_each(&mut |module| {
        if !mem::take(&mut is_program) && module.is_ours() && !module.is_never_unloaded() {
            name = Some(module.name());
        }
    });
    if name.is_none_or(open_for_good) {
        // SAFETY: constructors run after relocation, and nothing can unload the module now.
        unsafe { super::declare_permanent() };
    }
}

/// Says whether it worked. `name` is that of a loaded module.
fn open_for_good(name: *const c_char) -> bool {
    type Open = unsafe extern "C" fn(*const c_char, c_int) -> *mut c_void;
    const FLAGS: c_int = libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE;
    // SAFETY: the symbol has that type, the strings are terminated, and `errno` is this thread's.
    unsafe {
        let errno = *libc::__errno_location();
        // A reference to `dlopen` would make the linker warn about every static program.
        let open = libc::dlsym(libc::RTLD_DEFAULT, c"dlopen".as_ptr());
        let open = mem::transmute::<*mut c_void, Option<Open>>(open);
        let is_open = open.is_some_and(|open| !open(name, FLAGS).is_null());
        *libc::__errno_location() = errno;
        is_open
    }
}
