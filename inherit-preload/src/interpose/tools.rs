//! Recognising the checkers that share a process with this library.

use inherit_words::Aside;

use super::elf::{LinkMap, Name, Symbols};

/// The tool in this module, if it is one that must see glibc's own locks.
pub(super) fn needing_glibc(module: &LinkMap) -> Option<Aside> {
    let symbols = module.symbols();
    let defines = |name| symbols.defines(name);
    let file = module.file_name();
    // A program that GCC has linked with a static runtime exports only what that hides in libc.
    let has_static_tsan = || {
        defines(&const { Name::new("__tls_get_addr") })
            && defines(&const { Name::new("pthread_spin_lock") })
    };
    if defines(&const { Name::new("__tsan_init") }) || has_static_tsan() {
        Some(Aside::ThreadSanitizer)
    } else if defines(&const { Name::new("__msan_init") }) {
        Some(Aside::MemorySanitizer)
    } else if file.starts_with(b"vgpreload_drd-") {
        Some(Aside::Drd)
    } else if file.starts_with(b"vgpreload_helgrind-") {
        Some(Aside::Helgrind)
    } else {
        None
    }
}

/// Its wrappers of lock calls check nothing, and would hide the program's call sites.
pub(super) fn is_address_sanitizer(symbols: &Symbols) -> bool {
    symbols.defines(&const { Name::new("__asan_init") })
}
