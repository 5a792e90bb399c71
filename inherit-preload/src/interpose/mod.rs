//! Seeing to it that one implementation gets all of a process's lock calls.
//!
//! | The process has                         | Exported hooks go to | glibc's symbols name |
//! |-----------------------------------------|----------------------|----------------------|
//! | nothing unusual                         | this library         | this library         |
//! | a wrapper between this library and libc | the wrapper          | this library         |
//! | a [reason](Aside) to stand aside        | the next definition  | glibc                |
//!
//! This is settled while the loader relocates the library, which is before any constructor can lock,
//! open a plugin or look up a symbol. The program is not relocated then, and may define any function
//! of libc. So that code calls none, not even `memcpy`: it copies and compares nothing large.

mod asan;
mod clock;
mod elf;
mod hook;
mod redirect;
mod tools;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use inherit_words::{Aside, Term};

use self::elf::{LinkMap, Loader, Name, Symbols};
pub(crate) use self::hook::{
    Hook, export, export_assembly, export_with_site, exported_entry, register, register_assembly,
};
use crate::glibc;

/// An index into [`Aside::ALL`], or beyond it.
static ASIDE: AtomicUsize = AtomicUsize::new(usize::MAX);

// The loader calls the resolver of an indirect function as the last step of a library's relocation.
std::arch::global_asm!(
    ".globl inherit_why_aside",
    ".hidden inherit_why_aside",
    ".type inherit_why_aside, @gnu_indirect_function",
    "inherit_why_aside:",
    "jmp {}",
    sym resolve,
);

extern "C" fn resolve() -> extern "C" fn() -> usize {
    extern "C" fn answer() -> usize {
        ASIDE.load(Relaxed)
    }
    let reason = Loader::find().and_then(settle);
    if let Some(index) = Aside::ALL.iter().position(|&it| Some(it) == reason) {
        ASIDE.store(index, Relaxed);
    }
    answer
}

/// Why the library leaves this process's locks to glibc, if it does. This call is also what makes the
/// linker ask the loader for the resolver.
pub(crate) fn why_aside() -> Option<Aside> {
    unsafe extern "C" {
        safe fn inherit_why_aside() -> usize;
    }
    Aside::ALL.get(inherit_why_aside()).copied()
}

fn settle(loader: &Loader) -> Option<Aside> {
    for library in loader.modules().filter(is_glibc) {
        clock::find_in(&library.symbols());
        find_look_ups_in(&library.symbols());
    }
    let ours = loader.modules().find(|it| it.is_this_library())?;
    if !ours.later().any(|it| is_libc(&it)) {
        // Opened by `dlopen`, or linked behind libc: the program's calls do not come here.
        return None;
    }
    // SAFETY: the loader calls resolvers last, and never unloads a module that came before libc.
    unsafe { inherit_core::raw::copies::declare_permanent() };
    asan::find_options_after(ours);
    if ours.later().any(is_another_copy) {
        // It was relocated first, so it has settled everything, and speaks for both.
        forward(ours, true);
        return None;
    }
    crate::api::exports::claim_process();
    let reason = (loader.modules().find_map(tools::needing_glibc))
        .or_else(|| {
            loader
                .modules()
                .any(opens_namespaces)
                .then_some(Aside::Dlmopen)
        })
        .or_else(|| redirect_glibc(ours, loader).err());
    forward(ours, reason.is_some());
    reason
}

fn find_look_ups_in(library: &Symbols) {
    let keep = |name, place: &AtomicUsize| {
        if let Some(function) = library.find(name, None) {
            place.store(function.address(), Relaxed);
        }
    };
    keep(&const { Name::new("dlsym") }, &glibc::DLSYM);
    keep(&const { Name::new("dlvsym") }, &glibc::DLVSYM);
}

fn is_libc(module: &&LinkMap) -> bool {
    let name = module.file_name();
    name.starts_with(b"libc.so.") || name.starts_with(b"libc-2.")
}

/// Before glibc 2.34, libpthread defines the functions.
fn is_glibc(module: &&LinkMap) -> bool {
    is_libc(module) || module.file_name().starts_with(b"libpthread.so.0")
}

/// From glibc 2.34 libpthread is empty, and a wrapper may come between it and libc.
fn has_glibc_locks(module: &&LinkMap) -> bool {
    is_glibc(module) && (module.symbols()).defines(&const { Name::new("pthread_mutex_lock") })
}

/// A new namespace gets its own libc, and no preloaded library. Redirecting that copy would not do:
/// ours would not know of its threads, and would share the slots of thread-specific data with it.
fn opens_namespaces(module: &LinkMap) -> bool {
    module.symbols().imports(&const { Name::new("dlmopen") })
}

fn is_another_copy(module: &LinkMap) -> bool {
    let symbols = module.symbols();
    symbols.defines(&const { Name::new("inherit_acquire") })
        && symbols.defines(&const { Name::new("pthread_mutex_lock") })
}

/// Changes all of the symbols or none.
fn redirect_glibc(ours: &LinkMap, loader: &Loader) -> Result<(), Aside> {
    let libraries = || ours.later().filter(has_glibc_locks).map(LinkMap::symbols);
    let is_allowed = libraries().all(|library| redirect::set_writable(&library, true));
    for library in libraries() {
        if is_allowed {
            // SAFETY: the symbols are writable, and no code of the program's has run.
            unsafe { redirect::to_hooks(&library, loader) };
        }
        redirect::set_writable(&library, false);
    }
    is_allowed.then_some(()).ok_or(Aside::ReadOnlySymbols)
}

/// Sends each hook's calls to the definition that they would get without this library. Unless it
/// `stands_aside`, that is done only for a wrapper, whose own call comes back through glibc's symbol.
fn forward(ours: &LinkMap, stands_aside: bool) {
    let modules = ours
        .later()
        .take_while(|it| stands_aside || !has_glibc_locks(it));
    for symbols in modules.map(LinkMap::symbols) {
        if !stands_aside && tools::is_address_sanitizer(&symbols) {
            continue;
        }
        for hook in Hook::all().iter().filter(|hook| hook.next() == 0) {
            if (stands_aside || hook.replaces)
                && let Some(definition) = symbols.find(&hook.name, hook.version)
            {
                hook.forward_to(definition.address());
            }
        }
    }
}
