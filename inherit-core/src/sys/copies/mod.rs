//! How the copies of the runtime in one process find each other, and stay loaded.
//!
//! A program and each of its plugins may hold a copy. A copy offers a [`Table`] through an ELF note,
//! which needs no symbol, and so is found in static and stripped programs and in plugins that export
//! nothing.
//!
//! | Note type | Table |
//! |---|---|
//! | 1 | Whether the module is there to stay |
//! | 2 | The C API |
//! | 3 | The preload library's reports |
//! | 4 | The layout of the thread records, for a reader outside the process |

// Other copies read these atomics, so they cannot be loom's.
#![cfg_attr(loom, allow(clippy::disallowed_types))]

mod module;
mod pin;

use core::sync::atomic::{AtomicBool, Ordering::*};

pub(crate) use pin::link_constructor;

/// What one copy offers to the others, which another release or compiler may have built.
///
/// # Safety
/// The type must be `#[repr(C)]`, and so must all that is passed through it. No other table may have
/// its `NOTE_TYPE`. A later `VERSION` may only add fields at the end.
pub unsafe trait Table: Sync + 'static {
    /// The type of the notes that point at such a table.
    const NOTE_TYPE: u32;
    /// Tables of an earlier version are passed over.
    const VERSION: u32;
}

/// `offer_table!(STATIC: Type)` emits the note for a static [`Table`]. Use it in the module that
/// defines the static, so that a linker takes both from an archive or neither.
#[doc(hidden)]
#[macro_export]
macro_rules! offer_table {
    ($table:ident: $type:ty) => {
        const _: fn() -> &'static $type = || &$table;

        // The offset is fixed at link time, so a note can be read before its module is relocated.
        #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
        ::core::arch::global_asm!(
            ".hidden {table}",
            ".pushsection .note.inherit, \"a\", \"note\"",
            ".balign 4",
            ".long 8, 12, {note_type}",
            ".asciz \"inherit\"",
            ".quad {table} - .",
            ".long {version}",
            ".popsection",
            table = sym $table,
            note_type = const <$type as $crate::raw::copies::Table>::NOTE_TYPE,
            version = const <$type as $crate::raw::copies::Table>::VERSION,
        );
    };
}

/// Whether a module is relocated and will never be unloaded. It may safely be false in vain.
#[repr(C)]
struct Permanence(AtomicBool);

// SAFETY: the type is in the list above.
unsafe impl Table for Permanence {
    const NOTE_TYPE: u32 = 1;
    const VERSION: u32 = 1;
}

static PERMANENCE: Permanence = Permanence(AtomicBool::new(false));
offer_table!(PERMANENCE: Permanence);

/// Lets modules that were loaded before this one find its tables, even before its constructors run.
/// It calls nothing, so the resolver of an indirect function may use it.
///
/// # Safety
/// The module's tables must be relocated, and it must never be unloaded.
#[inline(never)]
pub unsafe fn declare_permanent() {
    // Partner: the load in `for_each`.
    PERMANENCE.0.store(true, Release);
}

/// Shows `visit` each table of one type, in the order in which the modules were loaded. The caller's
/// own module and all earlier ones take part, so every copy sees the same first table. A later module
/// takes part once its constructors have begun, and the preload library always.
///
/// This does not allocate, or wait for another thread's constructors. But it holds the lock of the
/// loader's list, which a `dl_iterate_phdr` of the program's may hold for long, and a fork may leave
/// locked. So call it from a constructor and keep the answer, and elsewhere only until then. `visit`
/// must not block or unwind.
pub fn for_each<T: Table>(mut visit: impl FnMut(&'static T)) {
    link_constructor();
    let mut is_later = false;
    module::for_each(&mut |module| {
        // SAFETY: the flag needs no relocation, and the module stays mapped during this call.
        let is_permanent = |flag: *const Permanence| unsafe { (*flag).0.load(Acquire) };
        // A later module may be part of a `dlopen` that has yet to relocate it, or will fail.
        if !is_later || module.tables().any(is_permanent) {
            // SAFETY: the module is relocated, and is pinned before its `dlopen` returns.
            module.tables().for_each(|table| visit(unsafe { &*table }));
        }
        is_later |= module.is_ours();
    });
}
