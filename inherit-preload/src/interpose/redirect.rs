//! Pointing glibc's own symbols at the hooks, for every look-up that passes this library by.

use std::arch::{asm, naked_asm};
use std::ffi::c_int;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::elf::{Loader, Symbols, Text};
use super::hook::Hook;
use crate::glibc;

const PAGE: usize = 4096;

/// Makes the symbols of one of glibc's libraries writable, or as its file asks. Says whether the
/// system allowed it.
pub(super) fn set_writable(library: &Symbols, writable: bool) -> bool {
    // SAFETY: glibc's libraries are linked at address zero.
    unsafe { library.segment() }.is_some_and(|(range, flags)| {
        let given = |flag, protection| if flags & flag == 0 { 0 } else { protection };
        let own = given(libc::PF_W, libc::PROT_WRITE) | given(libc::PF_X, libc::PROT_EXEC);
        let added = if writable { libc::PROT_WRITE } else { 0 };
        protect(range, libc::PROT_READ | own | added)
    })
}

fn protect(range: Range<usize>, protection: c_int) -> bool {
    let start = range.start & !(PAGE - 1);
    let result: libc::c_long;
    // SAFETY: the pages keep every right that their file gives them.
    unsafe {
        asm!(
            "syscall",
            inlateout("rax") libc::SYS_mprotect => result,
            in("rdi") start,
            in("rsi") range.end - start,
            in("rdx") i64::from(protection),
            lateout("rcx") _,
            lateout("r11") _,
            options(nostack),
        );
    }
    result == 0
}

/// Points each version of each replaced function of `library` at its hook.
///
/// # Safety
/// The library's symbols must be writable, and none of the program's locks used yet.
pub(super) unsafe fn to_hooks(library: &Symbols, loader: &Loader) {
    for hook in Hook::all().iter().filter(|hook| hook.replaces) {
        let Some(original) = library.find(&hook.name, hook.version) else {
            continue;
        };
        keep(hook, original.address());
        let name = hook.name.text.as_bytes();
        let entry = match GATES.iter().find(|gate| Text::of(gate.name).is(name)) {
            Some(gate) => gate.open(loader.extent(), original.address(), hook),
            None => hook.direct.expose_provenance(),
        };
        // SAFETY: the caller's promise.
        library.for_each(&hook.name, hook.version, |it| unsafe { it.point_at(entry) });
    }
}

/// Tells our own calls of glibc where its function is. From now on a look-up would lead back to the
/// hook, if need be through a wrapper.
fn keep(hook: &Hook, original: usize) {
    for function in glibc::FUNCTIONS {
        let is_it = Text::of(function.name.as_bytes()).is(hook.name.text.as_bytes())
            && function
                .version
                .zip(hook.version)
                .is_none_or(|(ours, its)| Text::of(ours.to_bytes_with_nul()).is(its.to_bytes()));
        if is_it && let Some(address) = NonZeroUsize::new(original) {
            let _ = function.address.set(address);
        }
    }
}

/// An entry that leaves the loader's own mutexes to glibc.
///
/// Once it has relocated everything, the loader looks up two of libc's symbols for those mutexes.
/// libc locks them too, by internal calls that no symbol can redirect.
#[repr(C)]
struct Gate {
    loader_start: AtomicUsize,
    loader_size: AtomicUsize,
    original: AtomicUsize,
    hook: AtomicUsize,
    /// Ends in a zero byte.
    name: &'static [u8],
    entry: unsafe extern "C" fn(),
}

static GATES: [Gate; 2] = [
    Gate::new(b"pthread_mutex_lock\0", enter::<0>),
    Gate::new(b"pthread_mutex_unlock\0", enter::<1>),
];

impl Gate {
    const fn new(name: &'static [u8], entry: unsafe extern "C" fn()) -> Self {
        Self {
            loader_start: AtomicUsize::new(0),
            loader_size: AtomicUsize::new(0),
            original: AtomicUsize::new(0),
            hook: AtomicUsize::new(0),
            name,
            entry,
        }
    }

    /// Gives the address of the entry.
    fn open(&self, loader: Range<usize>, original: usize, hook: &Hook) -> usize {
        self.loader_start.store(loader.start, Relaxed);
        self.loader_size.store(loader.len(), Relaxed);
        self.original.store(original, Relaxed);
        self.hook.store(hook.direct.expose_provenance(), Relaxed);
        self.entry as usize
    }
}

/// Only jumps, so that the hook sees the program's return address.
#[unsafe(naked)]
unsafe extern "C" fn enter<const INDEX: usize>() {
    naked_asm!(
        ".cfi_startproc",
        "lea r11, [rip + {gates} + {offset}]",
        "mov rax, rdi",
        "sub rax, [r11 + {loader_start}]",
        "cmp rax, [r11 + {loader_size}]",
        "jb 2f",
        "jmp qword ptr [r11 + {hook}]",
        "2: jmp qword ptr [r11 + {original}]",
        ".cfi_endproc",
        gates = sym GATES,
        offset = const INDEX * size_of::<Gate>(),
        loader_start = const std::mem::offset_of!(Gate, loader_start),
        loader_size = const std::mem::offset_of!(Gate, loader_size),
        hook = const std::mem::offset_of!(Gate, hook),
        original = const std::mem::offset_of!(Gate, original),
    )
}
