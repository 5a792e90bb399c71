//! The exported functions, and the table that lists them.
//!
//! A hook has two entries. The exported one first looks whether its calls are to go to a later
//! definition of its name. The direct one, at which glibc's symbol is pointed, does not.

use std::ffi::CStr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::elf::Name;

/// The families of functions that keep state of ours in the program's objects. Other hooks, such as
/// the joins, call the function that they hide, so its symbol must go on naming it.
const REPLACED: [&str; 7] = [
    "pthread_mutex_",
    "pthread_cond_",
    "pthread_rwlock_",
    "pthread_once",
    "mtx_",
    "cnd_",
    "call_once",
];

/// One exported function.
#[repr(C)]
pub(crate) struct Hook {
    /// Where its calls go instead, or zero. It is set before any call, and the entries read it at
    /// offset zero.
    next: AtomicUsize,
    pub(super) direct: *const (),
    pub(super) name: Name,
    /// `None` stands in for every version of the name.
    pub(super) version: Option<&'static CStr>,
    /// Whether it is in one of the [`REPLACED`] families.
    pub(super) replaces: bool,
}

// SAFETY: the pointer is to code.
unsafe impl Sync for Hook {}

impl Hook {
    pub(crate) const fn new(
        name: &'static str,
        version: Option<&'static CStr>,
        direct: *const (),
    ) -> Self {
        Self {
            next: AtomicUsize::new(0),
            direct,
            name: Name::new(name),
            version,
            replaces: is_replaced(name.as_bytes()),
        }
    }

    #[inline(always)]
    pub(crate) fn next(&self) -> usize {
        self.next.load(Relaxed)
    }

    pub(super) fn forward_to(&self, address: usize) {
        self.next.store(address, Relaxed);
    }

    pub(super) fn all() -> &'static [Self] {
        unsafe extern "C" {
            static __start_inherit_hooks: [usize; 0];
            static __stop_inherit_hooks: [usize; 0];
        }
        let (start, end) = (
            &raw const __start_inherit_hooks,
            &raw const __stop_inherit_hooks,
        );
        let count = (end.addr() - start.addr()) / size_of::<Self>();
        // SAFETY: the linker puts these symbols around the section, which holds only hooks.
        unsafe { std::slice::from_raw_parts(start.cast(), count) }
    }
}

// The linker would export the bounds of the table.
std::arch::global_asm!(".hidden __start_inherit_hooks, __stop_inherit_hooks");

const fn is_replaced(name: &[u8]) -> bool {
    let ([b'_', b'_', name @ ..] | name) = name;
    let mut family = 0;
    while family < REPLACED.len() {
        let (prefix, mut same) = (REPLACED[family].as_bytes(), 0);
        while same < prefix.len() && same < name.len() && prefix[same] == name[same] {
            same += 1;
        }
        if same == prefix.len() {
            return true;
        }
        family += 1;
    }
    false
}

/// Defines the static `HOOK`, as a row of the table.
macro_rules! register {
    ($name:expr, $version:expr, $direct:path) => {
        #[used]
        #[unsafe(link_section = "inherit_hooks")]
        static HOOK: $crate::interpose::Hook =
            $crate::interpose::Hook::new($name, $version, $direct as *const ());
    };
}
pub(crate) use register;

/// Defines `HOOK` for `$name`, with these lines of assembly as its direct entry.
macro_rules! register_assembly {
    ($name:expr, $version:expr, [$($line:expr),*], $($operands:tt)*) => {
        #[unsafe(naked)]
        unsafe extern "C" fn direct() {
            std::arch::naked_asm!(".cfi_startproc", $($line,)* ".cfi_endproc", $($operands)*)
        }
        $crate::interpose::register!($name, $version, direct);
    };
}
pub(crate) use register_assembly;

/// Gives `$assembler` an exported entry: the test of `HOOK`, and then these lines.
macro_rules! exported_entry {
    ($assembler:ident, [$($label:expr),*], [$($line:expr),*], $($operands:tt)*) => {
        std::arch::$assembler! {
            // Keeps the entry within one cache line.
            ".p2align 5",
            $($label,)*
            ".cfi_startproc",
            "cmp qword ptr [rip + {hook}], 0",
            "jne 9f",
            $($line,)*
            "9: jmp qword ptr [rip + {hook}]",
            ".cfi_endproc",
            hook = sym HOOK,
            $($operands)*
        }
    };
}
pub(crate) use exported_entry;

/// Exports lines of assembly, which end in a jump, as `$name`.
macro_rules! export_assembly {
    ($name:ident, $lines:tt, $($operands:tt)*) => {
        const _: () = {
            $crate::interpose::register_assembly!(stringify!($name), None, $lines, $($operands)*);

            #[unsafe(no_mangle)]
            #[unsafe(naked)]
            unsafe extern "C" fn $name() {
                $crate::interpose::exported_entry!(naked_asm, [], $lines, $($operands)*)
            }
        };
    };
}
pub(crate) use export_assembly;

/// Exports `$name`, which calls `$target` with its own arguments and then its return address.
/// `$register` is where the calling convention puts that next argument.
macro_rules! export_with_site {
    ($name:ident($($argument:ident: $type:ty),*), $register:literal, $target:path) => {
        const _: unsafe extern "C-unwind" fn($($type,)* inherit_core::raw::Site) -> std::ffi::c_int =
            $target;
        $crate::interpose::export_assembly!(
            $name,
            [concat!("mov ", $register, ", [rsp]"), "jmp {target}"],
            target = sym $target
        );
    };
}
pub(crate) use export_with_site;

/// Exports `$target` under each name.
macro_rules! export {
    ($($name:ident),+ = $target:ident $signature:tt) => {
        $($crate::interpose::export!(@one $name $target $signature);)+
    };
    (@one $name:ident $target:ident ($($argument:ident: $type:ty),*)) => {
        const _: () = {
            type Signature = unsafe extern "C-unwind" fn($($type),*) -> std::ffi::c_int;

            #[inline(always)]
            unsafe extern "C-unwind" fn direct($($argument: $type),*) -> std::ffi::c_int {
                // SAFETY: the crate's rule for pointers.
                unsafe { $target($($argument),*) }
            }
            $crate::interpose::register!(stringify!($name), None, direct);

            #[unsafe(no_mangle)]
            unsafe extern "C-unwind" fn $name($($argument: $type),*) -> std::ffi::c_int {
                #[cold]
                #[inline(never)]
                unsafe extern "C-unwind" fn forward($($argument: $type),*) -> std::ffi::c_int {
                    // SAFETY: it is a function of the same name, and so of the same signature.
                    unsafe { std::mem::transmute::<usize, Signature>(HOOK.next())($($argument),*) }
                }
                // SAFETY: the crate's rule for pointers.
                unsafe {
                    match HOOK.next() {
                        0 => direct($($argument),*),
                        _ => forward($($argument),*),
                    }
                }
            }
        };
    };
}
pub(crate) use export;
